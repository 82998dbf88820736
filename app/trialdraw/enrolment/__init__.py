"""Enrolling a subject, exactly once, and giving the answer again."""

"""Inference after a subject has switched treatment, or an amendment has moved the population."""

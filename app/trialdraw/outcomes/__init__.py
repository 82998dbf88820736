"""Subjects' outcomes: recorded, corrected, missing or taken back. The audit trail is their only record."""

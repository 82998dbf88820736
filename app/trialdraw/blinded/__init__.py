"""The views for blinded roles. An import rule keeps every table that stores an arm out of their reach."""

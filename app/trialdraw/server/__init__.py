"""Puts the features together into one application, and runs it."""

"""Changing the design of a running trial."""

"""The safety committee's page."""

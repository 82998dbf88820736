"""Looks, their closed reports, and the data monitoring committee's recommendations."""

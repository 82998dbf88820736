"""Randomization lists that were drawn up elsewhere. No route gives back an unused row."""

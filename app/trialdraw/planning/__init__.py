"""Trying a design out before any trial uses it: what-if questions, lists for a packager, and simulations."""

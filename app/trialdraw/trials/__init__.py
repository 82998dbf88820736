"""Trials, their designs and their sites, and the lock that orders all that happens to each."""

"""The `trialdraw` command."""

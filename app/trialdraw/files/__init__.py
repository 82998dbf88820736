"""Files: those that people hand in, and those that they take away."""

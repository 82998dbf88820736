"""Tables as files: those that people upload, and those that they download."""

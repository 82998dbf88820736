"""Methods whose arms are doses, in rising order."""

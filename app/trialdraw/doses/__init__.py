"""What a safety committee sees of a dose-finding trial, and what it decides."""

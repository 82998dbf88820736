"""What is recorded beside an allocation: mistakes, withdrawal, emergency unblinding, and the paper fallback."""

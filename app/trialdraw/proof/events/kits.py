"""What happens to kits."""

"""What makes a trial provable: its events, their hash chain, and replay. Needs no server."""

"""What every route shares: strict requests, problem documents and lists."""

"""Work that is done outside any request, by workers that share a queue in PostgreSQL."""

"""The stock of kits: what each site holds, and which kit a subject gets."""

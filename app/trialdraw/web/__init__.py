"""The pages. They are rendered here, need no JavaScript, and call the same actions as the API."""

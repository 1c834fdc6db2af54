"""The HTTP client, and the progress that it shows."""

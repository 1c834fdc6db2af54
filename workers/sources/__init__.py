"""Finding and fetching the files that a source names."""

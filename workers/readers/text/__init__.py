"""Text formats: their lines, dialects, headers and numbers."""

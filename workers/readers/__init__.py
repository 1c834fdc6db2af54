"""File formats. Each reader turns bytes into a `Table` and knows nothing of labels or splits."""

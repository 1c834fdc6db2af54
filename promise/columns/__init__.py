"""From cells to typed columns: numbers, times and the levels of categories."""

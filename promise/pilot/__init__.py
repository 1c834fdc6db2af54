"""The pilot's work on a sample of rows: boosted trees for the guide, and bred frequencies."""

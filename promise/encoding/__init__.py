"""From typed columns to a model's matrix: one-hot and target encoding, calendar and scalings."""

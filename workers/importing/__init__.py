"""From tables to a store: typing columns, splitting and shuffling."""

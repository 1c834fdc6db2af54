"""Blocks of rows, where they come from, and how they are sampled and split."""

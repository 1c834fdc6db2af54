"""Putting a saved model to work on many rows."""

"""Predicting: batch scorings with their runner and engine, and single requests."""

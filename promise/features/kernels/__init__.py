"""Compiled code. Importing its modules imports numba, so callers do that only when needed."""

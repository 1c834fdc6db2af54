"""Dask: the actors, who holds which rows, and the oracle over them."""

"""Answering `predict` requests, on a full server or for one model file. Nothing here needs Dask."""

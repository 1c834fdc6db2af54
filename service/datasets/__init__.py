"""The catalog of datasets, and the runner of their imports."""

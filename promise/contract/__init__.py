"""What users send and get: requests, records and errors. Nothing here imports NumPy."""

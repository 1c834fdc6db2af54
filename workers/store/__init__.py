"""The zarr layout of an imported dataset."""

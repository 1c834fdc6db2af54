"""Where rows live and are crunched: file readers, zarr stores and Dask actors."""

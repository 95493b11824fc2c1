"""xarray, Dask and PyTorch: taking the caller's container off, and putting it back on."""

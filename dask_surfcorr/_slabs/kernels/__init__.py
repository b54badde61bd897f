"""Numba kernels. They take arrays and numbers, and know nothing of Dask, Zarr or xarray."""

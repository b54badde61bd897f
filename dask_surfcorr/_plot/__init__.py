"""What figures share, and those of the curves. `dask_surfcorr.plot` offers them."""

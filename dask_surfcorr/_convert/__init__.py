"""Rewrites any volume as sharded, checksummed OME-Zarr 0.5."""

from dask_surfcorr._convert.run import convert

__all__ = ["convert"]

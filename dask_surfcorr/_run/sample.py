"""Moved."""

from dask_surfcorr._tasks.sample import Sample

__all__ = ["Sample"]

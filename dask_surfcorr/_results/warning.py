"""Moved."""

from dask_surfcorr._core.warning import ResultWarning

__all__ = ["ResultWarning"]

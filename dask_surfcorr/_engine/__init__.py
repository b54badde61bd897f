"""Runs passes on threads or on a Dask cluster, and keeps their checkpoint."""

"""The one executor, which adds up what tasks return, on threads or on a Dask cluster."""

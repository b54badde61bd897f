"""The exceptions that users are meant to catch."""


class InputError(ValueError):
    """A fault in the arguments or the data. The message names the cause and the remedy."""


class ReadError(OSError, InputError):  # in this order, or Dask cannot unpickle it
    """A part of the source could not be read. A run tries again before it gives up."""


class ClusterError(InputError):
    """The Dask cluster failed under a run."""

"""The exceptions that users are meant to catch, and the warnings that results carry."""

from dataclasses import dataclass


class InputError(ValueError):
    """A fault in the arguments or the data. The message names the cause and the remedy."""


class ReadError(OSError, InputError):  # in this order, or Dask cannot unpickle it
    """A part of the source could not be read. A run tries again before it gives up."""


class ClusterError(InputError):
    """The Dask cluster failed under a run."""


@dataclass(frozen=True)
class ResultWarning:
    code: str  # stable, for programs
    value: float  # the figure that raised it
    finding: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}"

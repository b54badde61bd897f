"""What all derived quantities have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Generic, TypeVar

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr.errors import InputError

Value = TypeVar("Value", float, Floats)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates(Generic[Value]):
    unit: str | None  #: The unit of length.
    _errors: Mapping[str, Value] = field(repr=False)

    def __post_init__(self) -> None:
        for value in (*(getattr(self, f.name) for f in fields(self)), *self._errors.values()):
            if isinstance(value, np.ndarray):
                read_only(value)

    def stderr(self, name: str) -> Value:
        """A quantity's standard error: 0 from exact curves, and NaN where it cannot be told."""
        if name not in self._errors:
            raise InputError(f"{name!r} has no standard error. Use {', '.join(self._errors)}.")
        return self._errors[name]


@dataclass(frozen=True, eq=False, kw_only=True)
class Integrals(Estimates[Value]):
    """Quantities that integrate the curves to infinity, but had to stop at `r_cut`."""

    r_cut: float  #: The distance at which the integrals stop.
    converged: bool  #: Whether they have settled there.
    verdict: str  #: A sentence that says why `converged` is true or false.

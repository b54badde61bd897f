"""The outcome of a run with several phases as users get it."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dask_surfcorr._core.sums import Sums
from dask_surfcorr._result.export import save, to_json
from dask_surfcorr.errors import ResultWarning

from . import files as formats
from .contacts import pairs_of
from .data import PhaseData, phase_summary, phase_warnings

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from dask_surfcorr._api.result import Result


class Phases(PhaseData):
    """Several phases and their interfaces, from `correlate_phases`. It cannot be changed.

    It maps each phase's name to the `Result` that has this phase as the void. Every value is in
    `unit`: areas per length, and Fss and the triple lines per length².
    """

    @classmethod
    def _of(cls, results: Sequence["Result"], total: Sums) -> Self:
        """`total` has the sums of all the run's meters."""
        groups, others = results[0]._sums.groups, []
        for index in range(len(results), len(results) + len(pairs_of(len(results))) + 1):
            own = total.for_cut(index)
            rows = np.searchsorted(own.groups, groups)
            others.append(Sums(groups, {k: x[rows] for k, x in own.tables.items()}, own.totals))
        return cls(results, others[:-1], others[-1])

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """About phases that are too thin or absent, and one of each kind from their results."""
        return self._warnings

    @cached_property
    def _warnings(self) -> tuple[ResultWarning, ...]:
        return tuple(phase_warnings(self))

    def to_xarray(self) -> "xarray.Dataset":
        """The fractions, areas and curves by `phase` and `other_phase`, with their errors."""
        import xarray

        variables, attrs = formats.labelled(self, self.warnings)
        return xarray.Dataset(variables, attrs=attrs)

    def plot(self, **options: Any) -> "Figure":
        """Draw the areas and the pairs' curves. The options are `dask_surfcorr.plot.phases`'s."""
        from .plots import phases

        return phases(self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write NetCDF (.nc), which `load_result` reads whole, or export to .csv or .json."""
        writers = {
            ".nc": _netcdf,
            ".csv": lambda own: formats.as_csv(own, own.warnings),
            ".json": Phases._json,
        }
        save(self, path, writers)

    def _json(self) -> str:
        return to_json(formats.as_plain(self, self.warnings))

    def __repr__(self) -> str:
        return phase_summary(self, self.warnings)

    def _repr_html_(self) -> str:
        from .plots import phases_html  # Matplotlib is slow

        return phases_html(self)


def _netcdf(phases: Phases) -> bytes:
    from dask_surfcorr._result.netcdf import file_image  # HDF5 is slow to import

    return file_image(*formats.labelled(phases, phases.warnings), *formats.packed(phases), ())

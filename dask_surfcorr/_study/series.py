"""The results of several scans, as users get them."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, overload

from dask_surfcorr._api.result import Result
from dask_surfcorr._features.phases import files as phase_files
from dask_surfcorr._features.phases.phases import Phases
from dask_surfcorr._result.export import as_plain, csv_text, existing_path, save, to_json
from dask_surfcorr._study import views
from dask_surfcorr._study.scans import Label
from dask_surfcorr._study.table import curve_table, label_text, results_in, scalar_table
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

ENDINGS = (".nc", ".csv", ".json", ".html")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Series(Sequence[Any]):
    """A sequence of `Result`s, from `correlate_many` or `load_series`. It cannot be changed.

    A number or a slice indexes it by position, and text by label. With `levels` each item is a
    sweep's tuple of results, and with `phases` it is `Phases`.
    """

    _results: tuple[Any, ...]
    labels: tuple[Label, ...]  #: A name or a time for each result.
    dimension: str  #: What the labels are: "label", "time" or "level".
    label_unit: str | None  #: That of the times, if the source states one.
    _failures: tuple[tuple[Label, str], ...] = ()

    @property
    def failures(self) -> Mapping[Label, str]:
        """Why each scan that has no result could not be measured, by its label."""
        return MappingProxyType(dict(self._failures))

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, key: int | str) -> Any: ...

    @overload
    def __getitem__(self, key: slice) -> "Series": ...

    def __getitem__(self, key: int | str | slice) -> Any:
        if isinstance(key, slice):
            return dataclasses.replace(self, _results=self._results[key], labels=self.labels[key])
        if not isinstance(key, str):
            return self._results[key]
        if key not in self.labels:
            raise KeyError(self.failures.get(key, key))
        return self._results[self.labels.index(key)]

    def pick(self, part: str | float) -> "Series":
        """The series of one phase, or of one level of the sweeps."""
        parts = next(iter(self._parts.values()), [])
        if part not in parts:
            remedy = (
                f"Give one of {', '.join(map(str, parts))}" if parts else "It has only one void"
            )
            raise InputError(f"The series has no phase or level {part!r}. {remedy}.")
        picked = (results_in(each)[parts.index(part)] for each in self)
        return dataclasses.replace(self, _results=tuple(picked))

    @cached_property
    def _parts(self) -> dict[str, list[Any]]:
        """The phases or levels that each scan has, under the name of their dimension."""
        first = self._results[0] if self._results else None
        if not isinstance(first, tuple):
            return {"phase": list(first)} if isinstance(first, Phases) else {}
        asked = [result.options["level"] for result in first]
        if any(isinstance(level, str) for level in asked):  # such a one differs from scan to scan
            return {"asked_level": [*map(label_text, asked)]}
        return {"level": asked}

    @property
    def _coordinates(self) -> dict[str, list[Any]]:
        return {self.dimension: list(self.labels)} | self._parts

    @property
    def _rows(self) -> list[tuple[tuple[Any, ...], Result]]:
        """Every result, with its label and its phase or level."""
        results = (result for each in self for result in results_in(each))
        return list(zip(itertools.product(*self._coordinates.values()), results, strict=True))

    @property
    def _legend(self) -> list[tuple[str, Result]]:
        return [(views.row_text(self, place), result) for place, result in self._rows]

    @cached_property
    def _table(self) -> "xarray.Dataset":
        if not self._results:
            raise InputError("This part of the series is empty. Take one with a result in it.")
        sizes = {name: len(values) for name, values in self._coordinates.items()}
        table = scalar_table(self._results, sizes).assign_coords(self._coordinates)
        table[self.dimension].attrs.update({"units": self.label_unit} if self.label_unit else {})
        return table

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each result: its scalars, their errors and its warnings."""
        return self._table.to_dataframe(list(self._coordinates))

    def to_xarray(self) -> "xarray.Dataset":
        """That table, and the curves against the label and r, in the first result's unit."""
        sizes = {name: len(values) for name, values in self._coordinates.items()}
        return self._table.copy(deep=True).merge(curve_table([x for _, x in self._rows], sizes))

    def plot(self, **options: Any) -> "Figure":
        """Draw the trend. The options are those of `dask_surfcorr.plot.trend`."""
        from dask_surfcorr._study.plots import trend

        return trend(self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write NetCDF (.nc) for `load_series`, the table (.csv), .json, or a report (.html)."""
        writers = (Series._netcdf, Series._csv, Series._json, views.series_report)
        save(self, path, dict(zip(ENDINGS, writers, strict=True)))

    @property
    def _inputs(self) -> set[str]:
        return {place for _, result in self._rows for place in result._inputs}

    def _netcdf(self) -> bytes:
        from dask_surfcorr._study.series_file import series_image  # HDF5 is slow to import

        table = self._table
        with contextlib.suppress(InputError):  # curves in unlike units are still in the sums
            table = self.to_xarray()
        return series_image(self._results, self._about(), table)

    def _csv(self) -> str:
        table = self.to_dataframe().reset_index()
        return csv_text([{name: column.to_numpy() for name, column in table.items()}])

    def _about(self) -> dict[str, Any]:
        names = ("labels", "dimension", "label_unit")
        return {name: getattr(self, name) for name in names} | {"failures": self._failures}

    def _json(self) -> str:
        return to_json(self._about() | {"results": [*map(_as_plain, self)]})

    def __repr__(self) -> str:
        return views.series_text(self)

    def _repr_html_(self) -> str:
        return views.series_html(self)


def _as_plain(outcome: Any) -> Any:
    if isinstance(outcome, Phases):
        return phase_files.as_plain(outcome, outcome.warnings)
    return [*map(as_plain, outcome)] if isinstance(outcome, tuple) else as_plain(outcome)


def load_series(path: str | os.PathLike[str]) -> Series:
    """A saved series.

    Parameters
    ----------
    path
        A .nc file that `Series.save` wrote.

    Returns
    -------
    Series

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8
    >>> sc.correlate_many({"dry": stripes < 2, "wet": stripes < 4}).save("series.nc")
    >>> sc.load_series("series.nc").labels
    ('dry', 'wet')
    """
    from dask_surfcorr._study.series_file import read_series

    results, about = read_series(existing_path(path))
    labels, failures = tuple(about["labels"]), tuple(map(tuple, about["failures"]))
    return Series(tuple(results), labels, about["dimension"], about["label_unit"], failures)

"""The results of several scans, as users get them."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, overload

from dask_surfcorr._api.result import Result
from dask_surfcorr._result.export import as_plain, csv_text, to_json
from dask_surfcorr._result.files import existing_path, save
from dask_surfcorr._study import views
from dask_surfcorr._study.scans import Label
from dask_surfcorr._study.table import curve_table, scalar_table
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

ENDINGS = (".nc", ".csv", ".json", ".html")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Series(Sequence[Result]):
    """A sequence of `Result`s, from `correlate_many` or `load_series`. It cannot be changed.

    A number or a slice indexes it by position, and text by label.
    """

    _results: tuple[Result, ...]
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
    def __getitem__(self, key: int | str) -> Result: ...

    @overload
    def __getitem__(self, key: slice) -> "Series": ...

    def __getitem__(self, key: int | str | slice) -> "Result | Series":
        if isinstance(key, slice):
            return dataclasses.replace(self, _results=self._results[key], labels=self.labels[key])
        if not isinstance(key, str):
            return self._results[key]
        if key not in self.labels:
            raise KeyError(self.failures.get(key, key))
        return self._results[self.labels.index(key)]

    @cached_property
    def _table(self) -> "xarray.Dataset":
        if not self._results:
            raise InputError("This part of the series is empty. Take one with a result in it.")
        attrs = {"units": self.label_unit} if self.label_unit else {}
        table = scalar_table(self._results, self.dimension)
        return table.assign_coords({self.dimension: (self.dimension, list(self.labels), attrs)})

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each result: its scalars, their errors and its warnings."""
        return self._table.to_dataframe()

    def to_xarray(self) -> "xarray.Dataset":
        """That table, and the curves against the label and r, in the first result's unit."""
        return self._table.copy(deep=True).merge(curve_table(self._results, self.dimension))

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
        return {place for result in self._results for place in result._inputs}

    def _netcdf(self) -> bytes:
        from dask_surfcorr._study.series_file import series_image  # HDF5 is slow to import

        table = self._table
        with contextlib.suppress(InputError):  # curves in unlike units are still in the sums
            table = self.to_xarray()
        return series_image(self._results, self._about(), table)

    def _csv(self) -> str:
        return csv_text(
            [{name: self._table[name].values for name in (self.dimension, *self._table)}]
        )

    def _about(self) -> dict[str, Any]:
        names = ("labels", "dimension", "label_unit")
        return {name: getattr(self, name) for name in names} | {"failures": self._failures}

    def _json(self) -> str:
        return to_json(self._about() | {"results": [as_plain(result) for result in self]})

    def __repr__(self) -> str:
        return views.series_text(self)

    def _repr_html_(self) -> str:
        return views.series_html(self)


def load_series(path: str | os.PathLike[str]) -> Series:
    """The series in a .nc file that `Series.save` wrote."""
    from dask_surfcorr._study.series_file import read_series

    results, about = read_series(existing_path(path))
    labels, failures = tuple(about["labels"]), tuple(map(tuple, about["failures"]))
    return Series(tuple(results), labels, about["dimension"], about["label_unit"], failures)

"""Standard errors of anything that follows from the curves, by leaving out each group in turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.finalize import adjusted, curves_from, with_weights
from dask_surfcorr._curves.neighbours import Widening, widening, with_ends_at_home
from dask_surfcorr._slabs.measure import halo_measures_in

SMOOTH_LAGS = 21  # over which the steps of a particle's voxels even out
RAGGED = 0.02  # the typical departure from that


class Estimate(NamedTuple):
    value: Any
    stderr: Any


class Jackknife:
    knows_systematic = False

    def __init__(self, sums: Sums, provenance: Provenance) -> None:
        self.sums = adjusted(sums.occupied(), provenance)
        self.provenance = Provenance.from_json(with_weights(provenance, self.sums).to_json())
        self._shared = dict(sums.totals)
        for measure in halo_measures_in(sums.totals):
            self._shared |= measure.shared(self.sums, self.provenance)
        self.curves = self.curves_of(self.grouped().pooled())

    def grouped(self) -> Sums:
        """All that is left out with a block."""
        return self.sums

    def curves_of(self, tables: Tables) -> Curves:
        return self.as_measured(tables)

    def as_measured(self, tables: Tables) -> Curves:
        """Before any correction."""
        return curves_from({**self._shared, **tables}, self.provenance)

    @cached_property
    def uncorrected(self) -> Curves:
        return self.as_measured(self.sums.pooled())

    def systematic(self, function: Callable[[Curves], Any]) -> Floats:
        """All that is known here is what too few lines do to Fss."""
        value = np.asarray(function(self.curves), float)
        on_lines = self.provenance.options.get("directions") not in (None, "all")
        if not on_lines or not (share := _raggedness(self.curves.fss)):
            return np.full(value.shape, np.nan)
        change = abs(function(replace(self.curves, fss=self.curves.fss * (1 + share))) - value)
        return np.asarray(np.where(change > 0, change, np.nan))

    def __call__(self, function: Callable[[Curves], Any]) -> Estimate:
        value = np.asarray(function(self.curves), float)
        error = np.full(value.shape, np.nan)
        if len(self.sums.groups) > 1:
            by_block, by_task, *by_part = ((each**2).sum(0) for each in self.deviations(function))
            # Blocks of one task are alike if the sample varies, so whole tasks may differ more.
            own = np.where(by_task > by_block, by_task, by_block)
            error = np.sqrt(own + sum(by_part))  # the parts count as independent
        return Estimate(value, error) if value.ndim else Estimate(float(value), float(error))

    def deviations(self, function: Callable[[Curves], Any]) -> list[Floats]:
        """Rows by block, by task, and by group of each part. Their squares add to variances."""
        by_block, by_task, *others = self._plain_deviations(function)
        by_task = by_task * _for_so_few(len(by_task))
        return [by_block * np.sqrt(self.widening(by_block)), by_task, *others]

    def _plain_deviations(self, function: Callable[[Curves], Any]) -> list[Floats]:
        value = np.asarray(function(self.curves), float)
        return [_deviations(function, each, value) for each in self._replicates]

    def less(
        self, other: "Jackknife", own: Callable[[Curves], Any], theirs: Callable[[Curves], Any]
    ) -> Floats:
        """The deviations of a difference, where both lose the same block of one sample."""
        both = self, other
        mine, its = self._plain_deviations(own), other._plain_deviations(theirs)
        groups = [each.grouped().groups for each in both]
        every = np.union1d(*groups)
        rows = np.zeros((len(every), *mine[0].shape[1:]))
        at = [np.searchsorted(every, each) for each in groups]
        rows[at[0]] += mine[0]
        rows[at[1]] -= its[0]
        rows *= np.sqrt(sum(each.widening(rows[i]) for each, i in zip(both, at, strict=True)) / 2)
        parts = dict(zip(self.sums.parts, mine[2:], strict=True))
        for (name, part), values in zip(other.sums.parts.items(), its[2:], strict=True):
            if name in parts and np.array_equal(part.groups, self.sums.parts[name].groups):
                parts[name] = parts[name] - values
            else:
                parts[f"other {name}"] = values
        return np.concatenate([rows, *parts.values()])

    def widening(self, by_block: Floats) -> Floats:
        """The factor on the variance of a value that moves so when each block is left out."""
        with np.errstate(all="ignore"):
            return self._widening.of(by_block, self._porosities)

    @cached_property
    def _widening(self) -> Widening:
        if not self.provenance.correlated_blocks:
            return Widening()
        return widening(self.uncorrected, self.sums, self.provenance)

    @cached_property
    def _porosities(self) -> Floats:
        porosity = np.asarray(self.curves.porosity)
        return _deviations(lambda curves: curves.porosity, self.without_each_block, porosity)

    @property
    def without_each_block(self) -> list[Curves]:
        return self._replicates[0]

    @cached_property
    def _replicates(self) -> list[list[Curves]]:
        """The curves without each block, without each task, and without each group of each part."""
        grouped = self.grouped()
        pooled = grouped.pooled()
        by_task = self._by_task(grouped)
        if self.provenance.correlated_blocks:
            grouped = with_ends_at_home(grouped, self.provenance)
        return [
            [self.curves_of(tables) for tables in sums.delete_one(pooled)]
            for sums in (grouped, by_task, *self.sums.parts.values())
        ]

    def _by_task(self, sums: Sums) -> Sums:
        """In an unfinished run, each block joins the task that holds its middle."""
        blocks, tasks = self.provenance.block_edges, self.provenance.task_edges
        if not tasks or self.provenance.options["precision"]:  # whose tasks are a random draw
            return Sums()
        index = np.unravel_index(sums.groups, [len(edges) - 1 for edges in blocks])
        middles = (np.add(e[:-1], e[1:])[i] // 2 for e, i in zip(blocks, index, strict=True))
        places = [np.searchsorted(e, at, "right") for e, at in zip(tasks, middles, strict=True)]
        joined = sums.regrouped(np.ravel_multi_index(places, [len(e) for e in tasks]))
        return joined if len(joined.groups) > 1 else Sums()


def _raggedness(fss: Floats) -> float:
    """The share by which Fss scatters about its running median, or 0 if it is smooth.

    The few lines that meet one particle, or each of many like ones, see its voxels' steps.
    """
    logs = np.log((fss * np.arange(len(fss)))[fss > 0])  # it falls as 1 / r
    if len(logs) < SMOOTH_LAGS // 2:
        return 0.0
    windows = sliding_window_view(np.pad(logs, SMOOTH_LAGS // 2, "edge"), SMOOTH_LAGS)
    typical, large = np.quantile(abs(logs - np.median(windows, 1)), [0.5, 0.9])
    return float(large) if typical > RAGGED else 0.0


def _for_so_few(count: int) -> float:
    """A few tasks tell their own scatter poorly. This keeps two errors a 95% interval."""
    if count < 2:
        return 1.0
    from scipy import special  # only an unfinished run pays for the import

    return float(special.stdtrit(count - 1, 0.975) / special.ndtri(0.975))


def _deviations(
    function: Callable[[Curves], Any], replicates: list[Curves], value: Floats
) -> Floats:
    values = np.array([function(curves) for curves in replicates] or [value], float)
    with np.errstate(invalid="ignore"):
        # Exactly zero for groups on which the value does not depend.
        centred = (values - values.mean(0)) * (values != value).any(0)
    return np.asarray(centred * np.sqrt(1 - 1 / len(values)))

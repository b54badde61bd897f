"""Integrals of the curves over r: their rule, where they stop, and whether they have settled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.analytic._curves import FSS_POLE, UNIT_VOLUME
from dask_surfcorr.derived._curves import CurvesLike, Grid, is_measured, with_errors

# Three-point Gauss-Legendre on [0, 1]. No node lies on a panel's edge, so none meets the pole.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
_MOST_WEIGHTS = 2**22  # held at once


class Covariances(NamedTuple):
    """Each curve less its long-range limit."""

    volume: Floats
    surface: Floats
    cross: Floats


class Quadrature:
    """Nodes `r` and weights `dr` from 0 to the last of `stops`, with a panel's edge at each."""

    def __init__(
        self, curves: CurvesLike, grid: Grid, stops: ArrayLike, step: float = np.inf
    ) -> None:
        self._grid = grid
        ends = np.array(stops, dtype=float, ndmin=1)
        end = ends.max()
        edges = np.concatenate([_knots(curves, grid), ends, np.arange(0, end, min(step, end))])
        edges = np.unique(edges[edges <= end])
        widths = np.diff(edges)[:, None]
        self.r: Floats = (edges[:-1, None] + widths * _NODES).ravel()
        self.dr: Floats = (widths * _WEIGHTS).ravel()
        self.shells: Floats = (
            grid.ndim * UNIT_VOLUME[grid.ndim] * self.r ** (grid.ndim - 1) * self.dr
        )
        self._last_nodes = np.searchsorted(edges, ends) * len(_NODES) - 1

    def running(self, terms: Floats) -> Floats:
        """Sums of weighted terms along the last axis, up to each stop."""
        return np.cumsum(terms, axis=-1)[..., self._last_nodes]

    def transform(
        self,
        curves: CurvesLike,
        integrands: Callable[[CurvesLike], Floats],
        kernels: Callable[[slice], Floats],
        count: int,
    ) -> tuple[Floats, Floats]:
        """Integrals over space of each integrand times each of `count` kernels, with errors."""

        def part(rows: slice) -> tuple[Floats, Floats]:
            weights = (kernels(rows) * self.shells).T
            return with_errors(curves, lambda sample: integrands(sample) @ weights)

        size = max(1, _MOST_WEIGHTS // len(self.r))
        parts = [part(slice(start, start + size)) for start in range(0, count, size)]
        values, errors = np.concatenate(parts, axis=-1)
        return values, errors

    def covariances(self, curves: CurvesLike) -> Covariances:
        if isinstance(curves, ExactCurves):
            exact = curves.at(self.r)
            fss, fsv, s2 = exact.fss, exact.fsv, exact.s2
        else:
            fss, fsv, s2 = _interpolate(curves, self._grid, self.r)
        porosity, s = curves.porosity, curves.specific_surface
        return Covariances(s2 - porosity**2, fss - s**2, fsv - s * porosity)


def _knots(curves: CurvesLike, grid: Grid) -> Floats:
    """Distances between which the curves are smooth."""
    if not isinstance(curves, ExactCurves):
        return grid.r
    diameter = 2 * curves.radius
    even = diameter * np.arange(np.ceil(64 * curves.correlation_range / diameter) + 1) / 64
    # The Fss of disks has an integrable pole at the diameter, so panels shrink towards it.
    return np.concatenate([even, diameter * (1 - 0.7 ** np.arange(4, 80))])


def _interpolate(curves: CurvesLike, grid: Grid, at: Floats) -> tuple[Floats, Floats, Floats]:
    """Straight lines through r Fss, Fsv and S2, from their known values at the origin."""
    r, s = grid.r, curves.specific_surface
    pole = FSS_POLE[grid.ndim] * s

    def through(origin: float, values: Floats, start: float = 0.0) -> Floats:
        kept = (r > 0) & (r >= start) & (r <= grid.reach)
        knots, heights = np.append(0, r[kept]), np.append(origin, np.asarray(values)[kept])
        return np.asarray(np.interp(at, knots, heights))

    r_fss = r * np.where(r > 0, curves.fss, 0)
    if grid.binned:  # the mean of 1/r over a bin exceeds its value at the middle
        half_width = grid.resolution / (2 * r[1:])
        r_fss[1:] -= pole * (np.arctanh(half_width) / half_width - 1)
    return (
        through(pole, r_fss, grid.fss_start) / at,
        through(s / 2, curves.fsv),
        through(curves.porosity, curves.s2),
    )


Terms = Callable[[CurvesLike, Quadrature], Floats]  # one row of weighted terms for each integral

PLATEAU = 0.8  # an integral must be flat from this share of the cut on
FLAT = 0.02  # to within this share of its size, beside noise
LATER = 0.05  # and may move this much further out, where the noise is greater
NOISE = 0.10  # the largest standard error, as a share of its size
EXACT = 0.001  # the most that the cut may take from an integral of exact curves
_STEPS = 4  # trial cuts across one plateau
_PLATEAUS = 16  # the shortest trial cut is the reach times PLATEAU to this power

_MORE = "Measure a larger sample."
_FURTHER = "Use a larger r_cut or r_max; if it keeps moving, the sample is not homogeneous."


@dataclass(frozen=True)
class Cutoff:
    r: float
    converged: bool
    verdict: str
    only_noise: bool = False  # nothing is seen to move, but noise keeps it from converging

    def fields(self) -> dict[str, Any]:
        return {"r_cut": self.r, "converged": self.converged, "verdict": self.verdict}


def find_cut(
    curves: CurvesLike,
    grid: Grid,
    terms: Terms,
    names: Sequence[str],
    r_cut: float | None,
    *,
    may_vanish: bool = False,
) -> Cutoff:
    """Judge the user's cut. Without one, take the reach, unless the curves have noise.

    Noise grows with the cut. So measured curves are cut where they have first converged, or failing
    that, where nothing but noise stands against it. An integral that `may_vanish` is judged against
    the largest value it has passed through, and not against its own.
    """
    end = grid.reach if r_cut is None else grid.cut(r_cut)
    if not grid.has_interface:
        return Cutoff(end, False, "The sample has no interface. Check void, level and mask.")
    if problem := grid.too_short():
        return Cutoff(end, False, problem)
    stops = end * PLATEAU ** (np.arange(_STEPS * _PLATEAUS, -1, -1) / _STEPS)
    last = len(stops) - 1
    known = grid.reach
    if isinstance(curves, ExactCurves):
        known = max(1.01 * end, curves.correlation_range)
    if known > end:
        stops = np.append(stops, np.geomspace(end, known, 33)[1:])
    searching = r_cut is None and is_measured(curves)
    trials = [i for i in range(_STEPS, last) if searching and PLATEAU * stops[i] >= grid.fss_start]
    trials.append(last)
    rule = Quadrature(curves, grid, stops)

    def running_and_drifts(sample: CurvesLike) -> Floats:
        running = rule.running(terms(sample, rule))[:, None]
        return np.hstack([running, running - running[:, 0, trials, None]])

    values, errors = with_errors(curves, running_and_drifts)
    if not is_measured(curves):
        errors = np.zeros_like(errors)

    def judge(row: int, at: int) -> Cutoff:
        integrals = [
            _Trial(name, stops, at, value[0], error[0, at], np.nan_to_num(error[row]), may_vanish)
            for name, value, error in zip(names, values, errors, strict=True)
        ]
        exact, cut = isinstance(curves, ExactCurves), float(stops[at])
        if moving := next(filter(None, (one.movement(exact) for one in integrals)), None):
            return Cutoff(cut, False, moving)
        if noisy := next(filter(None, (one.noisiness() for one in integrals)), None):
            return Cutoff(cut, False, noisy, only_noise=True)
        return Cutoff(cut, True, f"The integrals have settled by r = {cut:.4g}.")

    cuts = [judge(row, at) for row, at in enumerate(trials, start=1)]
    ranked = [cut for cut in cuts if cut.converged] or [cut for cut in cuts if cut.only_noise]
    return ranked[0] if ranked else cuts[-1]


def find_range(
    curves: CurvesLike, grid: Grid, r_cut: float | None, *, may_vanish: bool = False
) -> Cutoff:
    """The cut for integrals of the covariances over all space."""

    def terms(sample: CurvesLike, rule: Quadrature) -> Floats:
        chi = rule.covariances(sample)
        return np.array([chi.volume * rule.shells, chi.surface * rule.shells])

    names = ("The integral of S2 − φ²", "The integral of Fss − s²")
    return find_cut(curves, grid, terms, names, r_cut, may_vanish=may_vanish)


@dataclass(frozen=True)
class _Trial:
    """One integral, cut at `stops[at]`."""

    name: str
    stops: Floats
    at: int
    running: Floats  # its value up to each stop
    error: float
    drift_error: Floats  # of each running value less that at the cut
    may_vanish: bool

    @property
    def size(self) -> float:
        so_far = self.running[: self.at + 1]
        return float(abs(so_far).max() if self.may_vanish else so_far[-1])

    @property
    def plateau(self) -> slice:
        return slice(self.at - _STEPS, self.at)

    @property
    def place(self) -> str:
        return f"r = {self.stops[self.at]:.4g}"

    def movement(self, exact: bool) -> str | None:
        """A sentence, if the integral is seen not to have settled."""
        if not self.size > 0:
            return f"{self.name} is not positive at {self.place}, as it must be. {_MORE}"
        drift = abs(self.running - self.running[self.at]) / self.size
        noise, later = self.drift_error / self.size, slice(self.at, None)
        beyond = f"{self.name} moves by {np.nanmax(drift[later]):.1%} beyond {self.place}."
        if exact:
            return f"{beyond} Extend r or r_cut." if drift[later].max() > EXACT else None
        if (drift > FLAT + 2 * noise)[self.plateau].any():
            moved = f"{drift[self.plateau].max():.0%} over the last fifth before {self.place}"
            return f"{self.name} still moves by {moved}. {_FURTHER}"
        return f"{beyond} {_FURTHER}" if (drift > LATER + 3 * noise)[later].any() else None

    def noisiness(self) -> str | None:
        """A sentence, if the value is vague, or a steady growth could hide in its noise."""
        if np.isnan(self.error):
            return f"{self.name} has no standard error, as the sample has too few blocks. {_MORE}"
        error, hidden = self.error / self.size, self.drift_error[self.plateau].max() / self.size
        if error <= NOISE and hidden <= NOISE / 2:
            return None
        share = f"{max(error, hidden):.0%} of noise at {self.place}"
        return f"{self.name} has {share}, too much to see it settle. {_MORE}"

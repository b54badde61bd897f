"""From pooled sums to curves, by whichever method took them. All division happens here."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.curves import CURVES, AxisCurves, Curves, OffAxis, mean_of_known, ratio
from dask_surfcorr._core.feature import declared_values
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.surface import offset_weights
from dask_surfcorr._geometry import curves as exact
from dask_surfcorr._slabs.lattice import line_set, unit_vectors
from dask_surfcorr._slabs.measure import LineMeasure, every_measure, halo_measures_in, methods

_SMOOTH = ("fsv", "s2")


def at_places(values: Floats, places: Floats) -> Floats:
    """Linear interpolation along every axis, where NaN spoils only the intervals beside it."""
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    for _ in range(values.ndim):
        low = values[..., below]
        values = np.moveaxis(low + (places - below) * (values[..., above] - low), -1, 0)
    return values


def weighted_mean(
    name: str, rows: Sequence[Floats], steps: Sequence[float], weights: Floats, count: int
) -> Floats:
    """At `count` whole distances. Where some directions are unknown, the rest stand for them."""
    pairs = zip(rows, steps, strict=True)
    values = np.array([_at_whole_distances(name, row, step, count) for row, step in pairs])
    known, shares = ~np.isnan(values), weights.reshape(-1, *[1] * (values.ndim - 1))
    return ratio((np.where(known, values, 0) * shares).sum(0), (known * shares).sum(0))


def _at_whole_distances(name: str, values: Floats, step: float, count: int) -> Floats:
    """Oblique steps are long, so straight lines between them would cut the curves' corners."""
    places, nodes, shares = _cubic(step, count, len(values))
    if name == "fss":  # it falls as 1 / r
        return ratio(at_places(values * np.arange(len(values)), places), places)
    if name not in _SMOOTH:
        return at_places(values, places)
    curved = (values[nodes] * shares).sum(1).clip(0)
    unknown = np.isnan(curved)
    return np.where(unknown, at_places(values, places), curved) if unknown.any() else curved


@functools.lru_cache(maxsize=64)
def _cubic(step: float, count: int, length: int) -> tuple[Floats, Integers, Floats]:
    """The places, the four lags around each, and Lagrange's weights for those."""
    places, order = np.round(np.arange(count) / step, 9), min(4, length)
    nodes = np.clip(places.astype(np.int64) - 1, 0, length - order)[:, None] + np.arange(order)
    shares = np.ones(nodes.shape)
    for own in range(order):
        for other in set(range(order)) - {own}:
            shares[:, own] *= (places - nodes[:, other]) / (own - other)
    return places, nodes, shares


def with_weights(provenance: Provenance, sums: Sums) -> Provenance:
    """Choose the weights that give s, from the offsets that fit inside the sample."""
    if provenance.offset_weights or not provenance.voxel_size:
        return provenance
    weights = offset_weights(provenance.voxel_size, list(sums.pooled()["offsets"][1] > 0))
    return dataclasses.replace(provenance, offset_weights=weights)


def adjusted(sums: Sums, provenance: Provenance) -> Sums:
    """Done once, so that all replicates share each choice, and a stored result keeps its values."""
    if provenance.offset_weights or not provenance.voxel_size:
        return sums
    tables = dict(sums.tables)
    for measure in every_measure():
        tables |= measure.adjusted(sums, provenance)
    parts = {name: adjusted(part, provenance) for name, part in sums.parts.items()}
    return dataclasses.replace(sums, tables=tables, parts=parts)


def curves_from(totals: Tables, provenance: Provenance) -> Curves:
    if provenance.voxel_size is None:
        return exact.curves_from(totals, provenance)
    sizes, options, ndim = provenance.voxel_size, provenance.options, provenance.ndim
    which, method = options["directions"], methods()[provenance.method]
    lines = line_set(sizes, options["r_max"], which, any(options["extras"]))
    directions, (surface, areas) = lines.directions, method.surface(totals, provenance)
    lengths = [*sizes, *(direction.step * min(sizes) for direction in directions[ndim:])]
    areas = np.resize(areas, len(directions))
    steps = np.arange(options["r_max"] + 1)
    places = [np.round(steps * (min(sizes) / size), 9) for size in sizes]
    givers = {v.name: m for m in every_measure() if isinstance(m, LineMeasure) for v in m.values}
    on_lines = {name: givers[name] for name in options["extras"] if name in givers}
    asked = dict.fromkeys(CURVES, method) | on_lines

    def by_direction(name: str, measure: LineMeasure) -> list[Floats]:
        each = zip(directions, lengths, areas, strict=True)
        return [measure.finalize(name, measure.along(d, totals), *scales) for d, *scales in each]

    def mean(name: str, measure: LineMeasure) -> Floats:
        count = len(steps[: measure.most_lags and measure.most_lags + 1])
        if which == "axes":
            pairs = zip(along[name], places, strict=True)
            return mean_of_known(np.array([at_places(own, at[:count]) for own, at in pairs]))
        shares = [measure.share(name, measure.along(d, totals), d.step) for d in directions]
        moves = [direction.step for direction in directions]
        return weighted_mean(name, along[name], moves, lines.weights * shares, count)

    along = {name: by_direction(name, measure) for name, measure in asked.items()}
    means = {name: mean(name, measure) for name, measure in asked.items()}
    # The lags come with a jackknife's tables. Callers that want only scalars or axes do without.
    lags = next((m.curves(totals, provenance, areas[0]) for m in halo_measures_in(totals)), None)
    fss, fsv, s2 = lags.means() if lags else (means[name] for name in CURVES)
    void, valid = sum(totals[f"pairs{d.name}"][:, 2, 0] for d in directions[:ndim]) + np.zeros(2)
    porosity = s2[0] = float(ratio(void, valid))
    each = [
        AxisCurves(
            length * np.arange(direction.lags + 1, dtype=float),
            *(along[name][index] for name in CURVES),
            extras={name: rows[index] for name, rows in along.items() if name not in CURVES},
        )
        for index, (direction, length) in enumerate(zip(directions, lengths, strict=True))
    ]
    off_axis = None
    if which != "axes":
        shares = lines.weights @ unit_vectors(np.multiply(lines.vectors, sizes)) ** 2
        off_axis = OffAxis(dict(zip(lines.vectors[ndim:], each[ndim:], strict=True)), lags, shares)
    curves = Curves(
        steps * min(sizes),
        fss,
        fsv,
        s2,
        porosity,
        float(surface),
        ndim,
        provenance.unit,
        resolution=float(max(sizes)),
        axes=tuple(each[:ndim]),
        extras={name: values for name, values in means.items() if name not in CURVES},
        off_axis=off_axis,
        offset_counts=totals["offsets"],
        tables=totals,
        provenance=provenance,
    )
    return _with_later_extras(curves) if len(on_lines) < len(options["extras"]) else curves


def _with_later_extras(curves: Curves) -> Curves:
    """The functions of distance that other passes measure."""
    asked = (declared_values().get(name) for name in curves.provenance.options["extras"])
    later = {x.name: x.of(curves) for x in asked if x and x.of and x.dims == ("r",)}
    return dataclasses.replace(curves, extras={**curves.extras, **later})

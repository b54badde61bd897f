"""Curves from the sums of a volume.

For each axis i, `pairs{i}` holds sums and then counts, with rows for Fss, Fsv and S2 and a column
a lag, and `area{i}` holds the area (or the crossings' weight) at the pairs' first points.
"""

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import AxisCurves, Curves, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._estimate.surface import surface_from_counts

THREE_POINT_LAGS = 64  # their cost and size grow with the square of this


def curves_from(totals: Tables, record: Provenance) -> Curves:
    assert record.voxel_size is not None
    sizes, axes = np.array(record.voxel_size), range(record.ndim)
    pairs = [totals[f"pairs{axis}"] for axis in axes]
    areas = np.array([totals[f"area{axis}"] for axis in axes])
    inner = np.array([table[1, 0, 0] for table in pairs])
    if record.method == "paper":
        surface = float(_mean_of_known(ratio(areas, inner) / sizes))
        scales = 1 / sizes
    else:
        surface = surface_from_counts(totals["offsets"], record.offset_weights) / sizes.min()
        scale = surface * inner.sum() / areas.sum() if areas.any() else 0.0
        scales = np.full(record.ndim, scale)

    along = []
    for table, size, scale in zip(pairs, sizes, scales, strict=True):
        fss, fsv, s2 = ratio(table[0], table[1]) * [[scale**2], [scale], [1]]
        fss[0] = np.nan
        along.append(AxisCurves(size * np.arange(len(s2)), fss, fsv, s2))
    steps = np.arange(record.options["r_max"] + 1)
    places = [np.round(steps * (sizes.min() / size), 9) for size in sizes]
    fss, fsv, s2 = _mean_of_known(
        np.array(
            [_at(np.array([a.fss, a.fsv, a.s2]), p) for a, p in zip(along, places, strict=True)]
        )
    )
    void, valid = sum(table[:, 2, 0] for table in pairs) + np.zeros(2)
    porosity = s2[0] = float(ratio(void, valid))
    extras = {
        name: _mean_of_known(
            np.array([_extra(name, totals, i, places[i], sizes[i], scales[i]) for i in axes])
        )
        for name in record.options["extras"]
    }
    return Curves(
        steps * sizes.min(),
        fss,
        fsv,
        s2,
        porosity,
        float(surface),
        record.ndim,
        record.unit,
        resolution=float(sizes.max()),
        axes=tuple(along),
        extras=extras,
    )


def _extra(
    name: str, totals: Tables, axis: int, places: Floats, size: float, scale: float
) -> Floats:
    if name in ("fssv", "fsvv"):
        sums, counts = totals[f"triples{axis}"][:, int(name == "fsvv")]
        values = ratio(sums, counts) * scale ** name.count("s")
        if name == "fssv":
            values[0] = np.nan
        places = places[: THREE_POINT_LAGS + 1]
        return _at(_at(values, places).T, places).T
    runs = totals[f"runs{axis}"]
    void, valid = np.cumsum(runs[:2, ::-1], axis=1)[:, -2::-1]  # segments of each lag
    if name == "lineal_path":
        return _at(ratio(void, valid), places)
    rates = ratio(runs[2, :-2], valid[1:])  # a chord and its two ends span one lag more
    density = np.append(ratio(rates, rates[0]), np.nan) / size
    density[0] = np.nan
    return _at(density, places)


def _at(values: Floats, places: Floats) -> Floats:
    """Linear interpolation along the last axis, where NaN spoils only the intervals beside it."""
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    between: Floats = values[..., below] + (places - below) * (
        values[..., above] - values[..., below]
    )
    return between


def _mean_of_known(rows: Floats) -> Floats:
    known = ~np.isnan(rows)
    return ratio(np.where(known, rows, 0).sum(0), known.sum(0))

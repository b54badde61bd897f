"""From pooled sums to curves, by whichever method took them. All division happens here."""

import dataclasses

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import CURVES, AxisCurves, Curves, mean_of_known, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._exact import curves as exact
from dask_surfcorr._measures.lattice import directions_of
from dask_surfcorr._measures.measure import LineMeasure
from dask_surfcorr._measures.registry import METHODS, extras, staged_for
from dask_surfcorr._measures.surface_weights import offset_weights


def with_weights(provenance: Provenance, sums: Sums) -> Provenance:
    """Choose the weights that give s, from the offsets that fit inside the sample."""
    if provenance.offset_weights or not provenance.voxel_size:
        return provenance
    weights = offset_weights(provenance.voxel_size, list(sums.pooled()["offsets"][1] > 0))
    return dataclasses.replace(provenance, offset_weights=weights)


def curves_from(totals: Tables, provenance: Provenance) -> Curves:
    if provenance.voxel_size is None:
        return exact.curves_from(totals, provenance)
    sizes, options = provenance.voxel_size, provenance.options
    directions, method = directions_of(sizes, options["r_max"]), METHODS[provenance.method]
    surface, areas = method.surface(totals, provenance)
    steps = np.arange(options["r_max"] + 1)
    places = [np.round(steps * (min(sizes) / size), 9) for size in sizes]

    def by_direction(measure: LineMeasure, name: str) -> list[Floats]:
        lines = zip(directions, sizes, areas, strict=True)
        return [measure.finalize(name, measure.along(d, totals), *scales) for d, *scales in lines]

    def mean(measure: LineMeasure, values: list[Floats]) -> Floats:
        count = measure.most_lags and measure.most_lags + 1
        rows = [at_places(own, at[:count]) for own, at in zip(values, places, strict=True)]
        return mean_of_known(np.array(rows))

    along = [by_direction(method, name) for name in CURVES]
    fss, fsv, s2 = (mean(method, values) for values in along)
    void, valid = sum(totals[f"pairs{d.name}"][:, 2, 0] for d in directions) + np.zeros(2)
    porosity = s2[0] = float(ratio(void, valid))
    asked = {name: extras()[name] for name in options["extras"] if name in extras()}
    staged = {
        each.name: measure.finalize(each.name, totals, provenance)
        for measure in staged_for(options["extras"])
        for each in measure.quantities
        if each.name in options["extras"]
    }
    return Curves(
        steps * min(sizes),
        fss,
        fsv,
        s2,
        porosity,
        float(surface),
        provenance.ndim,
        provenance.unit,
        resolution=float(max(sizes)),
        axes=tuple(
            AxisCurves(size * np.arange(direction.lags + 1), *curves)
            for size, direction, *curves in zip(sizes, directions, *along, strict=True)
        ),
        extras={name: mean(m, by_direction(m, name)) for name, m in asked.items()} | staged,
    )


def at_places(values: Floats, places: Floats) -> Floats:
    """Linear interpolation along every axis, where NaN spoils only the intervals beside it."""
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    for _ in range(values.ndim):
        low = values[..., below]
        values = np.moveaxis(low + (places - below) * (values[..., above] - low), -1, 0)
    return values

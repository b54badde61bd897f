"""From pooled sums to curves, by whichever method took them. All division happens here."""

import dataclasses

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import CURVES, AxisCurves, Curves, OffAxis, mean_of_known, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._exact import curves as exact
from dask_surfcorr._measures.all_lags import LagCurves
from dask_surfcorr._measures.harmonics import unit_vectors
from dask_surfcorr._measures.lattice import line_set
from dask_surfcorr._measures.means import at_places, weighted_mean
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
    sizes, options, ndim = provenance.voxel_size, provenance.options, provenance.ndim
    which, method = options.get("directions", "axes"), METHODS[provenance.method]
    lines = line_set(sizes, options["r_max"], which, any(options["extras"]))
    directions, (surface, areas) = lines.directions, method.surface(totals, provenance)
    lengths = [*sizes, *(direction.step * min(sizes) for direction in directions[ndim:])]
    areas = np.resize(areas, len(directions))
    steps = np.arange(options["r_max"] + 1)
    places = [np.round(steps * (min(sizes) / size), 9) for size in sizes]
    on_lines = {name: extras()[name] for name in options["extras"] if name in extras()}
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
    lags = LagCurves(totals, provenance, areas[0]) if "lags" in totals else None
    fss, fsv, s2 = lags.means() if lags else (means[name] for name in CURVES)
    void, valid = sum(totals[f"pairs{d.name}"][:, 2, 0] for d in directions[:ndim]) + np.zeros(2)
    porosity = s2[0] = float(ratio(void, valid))
    staged = {
        each.name: measure.finalize(each.name, totals, provenance)
        for measure in staged_for(options["extras"])
        for each in measure.quantities
        if each.name in options["extras"]
    }
    found = (measure.scalars(totals, provenance) for measure in staged_for(options["extras"]))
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
    return Curves(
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
        extras={name: values for name, values in means.items() if name not in CURVES} | staged,
        scalars={name: value for some in found for name, value in some.items()},
        off_axis=off_axis,
        offset_counts=totals["offsets"],
    )

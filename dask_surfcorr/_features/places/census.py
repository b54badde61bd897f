"""From a census on a coarse grid: drift, cupping, and the sample's share of the region."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Shape, even_edges
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._core.values import Value
from dask_surfcorr._curves.surface import offsets
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._slabs.lattice import Lattice, on_three_axes
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented
from dask_surfcorr.errors import ResultWarning

from .kernels import add_census

CELLS = 16  # along an axis
LARGE = 0.1  # of the rarer phase's fraction
LARGE_IN_S = 0.15
SIGNIFICANT = 5.5  # standard errors, from about 16 independent fits
FEWEST_FITS = 4


class Census(BoxMeasure):
    name = "census"
    by_block = False

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        return {"census": (2, *(min(n, CELLS) for n in lattice.shape))}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, _, phases = source
        census = tables["census"].transpose(0, *np.add(column.order, 1))
        sides = zip(column.order, census.shape[1:], box, column.lead, strict=True)
        z, y, x = (
            np.clip(even_edges(0, lattice.shape[axis], cells), s.start, s.stop) - s.start + lead
            for axis, cells, s, lead in sides
        )
        counts = np.zeros(census.shape)
        add_census(phases, column.strides, (z, y, x), counts)
        census += counts


def uniformity_warnings(result: Measurement) -> list[ResultWarning]:
    if not 0 < result.porosity < 1:
        return []
    census = result._sums.totals["census"]  # void and valid voxels, on three axes
    axes = (0, 1, 2) if result.ndim == 3 else (0, 2)
    lengths = np.ones(3)
    lengths[list(axes)] = np.multiply(result.shape, result.voxel_size or 1)
    least = LARGE * min(result.porosity, 1 - result.porosity)
    mask = result.options["mask"] or {}
    core = mask.get("cylinder", {}).get("axis", 0) if result.ndim == 3 else 1
    crossings = _crossings(result)
    return [
        *(w for i, a in enumerate(axes) for w in _drift(census, crossings, a, i, least)),
        *_cupping(np.moveaxis(census, core + 1, 1), np.delete(lengths, core), least),
    ]


def _crossings(result: Measurement) -> Floats:
    """As a census, but by block, and of the phase changes among the pairs of neighbours."""
    sums, blocks = result._sums, [len(edges) - 1 for edges in result._provenance.block_edges]
    counts = np.zeros((2, np.prod(blocks)))
    counts[:, sums.groups] = (
        sums.tables["offsets"][..., abs(offsets(result.ndim)).sum(1) == 1].sum(2).T
    )
    return counts.reshape(2, *on_three_axes(blocks, 1))


def _centres(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count - 0.5


def _parts(count: int, parts: int) -> list[slice]:
    edges = even_edges(0, count, min(parts, count))
    return [slice(*edges[i : i + 2]) for i in range(len(edges) - 1)]


def _trend(census: Floats, position: Floats, parts: Sequence[int], least: float) -> float:
    """The change of porosity over the range of `position`, or 0 unless the regions agree on it.

    Each axis is cut into so many `parts`, and a line is fitted in each region.
    """
    starts = [
        [part.start for part in _parts(*cut)] for cut in zip(census.shape[1:], parts, strict=True)
    ]
    powers = np.broadcast_to(position, census.shape[1:]) ** np.arange(3).reshape(3, 1, 1, 1, 1)
    moments = powers * census
    for axis, cuts in enumerate(starts):
        moments = np.add.reduceat(moments, cuts, axis + 2)
    (void, valid), (void_x, valid_x), (_, valid_xx) = moments.reshape(3, 2, -1)
    spread = valid_xx * valid - valid_x**2
    fitted = spread > 1e-9 * valid**2
    slopes = (void_x * valid - valid_x * void)[fitted] / spread[fitted]
    if len(slopes) < FEWEST_FITS:
        return 0.0
    error = np.std(slopes, ddof=1) / np.sqrt(len(slopes))
    needed = SIGNIFICANT * max(1, 12 / len(slopes))  # few fits tell their own scatter poorly
    change = float(np.mean(slopes) * np.ptp(powers[1, 0][census[1] > 0]))
    return change if abs(change) > least and abs(np.mean(slopes)) > needed * error else 0.0


def _drift(
    census: Floats, crossings: Floats, along: int, axis: int, least: float
) -> Iterator[ResultWarning]:
    """`along` counts three axes, and `axis` the data's."""

    def change_in(counts: Floats, least: float) -> float:
        _, length, rows, columns = (counts := np.moveaxis(counts, along + 1, 1)).shape
        parts = 4 if min(rows, columns) > 1 else 16
        return _trend(counts, _centres(length)[:, None, None], (1, parts, parts), least)

    where = f"along axis {axis}, so the curves mix unlike media"
    remedy = "If the drift is real, measure parts of the sample with region=."
    rate = float(ratio(*crossings.sum((1, 2, 3))))
    if change := change_in(census, least):
        finding = f"The porosity changes by {change:+.3f} {where}."
        yield ResultWarning("porosity_drift", change, finding, remedy)
    elif change := change_in(crossings, LARGE_IN_S * rate):
        finding = f"The specific surface changes by {change / rate:+.0%} of its mean {where}."
        yield ResultWarning("surface_drift", change / rate, finding, remedy)


def _cupping(census: Floats, sides: Floats, least: float) -> Iterator[ResultWarning]:
    *_, rows, columns = census.shape
    valid = census[1].sum(0)
    y, x = np.meshgrid(_centres(rows) * sides[0], _centres(columns) * sides[1], indexing="ij")
    squared = sum((place - np.average(place, weights=valid)) ** 2 for place in (y, x))
    if change := _trend(census, squared / sides.max() ** 2, (4, 2, 2), least):
        yield ResultWarning(
            "cupping",
            change,
            f"The porosity changes by {change:+.3f} from the middle of the sample to its rim, "
            "as with beam hardening.",
            "Leave level= out to even out a grey scan.",
        )


def _share(result: Measurement) -> float:
    codes = {warning.code for warning in result.warnings}
    if not (result.options.get("mask") or result.options.get("ignore") or "nan_voxels" in codes):
        return 1.0
    _, inside = result._sums.totals["census"]
    return min(1.0, float(inside.sum() / (result.coverage * math.prod(result.shape))))


SAMPLE_SHARE = Value("sample_share", "share of the region in the sample", 0, of_result=_share)


def share_rows(result: Measurement) -> dict[str, str]:
    if result.sample_share == 1:
        return {}
    mask = result.options["mask"] or {}
    if outline := mask.get("outline"):
        edge = "the cylinder that fits its outline" if outline["cylinder"] else "its outline"
        rest = f"{' and '.join(outline['left_out'])} surroundings outside {edge}"
    elif mask:
        rest = f"all outside the {'cylinder' if 'cylinder' in mask else 'mask'}"
    else:
        rest = "ignored values"
    percent = math.floor(1000 * result.sample_share) / 10
    return {"Sample": f"{percent:g}% of the region; left out: {rest}"}

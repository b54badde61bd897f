"""What a result shows of its directions: lag vectors, words, and the warning of anisotropy."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.curves import CURVES, Curves
from dask_surfcorr._core.values import CORE_VALUES, DISTANCE
from dask_surfcorr._core.vectors import octant
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import length_text
from dask_surfcorr.errors import InputError, ResultWarning

from .fabric import direction_text

if TYPE_CHECKING:
    import xarray

# Gaps, and the standard errors that each needs. A large one spoils the mean even if by chance.
# The extremes over all directions differ by some errors in any medium, so these are high.
CLEAR = ((0.1, 5.0), (0.2, 2.5))


def vector_dataset(curves: Curves) -> "xarray.Dataset":
    import xarray

    if curves.off_axis is None or curves.off_axis.lags is None:
        raise InputError(
            "This result does not hold every lag vector. Measure with directions='all'."
        )
    sizes, longest = np.array([axis.r[1] for axis in curves.axes]), curves.r[-1] * (1 + 1e-9)
    steps = [np.arange(-n, n + 1) for n in (longest / sizes).astype(int)]
    values = np.full((3, *map(len, steps)), np.nan)
    for index, first in enumerate(steps[0]):  # by planes, to hold little beside the result
        vectors = np.stack(np.meshgrid([first], *steps[1:], indexing="ij"), -1)[0]
        inside = np.linalg.norm(vectors * sizes, axis=-1) <= longest
        values[:, index][:, inside] = curves.off_axis.lags(vectors[inside], False)

    def attrs(name: str) -> dict[str, str]:
        return {**CORE_VALUES, "r": DISTANCE}[name].attributes(curves.unit)

    coords = {
        f"lag{axis}": (
            f"lag{axis}",
            lags * size,
            attrs("r") | {"long_name": f"lag along axis {axis}"},
        )
        for axis, (lags, size) in enumerate(zip(steps, sizes, strict=True))
    }
    rows = zip(CURVES, read_only(values), strict=True)
    return xarray.Dataset({name: (tuple(coords), row, attrs(name)) for name, row in rows}, coords)


def averaged_over(result: Measurement) -> str:
    """It follows "averaged over"."""
    directions = result.options["directions"]
    if directions == "lattice":
        whole = "sphere" if result.ndim == 3 else "circle"
        count = result.ndim + len(result._vectors)
        return f"{count} lattice directions, with quadrature weights for the {whole}"
    if directions == "all":
        return "all directions, from Fourier transforms that gave every lag vector"
    if directions == "axes":
        return "the axes"
    return f"the lattice direction{'s' * (len(directions) > 1)} {', '.join(map(str, directions))}"


def direction_methods(result: Measurement) -> Iterator[str]:
    longest = length_text(result, result.r[-1])
    yield f"The functions were averaged over {averaged_over(result)}, up to {longest}."


def direction_rows(result: Measurement) -> dict[str, str]:
    """Nothing for an isotropic medium that was measured along the axes."""
    rows = {}
    if result.options["directions"] != "axes":
        rows["Mean over"] = averaged_over(result).partition(", with")[0].partition(", from")[0]
    if rows or any(warning.code == "anisotropic" for warning in result.warnings):
        rows |= fabric_rows(result)
    return rows


def fabric_rows(result: Measurement) -> dict[str, str]:
    if not result.voxel_size or not np.isfinite(result.fabric.values).all():
        return {}
    pairs = zip(result.fabric.values, result.fabric.axes.T, strict=True)
    return {"Fabric": "; ".join(f"{value:.3f} on {direction_text(axis)}" for value, axis in pairs)}


def anisotropy_warnings(result: Measurement) -> Iterator[ResultWarning]:
    fabric = result.fabric
    if not (gap := interface_gap(fabric.values)) > CLEAR[0][0]:
        return
    error = fabric._error(
        lambda tensor: interface_gap(np.diag(fabric.axes.T @ tensor @ fabric.axes))
    )
    if not any(gap > max(least, errors * error) for least, errors in CLEAR):
        return
    along, across = (direction_text(fabric.axes[:, i]) for i in (0, -1))
    finding = f"lines along {along} meet {gap:.0%} less interface than along {across}"
    if result.ndim == 3 and np.diff(fabric.values, 2)[0] > 0:
        finding = f"its interface faces {across}, and {finding}"
    remedy = (
        "Check voxel_size=."
        if result.options["directions"] in ("lattice", "all")
        or "directions" in result.options.get("auto", ())
        else "If voxel_size= is right, give directions='lattice'."
    )
    yield ResultWarning(
        "anisotropic",
        gap,
        f"The medium has a direction, which the bounds ignore: {finding}.",
        remedy,
    )


def interface_gap(values: Floats) -> float:
    """How much less interface lines meet along the first axis than along the last.

    That is for the stretched isotropic medium with these values, in which the rate of crossings
    along an axis goes as one over the stretch.
    """
    if not np.isfinite(values).all():
        return np.nan
    wanted, rates = values.clip(1e-9), np.sqrt(values.clip(1e-9))
    for _ in range(8):
        squares = (octant(len(values), 256) * rates) ** 2
        found = (squares / np.sqrt(squares.sum(1, keepdims=True))).sum(0)
        rates = rates * (wanted / found * found.sum()) ** 0.6
    return float(1 - rates[0] / rates[-1])

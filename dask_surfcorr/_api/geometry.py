"""Correlation functions of exact geometry, from random lines."""

import math
from typing import Any

import numpy as np

from dask_surfcorr._api.result import Result
from dask_surfcorr._core.checks import choice, number, whole_number
from dask_surfcorr._core.provenance import Provenance, frozen
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import converted, parse_length, parse_unit
from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._geometry.crossings import FieldCutter, SphereCells, SphereColumns
from dask_surfcorr._geometry.curves import line_warnings
from dask_surfcorr._geometry.draws import MOST_BINS, Draws, RandomLines, RandomPoints
from dask_surfcorr.errors import InputError
from dask_surfcorr.models import LevelCut, Spheres
from dask_surfcorr.models._spheres import with_images


def correlate_geometry(
    model: Spheres | LevelCut,
    *,
    lines: int | None = None,
    r_max: float | str | None = None,
    bin_width: float | str | None = None,
    max_weight: float = 100,
    grazing: str = "bound",
    method: str = "lines",
    thickness: float | str | None = None,
    unit: str | None = None,
    seed: int = 0,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Fss, Fsv and S2 of spheres, disks or a level cut, without voxels.

    Random lines run through the box, parallel to each axis in turn, and a crossing of the surface
    weighs 1 / cos θ (Ma and Torquato 2018, section IV). `r` holds the centres of the bins, and
    each value is the mean over its bin. The standard errors tell how well the lines have measured
    this one configuration, and not how configurations differ.

    Parameters
    ----------
    model
        A `models.Spheres` or a `models.LevelCut`.
    lines
        The number of random lines: by default 100,000, or 10,000 for a level cut. For dilation it
        is the number of random points, by default 1,000,000.
    r_max, bin_width
        Numbers in the model's lengths or, if `unit` is given, text such as "0.5mm". The defaults
        are 4 and 1/40 of the mean diameter, or 80 and 1/2 of a level cut's step, and no more
        than 1/2 and 1/20 of the shortest side. `r_max` is rounded down to whole bins.
    max_weight
        δ: a crossing grazes if 1 / cos θ is above this. It may be infinite.
    grazing
        "bound" gives such crossings their mean weight, which has no bias. "drop" leaves them out
        as the paper does, and loses 1/δ of the area.
    method
        "lines", or "dilation": the older baseline, for spheres, which counts random points in a
        shell about the surface.
    thickness
        Of that shell. By default the bin width.
    unit
        The unit of the model's lengths, such as "um".
    seed, client, progress
        As for `correlate`.

    Returns
    -------
    Result

    References
    ----------
    Z. Ma and S. Torquato, Phys. Rev. E 98, 013307 (2018).

    Examples
    --------
    >>> disks = sc.models.overlapping_spheres((128, 128), radius=8, eta=1)
    >>> sc.correlate_geometry(disks, lines=1000).ndim
    2
    """
    size = _feature_size(model)
    box, unit = tuple(model.box), None if unit is None else parse_unit(unit)
    width = _length(bin_width, "bin_width", unit, min(size / 40, min(box) / 20))
    reach = _length(r_max, "r_max", unit, min(4 * size, min(box) / 2))
    if lines is None:
        lines = 10**6 if method == "dilation" else 10**5 if isinstance(model, Spheres) else 10**4
    common: dict[str, Any] = {
        "box": box,
        "lines": whole_number(lines, "lines", 2 * len(box)),
        "bin_width": width,
        "seed": whole_number(seed, "seed", 0),
    }
    bins = _bins(reach, width, box)
    shared: dict[str, Any] = common | {"periodic": model.periodic, "bins": bins}
    draws: Draws
    if choice(method, "method", ("lines", "dilation")) == "lines":
        if thickness is not None:
            raise InputError("thickness is for method='dilation'. Leave it out, or give that.")
        own, geometry = _weighting(max_weight, grazing), _geometry(model)
        weights = {"max_weight": own["max_weight"], "drop": grazing == "drop"}
        draws = RandomLines(geometry=geometry, batch=geometry.batch, **weights, **shared)
    else:
        if (max_weight, grazing) != (100, "bound"):
            raise InputError("Dilation has no weights. Leave out max_weight and grazing.")
        own = {"thickness": _length(thickness, "thickness", unit, width)}
        index = _dilated(model, own["thickness"])
        draws = RandomPoints(index=index, batch=index.batch, **own, **shared)
    boundary = "periodic" if model.periodic else "walls"
    options = frozen(common | own | {"r_max": bins * width, "boundary": boundary})
    if isinstance(model, Spheres):
        about = Provenance(method, len(box), unit, repr(model).strip("<>"), options)
    else:
        about = Provenance(method, len(box), unit, "a level cut", options, level=model.level)
    work = Work(method, "Measuring", Draws.measure, draws, Schedule(range(draws.groups)))
    sums = Executor(client, progress, about.source).run(work, Tally(Sums()))
    return Result._of(sums, about, list(line_warnings(sums, about)) if method == "lines" else [])


def _feature_size(model: object) -> float:
    """A diameter, or its like for a level cut."""
    if isinstance(model, LevelCut):
        return 20 * model.step
    if not isinstance(model, Spheres):
        raise InputError(
            f"The model is a {type(model).__name__}. Give a models.Spheres or a models.LevelCut, "
            "or pass voxels to correlate."
        )
    if not len(model):
        raise InputError("The model has no spheres, and so no surface. Give a larger box or eta.")
    return float(f"{2 * model.radii.mean():.12g}")  # equal spheres have a bin's edge at D exactly


def _length(value: object, name: str, unit: str | None, default: float) -> float:
    if value is None:
        return default
    length, stated = parse_length(value, name)
    if (found := converted(length, stated or unit, unit)) is None:
        raise InputError(
            f"{name} is {value!r}, but the model's lengths are not in a unit that converts to it. "
            f"Give unit, or {name} as a plain number."
        )
    return found


def _bins(r_max: float, width: float, box: tuple[float, ...]) -> int:
    if r_max > min(box) * (1 + 1e-12):
        raise InputError(
            f"r_max is {r_max:g}, more than the box's shortest side. Give at most {min(box):g}."
        )
    bins = math.floor(min(r_max / width, 1e15) + 1e-9)
    if not 2 <= bins <= MOST_BINS:
        raise InputError(
            f"r_max={r_max:g} and bin_width={width:g} make {bins} bins. "
            f"Change one of them, for 2 to {MOST_BINS} bins."
        )
    return bins


def _weighting(max_weight: float, grazing: str) -> dict[str, Any]:
    choice(grazing, "grazing", ("bound", "drop"))
    if max_weight != math.inf and number(max_weight, "max_weight") <= 1:
        raise InputError(f"max_weight is {max_weight!r}, but 1/cos θ is at least 1. Give more.")
    return {"max_weight": float(max_weight), "grazing": grazing}


def _geometry(model: Spheres | LevelCut) -> SphereColumns | FieldCutter:
    if isinstance(model, Spheres):
        return SphereColumns(*_near_box(model, 0.0), model.box)
    cutter = FieldCutter(model._along, model.box, model.periodic, model.step)
    cutter.check_step(np.random.default_rng(0))
    return cutter


def _dilated(model: Spheres | LevelCut, thickness: float) -> SphereCells:
    if not isinstance(model, Spheres):
        raise InputError("Only spheres and disks can be dilated. Use method='lines'.")
    if thickness > model.radii.min():
        raise InputError(
            f"The shell is {thickness:g} thick, more than the smallest radius. "
            f"Give a thickness well below {model.radii.min():g}."
        )
    return SphereCells(*_near_box(model, thickness / 2), model.box, thickness / 2)


def _near_box(model: Spheres, margin: float) -> tuple[Any, Any]:
    centers, radii = with_images(model, margin)
    if not len(radii):
        raise InputError(
            f"No sphere reaches into the box, which runs from the origin to {model.box}. "
            "Move the centers into it."
        )
    return centers, radii

"""The user's arguments, checked once and put in one form. No voxel is read here."""

import dataclasses
import difflib
import inspect
import itertools
import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, box_shape, whole
from dask_surfcorr._core.checks import choice, is_number, number_within, whole_number
from dask_surfcorr._core.cylinder import Cylinder
from dask_surfcorr._core.feature import declared_extras, declared_options
from dask_surfcorr._core.options import AUTO, SIDES, Options, Resources
from dask_surfcorr._core.units import VOXEL, in_voxels, parse_unit, parse_voxel_size
from dask_surfcorr._io import Volume, open_volume
from dask_surfcorr._slabs.lines import share_of_lines
from dask_surfcorr._slabs.measure import methods
from dask_surfcorr._slabs.segmentation import as_stored
from dask_surfcorr.errors import InputError

DEFAULT_R_MAX = 64
LONGEST_R_MAX = 100_000
WIDEST_SIGMA = 100
MOST_LEVELS = 4096
FEWEST_BYTES = 1000
FEWEST_LINES = 16  # along any axis
LONGEST_STEP = 1000
LARGEST_VOXEL, FLATTEST_VOXEL = 1e30, 1e4  # so that powers of a length neither overflow nor vanish


def parse_options(
    given: Mapping[str, Any], volume: Volume, mask: Cylinder | Shape | None
) -> Options:
    """`given` has every option, and `levels`."""
    method, dtype = choice(given["method"], "method", list(methods())), volume.dtype
    porosity, levels = _optional_share("porosity", given["porosity"]), _levels(given)
    plain_boolean = given["void"] is None and volume.in_memory and dtype == np.bool_
    void = _void(plain_boolean or given["void"], dtype, bool(levels) or porosity is not None)
    if levels and porosity is not None:
        raise InputError("Both level and porosity are given. Give one: porosity finds the level.")
    ignore = () if given["ignore"] is None else parse_labels("ignore", given["ignore"], dtype)
    if isinstance(void, tuple) and (both := set(void) & set(ignore)):
        raise InputError(f"{sorted(both)} is both void and ignored. Take it out of one of the two.")
    voxel_size, unit = parse_scale(given["voxel_size"], given["unit"], volume)
    _require_usable(voxel_size)
    region = _region(given["region"], volume.shape)
    sigma, missing = given["smoothing_sigma"], given["missing_chunks"]
    if sigma is None:
        sigma = 0 if void in SIDES else methods()[method].label_smoothing
    if missing is not None:
        choice(missing, "missing_chunks", ("error", "fill"))
    options = Options(
        void=void,
        ignore=ignore,
        levels=levels,
        porosity=porosity,
        r_max=_r_max(given["r_max"], box_shape(region), voxel_size, unit),
        voxel_size=voxel_size,
        unit=unit,
        boundary=choice(given["boundary"], "boundary", ("walls", "periodic")),
        method=method,
        max_weight=number_within(given["max_weight"], "max_weight", 1, math.inf),
        smoothing_sigma=number_within(sigma, "smoothing_sigma", 0, WIDEST_SIGMA),
        mask=mask,
        region=region,
        precision=_optional_share("precision", given["precision"]),
        missing_chunks=missing,
        extras=_extras(given["extras"]),
        seed=whole_number(given["seed"], "seed", 0),
    )
    for name, option in declared_options().items():
        if option.parse:
            options = options.updated(**{name: option.parse(given[name], options)})
    refuse_conflicts(options)
    return options


def refuse_conflicts(options: Options) -> None:
    declared = (option for option in declared_options().values() if option.conflicts)
    stated = (option for option in declared if option.of(options) not in (option.default, ()))
    conflicts = [conflict for option in stated for conflict in option.conflicts]
    conflicts += [conflict for name in options.extras for conflict in declared_extras()[name]]
    for conflict in conflicts:
        if conflict.applies(options):
            raise InputError(conflict.message)


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """Refuses what is no option."""
    defaults = {name: option.default for name, option in declared_options().items()}
    for name in options.keys() - defaults.keys():
        close = difflib.get_close_matches(name, defaults, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"Use any of {', '.join(defaults)}."
        if name in inspect.signature(open_volume).parameters:
            remedy = f"Pass open_volume(source, {name}=...) as the source."
        raise InputError(f"There is no option {name}. {remedy}")
    return defaults | dict(options)


def parse_resources(given: Mapping[str, Any]) -> Resources:
    stated = {field.name: given[field.name] for field in dataclasses.fields(Resources)}
    stated["task_memory"] = parse_bytes(stated["task_memory"])
    return Resources(**stated)


def parse_bytes(value: Any) -> int | None:
    import dask.utils

    try:
        count = dask.utils.parse_bytes(value) if isinstance(value, str) else value
    except (ValueError, IndexError):
        count = 0
    if value is not None and not (is_number(count) and FEWEST_BYTES <= count < math.inf):
        raise InputError(f"task_memory is {value!r}. Give bytes, or text such as '512MB' or '2GB'.")
    return None if value is None else int(count)


def is_auto(level: Any) -> bool:
    return level is None or (isinstance(level, str) and level.lower() == AUTO)


def _levels(given: Mapping[str, Any]) -> tuple[float | str, ...]:
    stated, levels = not is_auto(given["level"]), given["levels"]
    if levels is None and stated:
        return (_level(given["level"]),)
    if levels is None:
        is_side = isinstance(given["void"], str) and given["void"] in SIDES
        return (AUTO,) if is_side and given["porosity"] is None else ()
    if stated or given["porosity"] is not None:
        raise InputError("A sweep takes its levels from levels=. Leave out level and porosity.")
    if not isinstance(levels, Iterable) or isinstance(levels, str):
        raise InputError(f"levels is {levels!r}. Give a list of one level or more.")
    if not 1 <= len(listed := list(itertools.islice(levels, MOST_LEVELS + 1))) <= MOST_LEVELS:
        count = "too many values" if listed else "no value"
        raise InputError(f"levels has {count}. Give a list of 1 to {MOST_LEVELS} levels.")
    return tuple(map(_level, listed))


def _optional_share(name: str, value: Any) -> float | None:
    if value is not None and not (is_number(value) and 0 < value < 1):
        raise InputError(f"{name} is {value!r}. Give a fraction between 0 and 1, such as 0.05.")
    return None if value is None else float(value)


def _level(value: Any) -> float | str:
    if isinstance(value, str) and value.lower() == "otsu":
        return "otsu"
    if not is_number(value) or not math.isfinite(value):
        raise InputError(f"level is {value!r}. Give a finite number or 'otsu', or leave it out.")
    return float(value)


def parse_labels(name: str, value: Any, dtype: np.dtype[Any]) -> tuple[float, ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    labels = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(label, Real | np.bool_) for label in labels):
        sides = ", or for grey input 'below' or 'above'" if name == "void" else ""
        raise InputError(f"{name} is {value!r}. Give a label or a list of labels{sides}.")
    whole_or_not = (int(x) if float(x).is_integer() else float(x) for x in labels)
    return tuple(sorted({as_stored(label, dtype) for label in whole_or_not}))


def _void(value: Any, dtype: np.dtype[Any], has_level: bool) -> tuple[float, ...] | str | None:
    is_side = isinstance(value, str) and value in SIDES
    if has_level and not is_side:
        raise InputError(
            f"A level or porosity is given, but void is {value!r}. Say on which side of the level "
            "the void lies: void='below' or void='above'."
        )
    if is_side or value is None:
        return str(value) if is_side else None
    if not (labels := parse_labels("void", value, dtype)):
        raise InputError("void is an empty list. Give the void's label, or several.")
    return labels


def parse_scale(size: object, unit: Any, volume: Volume) -> tuple[tuple[float, ...], str | None]:
    if size is not None:
        sizes, stated = parse_voxel_size(size, unit, volume.ndim)
        return sizes, stated or volume.unit or (VOXEL if min(sizes) == 1 else None)
    default = volume.unit if volume.voxel_size else VOXEL
    return volume.voxel_size or (1.0,) * volume.ndim, default if unit is None else parse_unit(unit)


def _require_usable(sizes: tuple[float, ...]) -> None:
    least, most = min(sizes), max(sizes)
    if least < 1 / LARGEST_VOXEL or most > min(LARGEST_VOXEL, FLATTEST_VOXEL * least):
        raise InputError(
            f"The voxel size is {sizes}. Give a voxel_size from {1 / LARGEST_VOXEL:g} to "
            f"{LARGEST_VOXEL:g}, with no side over {FLATTEST_VOXEL:g} times another."
        )


def _region(region: Any, shape: Shape) -> Box:
    if region is None:
        return whole(shape)
    sides = tuple(region) if isinstance(region, tuple | list) else (region,)
    if len(sides) > len(shape) or not all(
        isinstance(side, slice)
        and side.step in (None, 1)
        and all(end is None or isinstance(end, Integral) for end in (side.start, side.stop))
        for side in sides
    ):
        raise InputError(
            f"region is {region!r}. Give up to {len(shape)} slices without a step, "
            "such as np.s_[100:500, :, 20:]."
        )
    sides += (slice(None),) * (len(shape) - len(sides))
    box = tuple(slice(*side.indices(n)[:2]) for side, n in zip(sides, shape, strict=True))
    if min(box_shape(box)) < 2:
        raise InputError(
            f"region {region!r} leaves fewer than 2 voxels along an axis of the shape {shape}. "
            "Widen it, or for one slice pass open_volume(source)[index] as the source."
        )
    return box


def _r_max(value: object, shape: Shape, sizes: tuple[float, ...], unit: str | None) -> int:
    if value is None:
        longest = max(n * size / min(sizes) for n, size in zip(shape, sizes, strict=True))
        return min(DEFAULT_R_MAX, int(longest / 2 + 1e-9))
    length = in_voxels(value, "r_max", min(sizes), unit)
    if not 1 <= length + 1e-9 < LONGEST_R_MAX + 1:
        raise InputError(
            f"r_max {value!r} is {length:g} voxels. Give from 1 to {LONGEST_R_MAX} voxels, or a "
            "length with its unit, such as '0.5mm'."
        )
    return int(length + 1e-9)


def _extras(value: Any) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    listed = list(value) if several else [] if value is None else [value]
    return tuple(sorted({choice(name, "An extra", list(declared_extras())) for name in listed}))


def parse_line_step(given: Any, options: Options) -> int:
    step, shape = whole_number(given, "line_step", 1), options.shape
    if not leaves_lines(step, shape):
        longest = max(n for n in range(1, LONGEST_STEP + 1) if leaves_lines(n, shape))
        raise InputError(
            f"line_step={step} leaves too few lines across a sample of the shape {shape}. Give a "
            f"line_step of at most {longest}."
        )
    return step


def leaves_lines(step: int, shape: Shape) -> bool:
    lines = math.prod(sorted(shape)[:-1])
    return step == 1 or (
        step <= LONGEST_STEP and lines * share_of_lines(step, len(shape)) >= FEWEST_LINES
    )

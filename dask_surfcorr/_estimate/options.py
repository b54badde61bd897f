"""The arguments that decide a result, checked and put in one form. No voxel is read here."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from dask_surfcorr._core.boxes import Box, Shape, box_shape, whole
from dask_surfcorr._core.units import (
    METRES,
    VOXEL,
    convert_length,
    parse_length,
    parse_unit,
    parse_voxel_size,
)
from dask_surfcorr._estimate.phases import as_stored
from dask_surfcorr.errors import InputError

SIDES = ("below", "above")
THREE_POINT = ("fssv", "fsvv")
RUNS = ("chord_length", "lineal_path")
DEFAULT_R_MAX = 64
LONGEST_R_MAX = 100_000
WIDEST_SIGMA = 100


@dataclass(frozen=True)
class Options:
    void: tuple[float, ...] | str | None  # labels or a side; None is refused once labels are seen
    ignore: tuple[float, ...]
    levels: tuple[float | str, ...]  # numbers or "otsu"; several in a sweep
    porosity: float | None
    r_max: int  # in voxels of the finest axis
    voxel_size: tuple[float, ...]
    unit: str | None
    boundary: str
    method: str
    max_weight: float
    smoothing_sigma: float
    region: Box
    precision: float | None
    missing_chunks: str | None
    extras: tuple[str, ...]
    seed: int

    @property
    def grey(self) -> bool:
        return self.void in SIDES

    @property
    def labels(self) -> tuple[float, ...]:
        return self.void if isinstance(self.void, tuple) else ()

    @property
    def needs_histogram(self) -> bool:
        if self.grey:
            return self.porosity is not None or "otsu" in self.levels
        return self.smoothing_sigma > 0

    @property
    def shape(self) -> Shape:
        return box_shape(self.region)


def parse_options(
    given: Mapping[str, Any],
    levels: Sequence[object],
    shape: Shape,
    dtype: np.dtype[Any],
    file_scale: tuple[tuple[float, ...] | None, str | None],
) -> Options:
    """`given` has every argument of `correlate`, and `file_scale` a voxel size and a unit."""
    method = _choice("method", given["method"], ("refined", "paper"))
    porosity = _optional_share("porosity", given["porosity"])
    cuts = tuple(_level(level) for level in levels)
    void = _void(given["void"], dtype, has_level=bool(cuts) or porosity is not None)
    if cuts and porosity is not None:
        raise InputError("Both level and porosity are given. Give one: porosity finds the level.")
    ignore = () if given["ignore"] is None else _labels("ignore", given["ignore"], dtype)
    if isinstance(void, tuple) and (both := set(void) & set(ignore)):
        raise InputError(f"{sorted(both)} is both void and ignored. Take it out of one of the two.")
    voxel_size, unit = _scale(given["voxel_size"], given["unit"], *file_scale, len(shape))
    region = _region(given["region"], shape)
    sigma, missing = given["smoothing_sigma"], given["missing_chunks"]
    if sigma is None:
        sigma = 1 if method == "paper" and void not in SIDES else 0
    seed = given["seed"]
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    return Options(
        void=void,
        ignore=ignore,
        levels=cuts,
        porosity=porosity,
        r_max=_r_max(given["r_max"], box_shape(region), voxel_size, unit),
        voxel_size=voxel_size,
        unit=unit,
        boundary=_choice("boundary", given["boundary"], ("walls", "periodic")),
        method=method,
        max_weight=_number("max_weight", given["max_weight"], 1, math.inf),
        smoothing_sigma=_number("smoothing_sigma", sigma, 0, WIDEST_SIGMA),
        region=region,
        precision=_optional_share("precision", given["precision"]),
        missing_chunks=None
        if missing is None
        else _choice("missing_chunks", missing, ("error", "fill")),
        extras=_extras(given["extras"], method),
        seed=int(seed),
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _choice(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Give {' or '.join(map(repr, choices))}.")
    return value


def _number(name: str, value: Any, least: float, most: float) -> float:
    if not _is_number(value) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}. Give a number from {least} to {most}.")
    return float(value)


def _optional_share(name: str, value: Any) -> float | None:
    if value is not None and not (_is_number(value) and 0 < value < 1):
        raise InputError(f"{name} is {value!r}. Give a fraction between 0 and 1, such as 0.05.")
    return None if value is None else float(value)


def _level(value: Any) -> float | str:
    if isinstance(value, str) and value.lower() == "otsu":
        return "otsu"
    if not _is_number(value) or not math.isfinite(value):
        raise InputError(f"level is {value!r}. Give a finite number, or 'otsu'.")
    return float(value)


def _labels(name: str, value: Any, dtype: np.dtype[Any]) -> tuple[float, ...]:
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
    if is_side and not has_level:
        raise InputError(f"void={value!r} needs a level. Give level=NUMBER, 'otsu', or porosity=.")
    if is_side or value is None:
        return str(value) if is_side else None
    if not (labels := _labels("void", value, dtype)):
        raise InputError("void is an empty list. Give the void's label, or several.")
    return labels


def _scale(
    size: object, unit: Any, file_size: tuple[float, ...] | None, file_unit: str | None, ndim: int
) -> tuple[tuple[float, ...], str | None]:
    if size is not None:
        sizes, stated = parse_voxel_size(size, unit, ndim)
        return sizes, stated or file_unit or (VOXEL if min(sizes) == 1 else None)
    default = file_unit if file_size else VOXEL
    return file_size or (1.0,) * ndim, default if unit is None else parse_unit(unit)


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
    length, stated = parse_length(value, "r_max")
    if stated not in (None, VOXEL):
        if unit not in METRES:
            raise InputError(
                f"r_max is {value!r}, but the voxels have no size in a unit of length. "
                "Give voxel_size and unit, or r_max as a number of voxels."
            )
        length = convert_length(length, stated, unit) / min(sizes)
    if not 1 <= length + 1e-9 < LONGEST_R_MAX + 1:
        raise InputError(
            f"r_max {value!r} is {length:g} voxels. Give from 1 to {LONGEST_R_MAX} voxels, or a "
            "length with its unit, such as '0.5mm'."
        )
    return int(length + 1e-9)


def _extras(value: Any, method: str) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    listed = list(value) if several else [] if value is None else [value]
    names = tuple(sorted({_choice("An extra", name, THREE_POINT + RUNS) for name in listed}))
    if method == "paper" and set(names) & set(THREE_POINT):
        raise InputError("The three-point functions need method='refined'. Leave method out.")
    return names

"""The arguments `blur` and `target_blur`, and what they cannot be combined with."""

import re
from typing import Any

from dask_surfcorr._core.options import AUTO, Conflict, Option, Options, number_or_text
from dask_surfcorr._core.units import METRES, in_voxels, parse_length
from dask_surfcorr._sample.optics import SHARPEST
from dask_surfcorr.errors import InputError

from .ladder import WIDEST_REACH

WIDEST_TARGET = WIDEST_REACH / 2


def finds_level(options: Options) -> bool:
    """Whether the cut is the scan's own, for one void."""
    return options.levels == (AUTO,) and not options.phases


def is_corrected(options: Options) -> bool:
    return BLUR.of(options) is not None or (finds_level(options) and options.method == "refined")


def _blur(value: Any, options: Options) -> float | str | None:
    if value is None:
        return None
    if isinstance(value, str) and value.lower() == AUTO:
        return AUTO
    if (blur := _voxels(value, "blur", options)) < SHARPEST - 0.005:
        raise InputError(
            f"blur is {blur:.3g} voxels, but it includes the voxel's own width, so it is at least "
            f"{SHARPEST:.2f}. Give that or more, or 'auto'; or leave it out for no correction."
        )
    return blur


def _target(value: Any, options: Options) -> float:
    target = _voxels(value or 0, "target_blur", options)
    if target and not is_corrected(options):
        raise InputError(
            "target_blur is for a grey scan that is corrected. Give void='below' or 'above' "
            "without a level, or give blur='auto' too."
        )
    if target > WIDEST_TARGET:
        raise InputError(
            f"target_blur is {target:.3g} voxels. Give at most {WIDEST_TARGET:g}, or bin the scan."
        )
    return target


def _voxels(value: Any, name: str, options: Options) -> float:
    if not isinstance(value, bool) and re.fullmatch(r"0\.?0*\s*[^\d.\s]*", str(value)):
        return 0.0
    try:
        unit = parse_length(value, name)[1]
    except InputError as error:
        raise InputError(f"{error} Or give {AUTO if name == 'blur' else 0!r}.") from None
    voxels = in_voxels(value, name, min(options.voxel_size), options.unit)
    return round(voxels, 9) if unit in METRES else voxels


_CONFLICTS = (
    Conflict(
        "segmented input",
        lambda options: not options.grey,
        "A segmented scan cannot be corrected for its blur: what the threshold took, and what "
        "noise added, cannot be told from labels. Give the grey scan, with void='below' or "
        "'above'.",
    ),
    Conflict(
        "porosity",
        lambda options: options.porosity is not None,
        "Both blur and porosity are given. The correction finds the porosity from the phases' "
        "grey levels, so leave porosity out.",
    ),
    Conflict(
        "a sweep",
        lambda options: len(options.levels) > 1,
        "A corrected result is cut midway between the phases, so a sweep would give the same "
        "at every level. Use correlate, whose systematic() covers the level, or omit blur.",
    ),
    Conflict(
        "method='paper'",
        lambda options: options.method != "refined",
        "The correction for blur needs method='refined'. Leave method out.",
    ),
)
# Both are kept in voxels of the finest axis.
BLUR = Option(
    "blur",
    None,
    "The scanner's σ, or auto. It corrects a stated level too.",
    "SIGMA",
    parse=_blur,
    conflicts=_CONFLICTS,
    from_text=number_or_text,
)
TARGET_BLUR = Option(
    "target_blur", 0, "The blur to correct to.", "SIGMA", parse=_target, from_text=number_or_text
)

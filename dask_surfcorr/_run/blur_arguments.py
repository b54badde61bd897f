"""The arguments `blur` and `target_blur`, and what they cannot be combined with."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dask_surfcorr._core.options import Options
from dask_surfcorr._core.units import METRES, VOXEL, convert_length, parse_length
from dask_surfcorr._scan.edge_fit import SHARPEST
from dask_surfcorr._scan.trust import WIDEST_REACH
from dask_surfcorr.errors import InputError

AUTO = "auto"
WIDEST_TARGET = WIDEST_REACH / 2


def with_blur(options: Options, given: Mapping[str, Any]) -> Options:
    blur, target = given.get("blur"), _voxels(given.get("target_blur") or 0, "target_blur", options)
    if blur is None:
        if target:
            raise InputError(
                "target_blur needs the scanner's own blur. Give blur='auto' too, or its σ."
            )
        return options
    if isinstance(blur, str) and blur.lower() == AUTO:
        blur = AUTO
    elif (blur := _voxels(blur, "blur", options)) < SHARPEST - 0.005:
        raise InputError(
            f"blur is {blur:.3g} voxels, but it includes the voxel's own width, so it is at least "
            f"{SHARPEST:.2f}. Give that or more, or 'auto'; or leave it out for no correction."
        )
    if target > WIDEST_TARGET:
        raise InputError(
            f"target_blur is {target:.3g} voxels. Give at most {WIDEST_TARGET:g}, or bin the scan."
        )
    if reason := _conflict(options):
        raise InputError(reason)
    return replace(options, blur=blur, target_blur=target)


def _conflict(options: Options) -> str | None:
    if not options.grey:
        return (
            "A segmented scan cannot be corrected for its blur: what the threshold took, and what "
            "noise added, cannot be told from labels. Give the grey scan, with level='otsu' and "
            "void='below' or 'above'."
        )
    if options.porosity is not None:
        return (
            "Both blur and porosity are given. The correction finds the porosity from the phases' "
            "grey levels, so give level='otsu' in place of porosity."
        )
    if len(options.levels) > 1:
        return (
            "A corrected result is cut midway between the phases, so a sweep would give the same "
            "at every level. Use correlate, whose systematic() covers the level, or omit blur."
        )
    if options.method != "refined":
        return "The correction for blur needs method='refined'. Leave method out."
    return None


def _voxels(value: Any, name: str, options: Options) -> float:
    if not isinstance(value, bool) and re.fullmatch(r"0\.?0*\s*[^\d.\s]*", str(value)):
        return 0.0
    try:
        length, unit = parse_length(value, name)
    except InputError as error:
        raise InputError(f"{error} Or give {AUTO if name == 'blur' else 0!r}.") from None
    if unit in (None, VOXEL):
        return float(length)
    if options.unit not in METRES:
        raise InputError(
            f"{name} is {value!r}, but the voxels have no size in a unit of length. "
            f"Give voxel_size and unit, or {name} as a number of voxels."
        )
    return round(convert_length(length, unit, options.unit) / min(options.voxel_size), 9)

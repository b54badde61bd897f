"""Which DICOM images make one volume, in what order, and how far apart."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._io.formats.dicom_frames import Frame
from dask_surfcorr._io.stored import choose_dataset
from dask_surfcorr.errors import InputError

_UNEVEN = 0.3  # of a step: positions are rounded, but a missing slice doubles a gap


class Ordered(NamedTuple):
    frames: list[Frame]
    step: float | None  # in mm
    axes: Floats | None = None  # the directions of the three axes
    notes: tuple[str, ...] = ()


def choose_series(
    name: str, frames: list[Frame], wanted: str | None
) -> tuple[str, list[Frame], tuple[str, ...]]:
    """Its name as a dataset, its frames, and notes."""
    # Some programs give every slice an identifier of its own.
    by_identifier = len({frame.series[0] for frame in frames}) < len(frames)
    groups = defaultdict(list)
    for frame in frames:
        facing = tuple(round(cosine, 2) + 0.0 for cosine in frame.orientation)
        groups[frame.series[0] * by_identifier, frame.series[1], facing].append(frame)
    series = dict[str, list[Frame]]()
    for (_, number, _), group in groups.items():
        series[number if number and number not in series else f"{number}@{len(series)}"] = group
    stacks = [key for key, group in series.items() if len(group) > 1]
    if wanted is None and len(series) > len(stacks) == 1:
        others = [group[0].name for group in series.values() if len(group) == 1]
        note = f"Images of other series or orientations are left out: {', '.join(others[:5])}."
        return stacks[0], series[stacks[0]], (note,)
    described = {
        key: f"{(len(group), *group[0].pixels.shape[:2])} {group[0].series[2]}".strip()
        for key, group in series.items()
    }
    key = choose_dataset(name, described, wanted)
    return key, series[key], ()


def in_order(name: str, frames: list[Frame]) -> Ordered:
    if len(frames) == 1:
        return Ordered(frames, None)
    positions = {frame.position for frame in frames}
    if () in positions or len(positions) == 1:
        return _by_number(name, frames)
    along_row, along_column = np.reshape(frames[0].orientation or (1, 0, 0, 0, 1, 0), (2, 3))
    normal = np.cross(along_row, along_column)
    frames = sorted(frames, key=lambda frame: float(normal @ frame.position))
    places = np.array([frame.position for frame in frames])
    depths = places @ normal / np.linalg.norm(normal)
    step = _even_step(name, frames, depths, "mm")
    # Rounded positions must not make cubes unequal.
    step = next((x for x in frames[0].pixels.spacing if abs(x - step) < 1e-4 * step), step)
    return Ordered(frames, step, np.array([places[-1] - places[0], along_column, along_row]))


def _by_number(name: str, frames: list[Frame]) -> Ordered:
    step = abs(frames[0].stated_step[0]) if frames[0].stated_step else None
    if len({frame.name for frame in frames}) == 1:
        return Ordered(frames, step)
    numbers, basis = [(*frame.instance, 0)[0] for frame in frames], "instance numbers"
    if len(set(numbers)) == 1:
        numbers = [int(["0", *re.findall("[0-9]+", frame.name)][-1]) for frame in frames]
        basis = "names"
    order = np.argsort(numbers, kind="stable")
    frames = [frames[at] for at in order]
    stride = _even_step(name, frames, np.array(numbers, float)[order], f"in their {basis}")
    note = (
        f"The DICOM slices state no positions, so they are ordered by their {basis}. "
        "Check the voxel size along axis 0."
    )
    return Ordered(frames, step if stride == 1 else None, notes=(note,))


def _even_step(name: str, frames: list[Frame], depths: Floats, unit: str) -> float:
    gaps, step = np.diff(depths), (depths[-1] - depths[0]) / (len(depths) - 1)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    at = int(np.argmin(gaps) if gaps.min() == 0 else np.argmax(np.abs(gaps - usual)))
    pair = " and ".join(f.name + f" (frame {f.number})" * (f.number > 0) for f in frames[at:][:2])
    if not gaps.min() > 0:
        raise InputError(
            f"Two slices of {name} lie at one place: {pair}. Move the copies, or export one "
            "time point."
        )
    drift = np.abs(depths - depths[0] - step * np.arange(len(depths))).max()
    if abs(gaps[at] - usual) > _UNEVEN * usual or drift > 2 * _UNEVEN * step:
        raise InputError(
            f"The slices of {name} are not evenly spaced: {pair} are {gaps[at]:.6g} {unit} apart, "
            f"and most are {usual:.6g}. Restore what is missing, or resample the scan."
        )
    return float(f"{step:.7g}")

"""Which files in a folder are the slices of one scan, and in what order."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

from dask_surfcorr.errors import InputError

_NUMBER = re.compile(r"[0-9]+")
_FEWEST_TO_SHOW_A_STEP = 5


def find_series(names: Sequence[str], folder: str) -> tuple[list[str], tuple[str, ...]]:
    """The one numbered series among the names, in order, and notes. Empty if there is none."""
    groups = defaultdict(list)
    for name in names:
        groups[_pattern(name)].append(name)
    series = {key: group for key, group in groups.items() if len(group) > 1 and "*" in key}
    if not series:
        return [], ()
    if len(series) > 1:
        listed = ", ".join(f"{key} ({len(group)} files)" for key, group in list(series.items())[:8])
        raise InputError(
            f"{folder} holds several series of slices: {listed}. "
            f"Give the pattern of one, in quotes, as in '{folder}/{next(iter(series))}'."
        )
    (chosen,) = series.values()
    ordered, notes = _in_order(chosen, folder)
    if others := sorted(set(names) - set(chosen)):
        listed = ", ".join(others[:5]) + ", ..." * (len(others) > 5)
        notes += (f"These images are not named like the slices, and are left out: {listed}.",)
    return ordered, notes


def _pattern(name: str) -> str:
    name = re.sub(r"\.tiff$", ".tif", re.sub(r"\.jpeg$", ".jpg", name.lower()))
    return re.sub(r" *[0-9]+ *", "*", name)


def _in_order(names: list[str], folder: str) -> tuple[list[str], tuple[str, ...]]:
    rows = sorted((tuple(map(int, _NUMBER.findall(name))), name) for name in names)
    columns = zip(*(numbers for numbers, _ in rows), strict=True)
    varying = [column for column in columns if len(set(column)) > 1]
    ordered = [name for _, name in rows]
    # The first number that varies must tell the slices apart. Others may be positions or times.
    numbers = varying[0] if varying else (0,) * len(rows)
    steps = [b - a for a, b in itertools.pairwise(numbers)]
    if 0 in steps:
        at = steps.index(0)
        raise InputError(
            f"The order of the slices in {folder} is unclear: see {ordered[at]}, "
            f"{ordered[at + 1]} and {ordered[-1]}. Give a pattern that matches one series."
        )
    step = min(steps) if len(names) >= _FEWEST_TO_SHOW_A_STEP else 1
    for at, gap in enumerate(steps):
        if gap != step:
            raise InputError(
                f"Slice {numbers[at] + step} is missing from {folder}: {ordered[at]} is followed "
                f"by {ordered[at + 1]}. Restore it, or give a pattern for one unbroken run."
            )
    note = f"The slices are numbered in steps of {step}. Check the voxel size along axis 0."
    return ordered, (note,) if step > 1 else ()

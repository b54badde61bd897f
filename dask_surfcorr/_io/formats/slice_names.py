"""Which files in a folder are the slices of one scan, and in what order."""

import glob
import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from dask_surfcorr.errors import InputError

_NUMBER = re.compile(r"[0-9]+")
_FEWEST_TO_SHOW_A_STEP = 5


def group_series(names: Sequence[str]) -> list[list[str]]:
    """The groups of names that differ only in their numbers, longest first."""
    groups = defaultdict(list)
    for name in names:
        plain = re.sub(r"\.tiff$", ".tif", re.sub(r"\.jpeg$", ".jpg", name.lower()))
        groups[tuple(re.split(r" *[0-9]+ *", plain))].append(name)
    series = [group for key, group in groups.items() if len(group) > 1 and len(key) > 1]
    return sorted(series, key=len, reverse=True)


def pattern_for(series: Sequence[str]) -> str:
    """A pattern that matches these names, and as few others as it can."""
    pattern = ""
    parts = zip(*(re.split("([0-9]+)", name) for name in series), strict=True)
    for at, spellings in enumerate(parts):
        if len(lower := {spelling.lower() for spelling in spellings}) == 1:
            pattern += glob.escape(spellings[0])
        elif at % 2:
            pattern += "[0-9]*"
        else:
            pattern += glob.escape(common_start(lower)) + "*"
    return pattern


def common_start(names: Collection[str]) -> str:
    pairs = zip(min(names), max(names), strict=False)
    return "".join(a for a, _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))


def counted_word(series: Sequence[str]) -> str:
    """The letters before the first number that varies, such as 'ch' or 'slice'."""
    before = common_start([name.lower() for name in series])
    return re.split("[^a-z]", before.rstrip("0123456789").rstrip("_- "))[-1]


def in_order(names: Sequence[str], folder: str) -> tuple[list[str], int]:
    """The names of a series, and the step between their numbers."""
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
            f"{ordered[at + 1]} and {ordered[-1]}. {_way_out(ordered, varying, folder)}."
        )
    step = min(steps) if len(names) >= _FEWEST_TO_SHOW_A_STEP else 1
    for at, gap in enumerate(steps):
        if gap != step:
            raise InputError(
                f"Slice {numbers[at] + step} is missing from {folder}: {ordered[at]} is followed "
                f"by {ordered[at + 1]}. Restore it, or give a pattern for one unbroken run."
            )
    return ordered, step


def _way_out(ordered: list[str], varying: list[tuple[int, ...]], folder: str) -> str:
    """Of several numbers that vary, the one with the most values counts the slices."""
    rows = list(zip(*varying, strict=True))
    if len(set(rows)) < len(ordered):
        return "Move the files whose numbers repeat to another folder"
    counter = max(range(len(varying)), key=lambda column: len(set(varying[column])))
    others = [row[:counter] + row[counter + 1 :] for row in rows]
    one = [name for name, rest in zip(ordered, others, strict=True) if rest == others[0]]
    return f"Give a pattern that matches one series, in quotes, as in '{folder}/{pattern_for(one)}'"

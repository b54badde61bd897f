"""The arguments of a run with several phases, and what they cannot be combined with."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.options import AUTO, Conflict, Option, Options, items_in
from dask_surfcorr._io import Volume
from dask_surfcorr._sample.arguments import is_auto, parse_labels
from dask_surfcorr.errors import InputError

MOST_PHASES = 8
EXAMPLE = "phases={'pore': 0, 'binder': 1, 'particle': [2, 3]}"
Named = tuple[tuple[str, tuple[float, ...]], ...]


def phase_arguments(given: Mapping[str, Any], volume: Volume) -> dict[str, Any]:
    """The run reads what any phase holds: all their labels, or the grey values and their levels."""
    if given["phases"] is None:
        return {}
    if given["void"] is not None:
        raise InputError("Each phase is the void of its own result. Leave void out.")
    if given["porosity"] is not None:
        raise InputError("A porosity fixes only one level. Give levels= instead.")
    names, levels = _names(given["phases"]), _levels(given)
    stated = given["phases"] if isinstance(given["phases"], Mapping) else None
    if levels is not None or stated is None:
        found = None if levels is None or (len(levels) == 1 and is_auto(levels[0])) else levels
        return {"phases": _classes(names, stated), "void": "below", "level": None, "levels": found}
    phases = _labelled(stated, volume)
    return {"phases": phases, "void": [label for _, labels in phases for label in labels]}


def _names(phases: Any) -> list[str]:
    several = isinstance(phases, Iterable) and not isinstance(phases, str | set | frozenset)
    names = list(itertools.islice(phases, MOST_PHASES + 1)) if several else []
    if not 2 <= len(names) <= MOST_PHASES:
        raise InputError(f"phases is {phases!r:.80}. Name 2 to {MOST_PHASES}, as in {EXAMPLE}.")
    is_name = (isinstance(name, str) and name.strip() and name.isprintable() for name in names)
    if not all(is_name) or len(set(names)) < len(names):
        raise InputError(f"Each phase needs a name of its own, in text, as in {EXAMPLE}.")
    return [str(name) for name in names]


def _levels(given: Mapping[str, Any]) -> Any:
    level = None if is_auto(given["level"]) else given["level"]
    if level is not None and given["levels"] is not None:
        raise InputError("Both level and levels are given. Give levels alone.")
    levels = level if given["levels"] is None else given["levels"]
    single = isinstance(levels, str) or not isinstance(levels, Iterable)
    return (
        levels
        if levels is None
        else [levels]
        if single
        else [*itertools.islice(levels, MOST_PHASES)]
    )


def _classes(names: list[str], stated: Mapping[str, Any] | None) -> Named:
    """A grey phase's one label is its place from the darkest."""
    places = list(range(len(names))) if stated is None else list(stated.values())
    if not all(isinstance(x, int | np.integer) for x in places) or set(places) != {
        *range(len(names))
    }:
        raise InputError(
            "With levels, list the phases from dark to bright, as in phases=['pore', 'binder', "
            "'particle'], or number them so from 0."
        )
    return tuple((name, (int(place),)) for name, place in zip(names, places, strict=True))


def _labelled(stated: Mapping[str, Any], volume: Volume) -> Named:
    phases = {str(name): parse_labels(name, x, volume.dtype) for name, x in stated.items()}
    for name, labels in phases.items():
        if not labels:
            raise InputError(f"The phase {name!r} has no label. Give it one, or leave it out.")
    for one, other in itertools.combinations(phases, 2):
        if both := sorted(set(phases[one]) & set(phases[other])):
            raise InputError(
                f"Both {one!r} and {other!r} have the label {both[0]}. Give it to one."
            )
    return tuple(phases.items())


def _from_text(words: Sequence[str]) -> dict[str, list[Any]] | list[str]:
    parts = [word.partition("=") for word in words]
    if not any(sign for _, sign, _ in parts):
        return list(words)
    if len({name for name, _, _ in parts}) < len(parts):
        raise InputError("A phase is named twice. List its labels together, as in nmc=1,2.")
    return {name: items_in(labels) for name, _, labels in parts}


def _phases(names: Named | None, options: Options) -> Named:
    if not (names and (levels := options.levels)):
        return names or ()
    numbers = len(levels) == len(names) - 1 and "otsu" not in levels
    if levels not in (("otsu",), (AUTO,)) and not (
        numbers and all(float(a) < float(b) for a, b in itertools.pairwise(levels))
    ):
        raise InputError(
            f"levels is {list(levels)}. For {len(names)} phases give {len(names) - 1} rising "
            "grey levels, or 'otsu'."
        )
    return names


PHASES = Option(
    "phases",
    None,
    "",
    parse=_phases,
    conflicts=(
        Conflict(
            "map_store",
            lambda options: options["map_store"],
            "A stored map is of one void. Leave map_store out, or use correlate.",
        ),
        Conflict(
            "blur",
            lambda options: options["blur"] or options["target_blur"],
            "The correction for blur models two phases. Leave blur out, or use correlate.",
        ),
        Conflict(
            "method='paper'",
            lambda options: options.method != "refined",
            "Several phases need method='refined'. Leave method out.",
        ),
        Conflict(
            "smoothing_sigma, on labels",
            lambda options: options.smoothing_sigma and not options.grey,
            "Labels that are smoothed one by one would overlap. Leave smoothing_sigma out, or "
            "give the grey scan with levels.",
        ),
    ),
    from_text=_from_text,
)

"""The arguments of a run with several phases, and what they cannot be combined with."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._io.glance import looks_grey
from dask_surfcorr._measures.phases.meters import unnamed_labels
from dask_surfcorr._measures.recipe import Recipe
from dask_surfcorr._measures.registry import extras
from dask_surfcorr._run.arguments import parse_labels
from dask_surfcorr._run.labels import values_inside
from dask_surfcorr._run.opening import open_sample
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr.errors import InputError

MOST_PHASES = 8
EXAMPLE = "phases={'pore': 0, 'binder': 1, 'particle': [2, 3]}"
_FOR_TWO_PHASES = {
    "void": "Each phase is the void of its own result. Leave void out.",
    "porosity": "A porosity fixes only one level. Give levels= instead.",
    "map_store": "A stored map is of one void. Leave map_store out, or use correlate.",
    "blur": "The correction for blur models two phases. Leave blur out, or use correlate.",
    "target_blur": "The correction for blur models two phases. Leave target_blur out.",
}


def open_phases(source: Any, given: Mapping[str, Any]) -> Sample:
    """`given` has `correlate`'s arguments, `phases` and `levels`. No voxel is read."""
    for name, reason in _FOR_TWO_PHASES.items():
        if given[name] is not None and (name != "target_blur" or given[name]):
            raise InputError(reason)
    if given["method"] == "paper":
        raise InputError("Several phases need method='refined'. Leave method out.")
    names, levels = _names(given["phases"]), _levels(given)
    stated = given["phases"] if isinstance(given["phases"], Mapping) else None
    if levels is not None:
        plain = {**given, "void": "below", "level": None, "levels": levels}
        sample = open_sample(source, plain)
        phases = _classes(names, stated, sample.options.levels)
    elif stated is None:
        raise InputError(
            f"Say which voxels each phase has: {EXAMPLE}, or for a grey scan levels='otsu'."
        )
    else:
        every = [x for name in names for x in parse_labels(name, stated[name], np.dtype(float))]
        sample = open_sample(source, {**given, "void": every or [0]})
        phases = _labelled(stated, sample)
    if staged := [name for name in sample.options.extras if name not in extras()]:
        raise InputError(
            f"The extra {staged[0]!r} takes a pass of its own, for one void. Ask correlate for it."
        )
    return replace(sample, recipe=Recipe.of(replace(sample.options, phases=phases)))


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
    if given["level"] is not None and given["levels"] is not None:
        raise InputError("Both level and levels are given. Give levels alone.")
    levels = given["level"] if given["levels"] is None else given["levels"]
    single = isinstance(levels, str) or not isinstance(levels, Iterable)
    return [levels] if single and levels is not None else levels


def _classes(
    names: list[str], stated: Mapping[str, Any] | None, levels: tuple[Any, ...]
) -> tuple[tuple[str, tuple[float, ...]], ...]:
    """A grey phase's one label is its place from the darkest."""
    numbers = len(levels) == len(names) - 1 and "otsu" not in levels
    if levels != ("otsu",) and not (numbers and all(a < b for a, b in itertools.pairwise(levels))):
        raise InputError(
            f"levels is {list(levels)}. For {len(names)} phases give {len(names) - 1} rising "
            "grey levels, or 'otsu'."
        )
    places = list(range(len(names))) if stated is None else list(stated.values())
    if not all(isinstance(x, int | np.integer) for x in places) or set(places) != {
        *range(len(names))
    }:
        raise InputError(
            "With levels, list the phases from dark to bright, as in phases=['pore', 'binder', "
            "'particle'], or number them so from 0."
        )
    return tuple((name, (int(place),)) for name, place in zip(names, places, strict=True))


def _labelled(
    stated: Mapping[str, Any], sample: Sample
) -> tuple[tuple[str, tuple[float, ...]], ...]:
    if sample.options.smoothing_sigma:
        raise InputError(
            "Labels that are smoothed one by one would overlap. Leave smoothing_sigma out, or "
            "give the grey scan with levels."
        )
    phases = {str(name): parse_labels(name, x, sample.volume.dtype) for name, x in stated.items()}
    for name, labels in phases.items():
        if not labels:
            raise InputError(f"The phase {name!r} has no label. Give it one, or leave it out.")
    for one, other in itertools.combinations(phases, 2):
        if both := sorted(set(phases[one]) & set(phases[other])):
            raise InputError(
                f"Both {one!r} and {other!r} have the label {both[0]}. Give it to one."
            )
    return tuple(phases.items())


def check_phase_labels(sample: Sample) -> None:
    """A look at a few small boxes, so that most wrong labels are refused at once."""
    if sample.options.grey:
        return
    boxes = [box for box in (values_inside(sample, each) for each in sample.glance()) if box.size]
    strays = [box[~np.isin(box, sample.options.labels)] for box in boxes]
    if not any(map(len, strays)):
        return
    if looks_grey(boxes):
        raise InputError(
            f"{sample.volume.name} holds grey values, not labels. List the phases from dark to "
            "bright, and give levels='otsu' or the grey levels between them."
        )
    raise unnamed_labels(np.concatenate(strays))

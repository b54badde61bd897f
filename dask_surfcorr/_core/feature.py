"""All that a feature may add to a run and to its result. `docs/architecture.md` has an example."""

import functools
import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dask_surfcorr._core.options import Conflict, Option
from dask_surfcorr._core.values import Value
from dask_surfcorr.errors import ResultWarning


def _nothing(*_: Any) -> Any:
    return {}


@dataclass(frozen=True, kw_only=True)
class Feature:
    """The functions from `warnings` on take a result from voxels."""

    options: Sequence[Option[Any]] = ()
    extras: Mapping[str, Sequence[Conflict]] = field(default_factory=dict)  # names for `extras=`
    # Of a call's arguments and its volume: those arguments that it puts in another form.
    arguments: Callable[[Mapping[str, Any], Any], Mapping[str, Any]] = _nothing
    measures: Sequence[Any] = ()  # each a `Measure`, taken in the main pass
    passes: Sequence[Any] = ()  # each a subclass of `Pass`
    values: Sequence[Value] = ()
    jackknife: Callable[[Any, Any], Any] = _nothing  # of sums and provenance, to correct the curves
    warnings: Sequence[Callable[[Any], Iterable[ResultWarning]]] = ()
    # Printed rows: what was done to the sample, above the porosity, and what was found, below it.
    preparation: Callable[[Any], Mapping[str, str]] = _nothing
    rows: Callable[[Any], Mapping[str, str]] = _nothing
    methods: Callable[[Any], Iterable[str]] = _nothing  # sentences for a paper
    # Of two results that are compared, and the scale from the second's unit to the first's.
    comparing: Callable[[Any, Any, float], Iterable[ResultWarning]] = _nothing
    report: str = ""  # "module:function" for its sections, so that Matplotlib loads only then


@functools.cache
def features() -> tuple[Feature, ...]:
    """Found by name, so that no shared file imports one."""
    listed = pkgutil.resolve_name("dask_surfcorr._features:FEATURES")
    modules = ["_result.core", *(f"_features.{name}" for name in listed)]
    return tuple(pkgutil.resolve_name(f"dask_surfcorr.{module}:FEATURE") for module in modules)


def declared_options() -> dict[str, Option[Any]]:
    return {option.name: option for feature in features() for option in feature.options}


def declared_extras() -> dict[str, Sequence[Conflict]]:
    return {name: each for feature in features() for name, each in feature.extras.items()}


def declared_values() -> dict[str, Value]:
    return {value.name: value for feature in features() for value in feature.values}

"""Several phases as labelled variables, JSON and CSV, and as the sums of a result file."""

import dataclasses
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.upgrade import stored_provenance
from dask_surfcorr._core.values import DISTANCE, Value
from dask_surfcorr._result import export
from dask_surfcorr._result.table import text_columns, warning_codes
from dask_surfcorr.errors import ResultWarning

from .data import PhaseData

METHOD = "phases"  # in the record of a file that holds several
FRACTION = Value("fraction", "volume fraction", 0)
AREA = Value("area", "area between two phases, per volume of the sample", -1)
TRIPLE_LINES = Value("triple_line_density", "density of triple lines", -2)
_BY_PAIR = (
    AREA,
    Value("s2", "cross two-point probability function", 0, ""),
    Value("fss", "surface-surface correlation function of one interface", -2, ""),
)


def labelled(phases: PhaseData, warnings: Sequence[ResultWarning]) -> tuple[Any, dict[str, Any]]:
    """Each variable's dimensions, values and attributes; and the attributes of the whole."""
    first, names = phases._results[0], np.array(phases.names, object)
    variables: dict[str, Any] = {
        "r": (("r",), phases.r, DISTANCE.attributes(phases.unit)),
        "phase": (("phase",), names, {}),
        "other_phase": (("other_phase",), names, {}),
    }

    def add(quantity: Value, dims: tuple[str, ...], values: Any, errors: Any) -> None:
        variables[quantity.name] = dims, values, quantity.attributes(phases.unit)
        described = quantity.attributes(phases.unit, "stderr")
        variables[f"{quantity.name}_stderr"] = dims, errors, described

    fractions = [(phases.fraction(name), phases.stderr("fraction", name)) for name in names]
    add(FRACTION, ("phase",), *np.transpose(fractions))
    add(TRIPLE_LINES, (), phases.triple_line_density, phases.stderr(TRIPLE_LINES.name))
    for quantity in _BY_PAIR:
        name, along = quantity.name, ("r",) * (quantity.name != "area")
        table = np.full((2, len(names), len(names), *[len(phases.r)] * len(along)), np.nan)
        for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(names), 2):
            if a != b or name == "s2":
                table[:, i, j] = table[:, j, i] = (
                    getattr(phases, name)(a, b),
                    phases.stderr(name, a, b),
                )
        add(quantity, ("phase", "other_phase", *along), *table)
    attrs = {
        "source": first.source.encode(errors="replace").decode(),
        "unit": phases.unit,
        "levels": phases.levels,
        "coverage": phases.coverage,
        "sample_share": phases.sample_share,
        "software_version": first.software_version,
        "warnings": "\n".join(map(str, warnings)),
    }
    return variables, {name: value for name, value in attrs.items() if value is not None}


def as_plain(phases: PhaseData, warnings: Sequence[ResultWarning]) -> dict[str, Any]:
    names = [quantity.name for quantity in _BY_PAIR]
    return {
        **{
            name: getattr(phases, name)
            for name in ("r", "unit", "levels", "coverage", "sample_share")
        },
        "fractions": {name: phases.fraction(name) for name in phases},
        "pairs": [
            {
                "phases": pair,
                **{name: getattr(phases, name)(*pair) for name in names},
                "stderr": {name: phases.stderr(name, *pair) for name in names},
            }
            for pair in phases._named_pairs
        ],
        "triple_line_density": phases.triple_line_density,
        "stderr": {"triple_line_density": phases.stderr("triple_line_density")},
        "phases": {name: export.as_plain(result) for name, result in phases.items()},
        "warnings": [dataclasses.asdict(warning) for warning in warnings],
    }


def as_csv(phases: PhaseData, warnings: Sequence[ResultWarning]) -> str:
    """One row for each pair and distance. A phase paired with itself has its whole surface."""
    names = ("fraction", "other_fraction", "area", "s2", "fss", "triple_line_density")
    texts = text_columns(phases._results[0]) | {"warnings": warning_codes(warnings)}
    parts = []
    for a, b in itertools.combinations_with_replacement(phases, 2):
        values, errors = zip(*_columns(phases, a, b), strict=True)
        part = {
            "phase": a,
            "other_phase": b,
            "r": phases.r,
            **dict(zip(names, values, strict=True)),
        }
        part |= {f"{name}_stderr": error for name, error in zip(names, errors, strict=True)}
        parts.append(part | {"coverage": phases.coverage} | texts)
    return export.csv_text(parts)


def _columns(phases: PhaseData, a: str, b: str) -> Iterator[tuple[Any, Any]]:
    yield from ((phases.fraction(name), phases.stderr("fraction", name)) for name in (a, b))
    for name, own in (("area", "specific_surface"), ("s2", "s2"), ("fss", "fss")):
        if a == b:
            yield getattr(phases[a], own), phases[a].stderr(own)
        else:
            yield getattr(phases, name)(a, b), phases.stderr(name, a, b)
    yield phases.triple_line_density, phases.stderr("triple_line_density")


def packed(phases: PhaseData) -> tuple[Sums, Provenance]:
    """The phases' and pairs' sums are numbered parts, and the record holds each phase's own."""
    parts = [*(result._sums for result in phases._results), *phases._pairs]
    records = [
        {
            "record": json.loads(result._provenance.to_json()),
            "warnings": [dataclasses.asdict(warning) for warning in result.warnings],
        }
        for result in phases._results
    ]
    first = phases._results[0]
    about = Provenance(METHOD, first.ndim, first.unit, first.source, {"results": records})
    return dataclasses.replace(
        phases._junctions, parts={str(i): x for i, x in enumerate(parts)}
    ), about


def unpacked(sums: Sums, about: Provenance) -> tuple[list[Any], list[Sums], Sums]:
    """What each phase's result is made of, the pairs' sums, and the junctions'."""
    parts = [sums.parts[str(number)] for number in range(len(sums.parts))]
    results = [
        (own, stored_provenance(each["record"]), [ResultWarning(**w) for w in each["warnings"]])
        for own, each in zip(parts, about.options["results"], strict=False)
    ]
    return results, parts[len(results) :], dataclasses.replace(sums, parts={})

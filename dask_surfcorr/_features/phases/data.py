"""What a run with several phases holds, its warnings and its text. `phases.py` adds its files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._result.text import (
    further_figures,
    sample_figures,
    titled,
    warning_lines,
    with_error,
)
from dask_surfcorr.errors import InputError, ResultWarning

from .contacts import ContactJackknife, PairJackknife, pairs_of

if TYPE_CHECKING:
    from dask_surfcorr._api.result import Result

THINNEST = 2.5  # coarsest voxels; the offsets that give the areas reach across 3
_PHASES_NAMED = {"fraction": 1, "area": 2, "s2": 2, "fss": 2, "triple_line_density": 0}
_OF_DIRECTIONS = ("Mean over", "Fabric")


class UnknownPhase(InputError, KeyError):
    __str__ = InputError.__str__


class PhaseData(Mapping[str, "Result"]):
    def __init__(self, results: Sequence["Result"], pairs: Sequence[Sums], junctions: Sums) -> None:
        self._results, self._pairs, self._junctions = tuple(results), tuple(pairs), junctions
        self._pair_jackknives: dict[tuple[int, int], PairJackknife] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._results, self._pairs, self._junctions)

    __eq__, __hash__ = object.__eq__, object.__hash__  # results have no equality either

    @property
    def names(self) -> tuple[str, ...]:
        """Of the phases, in the order given."""
        return tuple(name for name, _ in self._results[0].options["phases"])

    def __getitem__(self, name: str) -> "Result":
        return self._results[self._number(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def r(self) -> Floats:
        """The distances of `s2` and `fss`."""
        return self._results[0].r

    @property
    def unit(self) -> str | None:
        """Of every length."""
        return self._results[0].unit

    @property
    def coverage(self) -> float:
        """The share of the voxels that was measured."""
        return self._results[0].coverage

    @property
    def sample_share(self) -> float:
        """The share of the region that was taken for the sample."""
        return float(self._results[0].sample_share)

    @property
    def levels(self) -> tuple[float, ...] | None:
        """For grey input, the rising levels between the phases."""
        levels: tuple[float, ...] | None = self._results[0].options.get("levels")
        return levels

    @property
    def triple_line_density(self) -> float:
        """The length per volume of the lines on which three phases meet; in 2D, points per area."""
        return float(self._contacts.curves.triple_lines)

    def fraction(self, a: str) -> float:
        """The share of the sample that a phase fills."""
        return self[a].porosity

    def area(self, a: str, b: str) -> float:
        """The area between two phases, per volume of the whole sample. It is never negative."""
        return float(self._contacts.curves.areas[self._two(a, b)])

    def s2(self, a: str, b: str) -> Floats:
        """The chance that one of two points lies in `a` and the other, `r` further on, in `b`.

        It is the mean of both senses, and tends to the product of the two fractions.
        """
        if a == b:
            return self[a].s2
        return read_only(self._pair(*self._two(a, b)).curves.s2)

    def fss(self, a: str, b: str) -> Floats:
        """Fss of the interface between two phases alone. It tends to the square of their area."""
        numbers = self._two(a, b)
        return read_only(self._pair(*numbers).curves.fss(*numbers))

    def stderr(self, name: str, *phases: str) -> Any:
        """The standard error of a value, as in `stderr("area", "pore", "binder")`."""
        jackknife, function = self._estimator(name, phases)
        return jackknife(function).stderr

    def _estimator(self, name: str, phases: Sequence[str]) -> tuple[Any, Callable[[Any], Any]]:
        """The jackknife that knows a value, and the function that takes it from its replicates."""
        if not isinstance(name, str) or _PHASES_NAMED.get(name) != len(phases):
            raise InputError(
                "Give 'fraction' and a phase; 'area', 's2' or 'fss' and two phases; or "
                "'triple_line_density' alone."
            )
        if name == "fraction" or (name == "s2" and phases[0] == phases[1]):
            return self[phases[0]]._jackknife, attrgetter("s2" if name == "s2" else "porosity")
        if not phases:
            return self._contacts, attrgetter("triple_lines")
        numbers = self._two(*phases)
        if name == "area":
            return self._contacts, lambda contacts: contacts.areas[numbers]
        return self._pair(*numbers), lambda pair: pair.s2 if name == "s2" else pair.fss(*numbers)

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self._results[0]._inputs

    @property
    def _named_pairs(self) -> list[tuple[str, str]]:
        return [(self.names[a], self.names[b]) for a, b in pairs_of(len(self))]

    @cached_property
    def _contacts(self) -> Any:
        phases = [result._jackknife for result in self._results]
        return ContactJackknife(phases, self._pairs, self._junctions)

    def _pair(self, a: int, b: int) -> Any:
        if (a, b) not in self._pair_jackknives:
            one, other = (self._results[number]._jackknife for number in (a, b))
            sums = self._pairs[pairs_of(len(self)).index((a, b))]
            self._pair_jackknives[a, b] = PairJackknife(one, other, sums, self._contacts)
        return self._pair_jackknives[a, b]

    def _number(self, name: str) -> int:
        if not isinstance(name, str) or name not in self.names:
            raise UnknownPhase(f"There is no phase {name!r}. Give one of {', '.join(self.names)}.")
        return self.names.index(name)

    def _two(self, a: str, b: str) -> tuple[int, int]:
        first, second = sorted(map(self._number, (a, b)))
        if first == second:
            raise InputError(
                f"An interface lies between two phases. For all of {a!r}'s, see its own result."
            )
        return first, second


def phase_warnings(phases: PhaseData) -> Iterator[ResultWarning]:
    yield from _thin_or_absent(phases)
    found: dict[str, dict[str, ResultWarning]] = {}
    for name, result in phases.items():
        for warning in result.warnings:
            found.setdefault(warning.code, {}).setdefault(name, warning)
    for code, by_phase in found.items():
        name, first = next(iter(by_phase.items()))
        if code == "noisy_or_unresolved" and phases.levels is None:  # labels cannot be smoothed
            first = replace(first, remedy="Clean the labels of speckle, or scan more finely.")
        if len(by_phase) == len(phases) and len({str(each) for each in by_phase.values()}) == 1:
            yield first
        else:
            also = ", ".join(repr(other) for other in by_phase if other != name)
            note = f"With {name!r} as the void{f' (likewise {also})' if also else ''}: "
            yield ResultWarning(code, first.value, note + first.finding, first.remedy)


def _thin_or_absent(phases: PhaseData) -> Iterator[ResultWarning]:
    contacts = phases._contacts.curves
    surfaces = np.fmax(contacts.areas.sum(1), contacts.touching.sum(1))
    for (name, result), surface in zip(phases.items(), surfaces, strict=True):
        if result.porosity == 0:
            yield ResultWarning(
                "absent_phase",
                0.0,
                f"No measured voxel belongs to the phase {name!r}.",
                "Check its labels or levels.",
            )
        elif 2 * result.porosity < THINNEST * result.resolution * surface:
            thickness = float(2 * result.porosity / surface / result.resolution)
            blurred = ", and blur alone makes such a coat"
            yield ResultWarning(
                "thin_phase",
                thickness,
                f"The phase {name!r} is {thickness:.1f} voxels thin, so its areas and triple "
                f"lines are guesses{blurred * (result.options['void'] == 'between')}.",
                "Scan finer, or merge it with another phase.",
            )


def phase_figures(phases: PhaseData) -> dict[str, str]:
    first = phases._results[0]
    rows = sample_figures(first)
    if phases.levels:
        rows["Levels"] = ", ".join(f"{level:g}" for level in phases.levels)
    for name in phases:
        rows[f"Fraction {name}"] = with_error(
            phases.fraction(name), phases.stderr("fraction", name)
        )
    for a, b in phases._named_pairs:
        area = phases.area(a, b), phases.stderr("area", a, b), unit_label(phases.unit, -1)
        rows[f"Area {a} | {b}"] = with_error(*area)
    if len(phases) > 2:
        lines = phases.triple_line_density, phases.stderr("triple_line_density")
        title = "Triple lines" if first.ndim == 3 else "Triple points"
        rows[title] = with_error(*lines, unit_label(phases.unit, -2))
    for name, result in phases.items():
        own = further_figures(result) if result.options["extras"] else {}
        rows |= {f"{title}, {name}": x for title, x in own.items() if title not in _OF_DIRECTIONS}
    return rows | {title: x for title, x in further_figures(first).items() if title == "Mean over"}


def phase_summary(phases: PhaseData, warnings: Sequence[ResultWarning]) -> str:
    return "\n".join([*titled(phase_figures(phases).items()), *warning_lines(warnings)])

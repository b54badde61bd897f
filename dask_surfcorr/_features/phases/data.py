"""What a run with several phases holds. `phases.py` adds the ways to show and save it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._features.phases.contacts import ContactJackknife, PairJackknife, pairs_of
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    from dask_surfcorr._api.result import Result

_PHASES_NAMED = {"fraction": 1, "area": 2, "s2": 2, "fss": 2, "triple_line_density": 0}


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

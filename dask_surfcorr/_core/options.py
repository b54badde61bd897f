"""How an option is declared, and the arguments of a run once they are checked."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

from dask_surfcorr._core.arrays import Box, Shape, box_ends, box_shape
from dask_surfcorr._core.cylinder import Cylinder

T = TypeVar("T")
SIDES = ("below", "above")
AUTO = "auto"


class Conflict(NamedTuple):
    """What an option or an extra does not go with."""

    other: str  # as the manual names it
    applies: Callable[["Options"], Any]
    message: str  # the cause and the remedy


@dataclass(frozen=True)
class Option(Generic[T]):
    """An argument of `correlate`. Its flag, its record and its refusals follow from this."""

    name: str
    default: Any
    help: str  # for its flag; without any it has none
    metavar: str | None = None
    _: KW_ONLY
    # Of the argument, and the options before it. Without one, `parse_options` must see to it.
    parse: Callable[[Any, "Options"], T] | None = None
    conflicts: Sequence[Conflict] = ()  # unless it is at its default
    kind: type | tuple[str, ...] = str  # of its flag, or the choices
    repeats: bool = False  # whether the flag may be repeated
    from_text: Callable[[Any], Any] | None = None  # from the flag to the argument

    def of(self, options: "Options | Mapping[str, Any]") -> T:
        """Its checked value, in a run or in a result's record."""
        return cast(T, options[self.name])


@dataclass(frozen=True, kw_only=True)
class Options:
    """All that decides a result. A checkpoint compares every one."""

    void: tuple[float, ...] | str | None  # labels or a side; None is refused once labels are seen
    ignore: tuple[float, ...]
    levels: tuple[float | str, ...]  # numbers, "otsu" or "auto"; several in a sweep
    porosity: float | None
    r_max: int  # in voxels of the finest axis
    voxel_size: tuple[float, ...]
    unit: str | None
    boundary: str
    method: str
    max_weight: float
    smoothing_sigma: float
    # A stored mask is data, so only its shape is an option. An outline has a record instead.
    mask: Cylinder | Shape | dict[str, Any] | None
    region: Box
    precision: float | None
    missing_chunks: str | None
    extras: tuple[str, ...]
    seed: int
    preprocess: str | None = None  # the function's name, and a digest of its code and closure
    preprocess_halo: Shape | None = None
    line_step: int = 1
    level_from: str = "all"
    directions: str | tuple[Shape, ...] = "axes"
    # Several, each with its labels. For grey input the one label is its place from the darkest.
    phases: tuple[tuple[str, tuple[float, ...]], ...] = ()
    auto: tuple[str, ...] = ()  # those that a first pass may change from what they are here
    own: Mapping[str, Any] = field(default_factory=dict)  # those that only their feature reads

    def __getitem__(self, name: str) -> Any:
        return self.own[name] if name in self.own else getattr(self, name)

    def updated(self, **values: Any) -> Self:
        own = {name: values.pop(name) for name in list(values) if not hasattr(self, name)}
        return dataclasses.replace(self, **values, own={**self.own, **own})

    @property
    def grey(self) -> bool:
        return self.void in SIDES

    @property
    def labels(self) -> tuple[float, ...]:
        return self.void if isinstance(self.void, tuple) else ()

    @property
    def needs_histogram(self) -> bool:
        if self.grey:
            return self.porosity is not None or "otsu" in self.levels
        return self.smoothing_sigma > 0

    @property
    def shape(self) -> Shape:
        return box_shape(self.region)

    def described(self) -> dict[str, Any]:
        """As JSON holds them, under the names of `correlate`'s arguments."""
        fields: dict[str, Any] = dataclasses.asdict(self) | {"region": box_ends(self.region)}
        fields |= fields.pop("own")
        levels = fields.pop("levels")
        fields["level"] = levels if len(levels) > 1 else next(iter(levels), None)
        if self.mask is not None:
            kind = {Cylinder: "cylinder", dict: "outline"}.get(type(self.mask), "shape")
            fields["mask"] = {kind: fields["mask"]}
        plain: dict[str, Any] = json.loads(json.dumps(fields))
        return plain


@dataclass(frozen=True, kw_only=True)
class Resources:
    """The arguments that a checkpoint ignores, each with the reason why it may."""

    task_memory: int | None = None  # sums do not depend on the split
    client: Any = None  # nor on where they are taken
    checkpoint: Any = None  # it may be moved
    storage_options: Any = None  # credentials change, and must never be stored
    progress: bool | None = None  # it is only shown


def if_remote(location: object, storage_options: Any) -> Any:
    """One set of storage options serves whichever of source, mask and checkpoint are URLs."""
    return storage_options if isinstance(location, str) and "://" in location else None


def items_in(words: str | Sequence[str]) -> list[Any]:
    """Of a flag that takes several, whether repeated or parted by commas or spaces."""
    text = words if isinstance(words, str) else " ".join(words)
    return [number_or_text(item) for item in text.replace(",", " ").split()]


def one_or_each(word: str) -> Any:
    """Of a flag that takes one size, or one for each axis."""
    return items_in(word) if "," in word else word


def number_or_text(word: str) -> float | str:
    """Text is passed on, so that the Python call says what is wrong with it."""
    try:
        return float(word)
    except ValueError:
        return {"true": 1, "false": 0}.get(word.lower(), word)

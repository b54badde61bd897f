"""What a result holds, each declared once. Files, tables, text and `compare` follow from these."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from operator import attrgetter
from typing import Any

from dask_surfcorr._core.curves import Curves


@dataclass(frozen=True)
class Value:
    """Its functions give None where it was not measured. One with neither is among the extras."""

    name: str
    long_name: str
    power: int  # of length, in its unit
    symbol: str = ""  # for figures
    dims: tuple[str, ...] = ()  # "axis", "r", or the name of a value that is its coordinate
    _: KW_ONLY
    of: Callable[[Curves], Any] | None = None  # the jackknife takes this for its standard error
    of_result: Callable[[Any], Any] | None = None  # for one that no jackknife can take
    stderr: Callable[[Any], Any] | None = None  # of a result, in place of the jackknife's
    systematic: Callable[[Any], Any] | None = None  # likewise
    group: str = ""  # such as "pores", for `result.pores`
    title: str = ""  # of its row in the printed result, if it has one
    plot: str = ""  # "module:function" that draws it, where it needs a figure of its own

    @property
    def has_stderr(self) -> bool:
        return self.of_result is None or self.stderr is not None

    def from_curves(self, curves: Curves) -> Any:
        if self.name in curves.extras:
            return curves.extras[self.name]
        from_voxels = curves.provenance is not None  # exact geometry has only the core's
        return self.of(curves) if self.of and (from_voxels or self.name in CORE_VALUES) else None

    def attributes(self, unit: str | None, kind: str = "") -> dict[str, Any]:
        """For a Dataset's variable of this value, or of its "stderr" or "systematic"."""
        named = {"long_name": _KINDS[kind] + self.long_name, "power": self.power}
        units = {0: "1", 1: f"{unit}"}.get(self.power, f"{unit}{self.power}")
        return named | ({"units": units} if unit or not self.power else {})


_KINDS = {"": "", "stderr": "standard error of the ", "systematic": "systematic error of the "}
CORE_VALUES = {
    name: Value(name, long_name, power, symbol, dims, of=attrgetter(name))
    for name, long_name, power, symbol, dims in (
        ("fss", "surface-surface correlation function", -2, r"$F_\mathrm{ss}$", ("r",)),
        ("fsv", "surface-void correlation function", -1, r"$F_\mathrm{sv}$", ("r",)),
        ("s2", "two-point probability function of the void", 0, "$S_2$", ("r",)),
        ("porosity", "porosity", 0, r"$\phi$", ()),
        ("specific_surface", "specific surface", -1, "$s$", ()),
    )
}
DISTANCE = Value("r", "distance", 1, "$r$", ("r",), of_result=attrgetter("r"))

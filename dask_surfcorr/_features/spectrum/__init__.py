"""Spectral densities down to the sample's longest wave, for `derived` to join to the curves'."""

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.values import Value

from .long_waves import INDICES, WaveCells


def _index(name: str) -> Value:
    return Value(
        f"{name}_hyperuniformity",
        f"{name} spectral density of the longest waves over its peak",
        0,
        rf"$H_\mathrm{{{name[0].upper()}}}$",
        of_result=lambda result: result._long_waves and result._long_waves.index[name][0],
        stderr=lambda result: result._long_waves.index[name][1],
        title=f"{name.capitalize()} χ(0)/peak",
    )


FEATURE = Feature(
    extras={WaveCells.name: ()}, measures=(WaveCells(),), values=[*map(_index, INDICES)]
)

"""The three-point functions Fssv and Fsvv."""

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.options import Conflict
from dask_surfcorr._features.triples.three_point import ThreePoint

_PAPER = Conflict(
    "method='paper'",
    lambda options: options.method != "refined",
    "The three-point functions need method='refined'. Leave method out.",
)

FEATURE = Feature(
    extras={"fssv": (_PAPER,), "fsvv": (_PAPER,)},
    measures=(ThreePoint(),),
    values=ThreePoint.values,
)

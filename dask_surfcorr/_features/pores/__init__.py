"""The void's sizes and connections: what one block knows of them, and how blocks are joined."""

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.options import Conflict

from .extras import BALLS, CLUSTERS
from .passes import ClusterPairPass, FillingPass, PorePass, WayPass
from .values import VALUES, pore_methods
from .warnings import pore_warnings

_OFF_THE_AXES = Conflict(
    "directions",
    lambda options: options.directions != "axes",
    "c2 is measured along the axes only, so it could not be compared with this run's S2. Leave "
    "directions out, or ask for connectivity in place of c2.",
)


def _conflicts(name: str) -> list[Conflict]:
    message = (
        f"{name} cannot be had with precision, which reads only some blocks: any other may join "
        "two clusters or hold a wider ball. Leave precision out, and give a region to save time."
    )
    early = Conflict("precision", lambda options: options.precision, message)
    return [early, _OFF_THE_AXES] if name == "c2" else [early]


FEATURE = Feature(
    extras={"pore_size": (), **{name: _conflicts(name) for name in (*CLUSTERS, *BALLS)}},
    passes=(PorePass, ClusterPairPass, FillingPass, WayPass),
    values=VALUES,
    warnings=(pore_warnings,),
    methods=pore_methods,
    report=f"{__name__}.plots:sections",
)

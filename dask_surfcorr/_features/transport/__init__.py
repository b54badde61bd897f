"""Flow and diffusion through the void."""

from dask_surfcorr._core.checks import flag
from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.options import Conflict, Option

from .layout import COSTS, wanted
from .passes import BlockPass, CountPass, TransportPass
from .values import VALUES, transport_methods, transport_rows, transport_warnings

STAIRCASE = Option(
    "staircase",
    False,
    "Solve the transport on the voxels as they are, with no smoother walls.",
    parse=lambda value, _: flag(value, "staircase"),
    kind=bool,
    conflicts=(
        Conflict(
            "no transport",
            lambda options: not wanted(options.extras),
            "staircase applies only to a solve. Add 'tortuosity' or 'permeability' to extras.",
        ),
    ),
)

FEATURE = Feature(
    options=(STAIRCASE,),
    extras=dict.fromkeys(COSTS, ()),
    passes=(CountPass, BlockPass, TransportPass),
    values=VALUES,
    warnings=(transport_warnings,),
    rows=transport_rows,
    methods=transport_methods,
    report=f"{__name__}.plots:sections",
)

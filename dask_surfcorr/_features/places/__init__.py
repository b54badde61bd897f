"""How a sample varies from place to place."""

from dask_surfcorr._core.feature import Feature

from .cells import Cells
from .census import SAMPLE_SHARE, Census, share_rows, uniformity_warnings
from .options import MAP_BLOCK, MAP_STORE, named_store
from .slices import Slices, slice_warnings
from .stored_map import StoredMapPass

FEATURE = Feature(
    options=(MAP_BLOCK, MAP_STORE),
    arguments=named_store,
    measures=(Census(), Slices(), Cells()),
    passes=(StoredMapPass,),
    values=(SAMPLE_SHARE,),
    preparation=share_rows,
    warnings=(slice_warnings, uniformity_warnings),
    report=f"{__name__}.plots:sections",
)

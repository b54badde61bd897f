"""How a sample varies from place to place."""

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._features.places.cells import Cells
from dask_surfcorr._features.places.options import MAP_BLOCK, MAP_STORE, named_store
from dask_surfcorr._features.places.share import SAMPLE_SHARE, share_rows
from dask_surfcorr._features.places.slices import Slices, slice_warnings
from dask_surfcorr._features.places.stored_map import StoredMapPass
from dask_surfcorr._features.places.uniformity import Census, uniformity_warnings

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

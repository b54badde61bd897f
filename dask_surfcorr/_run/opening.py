"""From a source and the user's arguments to a sample. No voxel is read."""

from collections.abc import Mapping, Sequence
from typing import Any

from dask_surfcorr._core.cylinder import Cylinder, require_overlap
from dask_surfcorr._estimate.options import parse_options
from dask_surfcorr._estimate.setup import Setup
from dask_surfcorr._io import Volume, open_volume
from dask_surfcorr._run.retry import configured_retries
from dask_surfcorr._run.sample import Mask, Sample
from dask_surfcorr.errors import InputError


def open_sample(source: Any, given: Mapping[str, Any], levels: Sequence[object]) -> Sample:
    volume = open_volume(source, storage_options=if_remote(source, given))
    if given["void"] is None and volume.in_memory and volume.dtype == bool:
        given = {**given, "void": True}
    scale = volume.voxel_size, volume.unit
    options = parse_options(given, levels, volume.shape, volume.dtype, scale)
    mask = _open_mask(given["mask"], volume, if_remote(given["mask"], given))
    if isinstance(mask, Cylinder):
        require_overlap(mask, volume.shape, options.voxel_size, options.region)
    return Sample(volume, mask, Setup.of(options), configured_retries())


def if_remote(location: object, given: Mapping[str, Any]) -> Any:
    """One set of storage options serves whichever of source, mask and checkpoint are URLs."""
    return given["storage_options"] if isinstance(location, str) and "://" in location else None


def _open_mask(mask: Any, volume: Volume, storage_options: Any) -> Mask:
    if isinstance(mask, str) and mask == "cylinder":
        return Cylinder()
    if mask is None or isinstance(mask, Cylinder):
        return mask
    try:
        opened = open_volume(mask, storage_options=storage_options)
    except InputError as error:
        raise InputError(
            f"The mask cannot be used. {error} Give an array, a path, a Cylinder or 'cylinder'."
        ) from None
    if opened.shape not in (volume.shape, volume.shape[1:]):
        one_slice = f", or {volume.shape[1:]} for all slices" if volume.ndim == 3 else ""
        raise InputError(
            f"The mask has the shape {opened.shape}. Give it the whole volume's, "
            f"{volume.shape}{one_slice}."
        )
    return opened

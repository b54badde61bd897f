"""From a source and the user's arguments to a sample. No voxel is read, but a few of a JPEG."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dask_surfcorr._core.cylinder import Cylinder, require_overlap
from dask_surfcorr._core.feature import features
from dask_surfcorr._core.options import if_remote
from dask_surfcorr._core.waiting import configured_retries
from dask_surfcorr._io import Volume, open_volume
from dask_surfcorr._io.probe import require_plausible, require_sensible_chunks
from dask_surfcorr._io.writing import require_outside
from dask_surfcorr._sample.arguments import parse_options
from dask_surfcorr._sample.labels import relabelled
from dask_surfcorr._sample.preprocess import preprocessed, remembering
from dask_surfcorr._sample.warnings import source_warnings
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr.errors import InputError

FOUND_MASKS = {"auto": None, "cylinder": Cylinder()}  # as they are if there is no outline


def open_sample(source: Any, given: Mapping[str, Any]) -> Sample:
    """`given` has every option."""
    storage = given["storage_options"]
    volume = open_volume(source, storage_options=if_remote(source, storage))
    volume, recorded = preprocessed(volume, given)
    for feature in features():
        given = {**given, **feature.arguments(given, volume)}
    mask = _open_mask(given["mask"], volume, if_remote(given["mask"], storage))
    mask = remembering(mask, given) if isinstance(mask, Volume) else mask
    options = parse_options(given, volume, mask.shape if isinstance(mask, Volume) else mask)
    words = {name: given[name] for name in ("mask", "directions") if isinstance(given[name], str)}
    auto = tuple(name for name, word in words.items() if word in FOUND_MASKS)
    options = replace(options, auto=auto, **recorded)
    if not options.grey:
        volume = relabelled(volume, options.labels)
    mask = relabelled(mask, [0]) if isinstance(mask, Volume) else mask
    if isinstance(mask, Cylinder):
        require_overlap(mask, volume.shape, options.voxel_size, options.region)
    require_plausible(volume, options.shape)
    require_sensible_chunks(volume, options.shape)
    sample = Sample(volume, mask, Recipe.of(options), configured_retries())
    if isinstance(given["checkpoint"], str | os.PathLike):
        require_outside(given["checkpoint"], sample.inputs)
    return replace(sample, warnings=tuple(source_warnings(sample, given)))


def _open_mask(mask: Any, volume: Volume, storage_options: Any) -> Volume | Cylinder | None:
    if isinstance(mask, str) and mask in FOUND_MASKS:
        return FOUND_MASKS[mask]
    if mask is None or isinstance(mask, Cylinder):
        return mask
    try:
        opened = open_volume(mask, storage_options=storage_options)
    except InputError as error:
        raise InputError(
            f"The mask cannot be used. {error} Give an array, a path, a Cylinder, 'cylinder', "
            "'auto' or None."
        ) from None
    if opened.shape not in (volume.shape, volume.shape[1:]):
        one_slice = f", or {volume.shape[1:]} for all slices" if volume.ndim == 3 else ""
        raise InputError(
            f"The mask has the shape {opened.shape}. Give it the whole volume's, "
            f"{volume.shape}{one_slice}."
        )
    return opened

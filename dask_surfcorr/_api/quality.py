"""The entry point that tells a scan's quality."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from dask_surfcorr._features.scanner.quality import ScanQuality
from dask_surfcorr._features.scanner.tasks import imaging_of
from dask_surfcorr._sample.arguments import with_defaults
from dask_surfcorr._sample.opening import open_sample
from dask_surfcorr.errors import InputError


def scan_quality(
    source: Any,
    *,
    level: float | Literal["otsu"] | None = None,
    void: Literal["below", "above"] = "below",
    ignore: float | Sequence[float] | None = None,
    voxel_size: float | str | Sequence[float] | None = None,
    unit: str | None = None,
    boundary: Literal["walls", "periodic"] = "walls",
    mask: Any = None,
    region: Sequence[slice] | None = None,
    missing_chunks: Literal["error", "fill"] | None = None,
    seed: int = 0,
    storage_options: Mapping[str, Any] | None = None,
) -> ScanQuality:
    """The grey levels, noise, blur and fringes of a grey scan, from a few small boxes of it.

    The arguments are those of `correlate`, so that one set serves both; `void` and `boundary` make
    no difference here. `level` is any grey value between the phases. It is only needed where
    Otsu's method would part the wrong two, and `seed` picks the boxes.

    Returns
    -------
    ScanQuality
        With `levels`, `noise`, `blur` and `fringe`. `plot.quality` draws it.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    sample = open_sample(
        source, with_defaults(given | {"level": "otsu" if level is None else level})
    )
    (start,), options = sample.options.levels, sample.options
    if (imaging := imaging_of(sample, None if isinstance(start, str) else start)) is None:
        raise InputError(
            f"The boxes sampled from {sample.volume.name} hold no edge between two phases. Check "
            "the level and the mask, or give a region that holds both phases."
        )
    return ScanQuality._of(imaging, min(options.voxel_size), options.unit)

"""The entry point that tells a scan's quality."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from dask_surfcorr._api.correlating import open_job
from dask_surfcorr._features.scanner.evening import drift_of, other_phases
from dask_surfcorr._features.scanner.quality import ScanQuality
from dask_surfcorr._features.scanner.tasks import grey_boxes, imaging_of
from dask_surfcorr._sample.outline.passes import OutlinePass
from dask_surfcorr.errors import InputError


def scan_quality(
    source: Any,
    *,
    level: float | Literal["auto", "otsu"] | None = "auto",
    void: Literal["below", "above"] = "below",
    ignore: float | Sequence[float] | None = None,
    voxel_size: float | str | Sequence[float] | None = None,
    unit: str | None = None,
    boundary: Literal["walls", "periodic"] = "walls",
    mask: Any = "auto",
    region: Sequence[slice] | None = None,
    missing_chunks: Literal["error", "fill"] | None = None,
    seed: int = 0,
    storage_options: Mapping[str, Any] | None = None,
) -> ScanQuality:
    """The grey levels, noise, blur and fringes of a grey scan, from a few small boxes of it.

    Parameters
    ----------
    source, level, void, ignore, voxel_size, unit, boundary, mask, region, missing_chunks, seed
        As for `correlate`, like `storage_options`. With a stated `level`, nothing is evened out.

    Returns
    -------
    ScanQuality
        With `levels`, `noise`, `blur` and `fringe`. `plot.quality` draws it.

    Examples
    --------
    >>> disks = sc.models.overlapping_spheres((300, 300), radius=15, eta=0.7)
    >>> round(sc.scan_quality(sc.models.scan(disks, blur=1.5, noise=0.05)).blur, 1)
    1.5
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    job = open_job(source, given | {"progress": False})
    job.run([OutlinePass])
    sample, drift, (start,) = job.sample, drift_of(job), job.sample.options.levels
    start = float(drift.levels.mean()) if drift else start
    options, first = sample.options, None if isinstance(start, str) else start
    others = other_phases(job)
    boxes = grey_boxes(sample, first, others.dense)
    if (imaging := imaging_of(boxes, sample, first, others, bool(drift))) is None:
        raise InputError(
            f"The boxes sampled from {sample.volume.name} hold no edge between two phases. Check "
            "the level and the mask, or give a region that holds both phases."
        )
    return ScanQuality._of(imaging, min(options.voxel_size), options.unit)

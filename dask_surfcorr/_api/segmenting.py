"""The entry point that writes a run's cut."""

import os
import warnings
from typing import Any

from dask_surfcorr._api.correlating import open_job
from dask_surfcorr._convert import convert, destination
from dask_surfcorr._core.options import if_remote
from dask_surfcorr._io import Volume, open_volume
from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr._io.writing import require_apart
from dask_surfcorr._sample.preview import CutVolume, as_cut
from dask_surfcorr.errors import InputError


def segment(
    source: Any, dest: str | os.PathLike[str], *, overwrite: bool = False, **options: Any
) -> Volume:
    """Write the cut that `correlate` measures as OME-Zarr, for napari and other tools.

    Parameters
    ----------
    source, **options
        As for `correlate`, or with `phases` as for `correlate_phases`.
    dest
        A new folder or URL. If the writing is cut short, the same call resumes it.
    overwrite
        Whether to replace a Zarr store that is there.

    Returns
    -------
    Volume
        The store, of uint8 and with the region's shape: 0 void, 1 solid and 255 outside the sample.
        Several phases are numbered from 0, in their order.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     image = np.array([[3.0, 8.0], [np.nan, 1.0]])
    ...     sc.segment(image, f"{folder}/cut.zarr", level=5, void="below")[...].tolist()
    [[0, 1], [255, 0]]
    """
    if not isinstance(dest, str | os.PathLike):
        raise InputError(f"dest is {dest!r:.60}. Give a folder or a URL.")
    job, storage = open_job(source, options), if_remote(dest, options.get("storage_options"))
    folder = open_folder(dest, storage)  # a wrong one is refused before the first passes
    require_apart(folder.name, job.sample.inputs)
    destination.unfinished_job(folder, overwrite)
    how = {"client": options.get("client"), "progress": options.get("progress")}
    done = convert(
        CutVolume(as_cut(job)),
        dest,
        overwrite=overwrite,
        missing_chunks="fill",
        storage_options=storage,
        **how,
    )
    if done.missing:
        warnings.warn(
            f"{len(done.missing)} chunks of the source are absent, such as "
            f"{min(done.missing).key}, and were read as its fill value.",
            stacklevel=2,
        )
    return open_volume(dest, storage_options=storage)

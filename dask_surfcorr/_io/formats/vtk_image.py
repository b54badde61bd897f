"""What VTK's two kinds of image file share."""

from collections.abc import Sequence

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.formats.raw import RawArray, sample_axis
from dask_surfcorr._io.stored import SPACE, choose_dataset
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError


def cell_shape(points: Shape) -> Shape:
    return tuple(length - 1 if length > 1 else length for length in points)


def not_an_image(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} holds a VTK {kind}, not one image of voxels. In ParaView, apply Resample To "
        "Image, and save that as .vti."
    )


def choose_array(
    name: str, arrays: dict[str, str], scalars: Sequence[str], wanted: str | None
) -> tuple[str, tuple[str, ...]]:
    """The wanted array, or the one that the file marks as its scalars, and notes."""
    if wanted is None and len(arrays) > 1 and len(scalars) == 1 and scalars[0] in arrays:
        others = ", ".join(key for key in arrays if key != scalars[0])
        return scalars[0], (Remark(f"The array {scalars[0]} is read. The file also has {others}."),)
    return choose_dataset(name, arrays, wanted), ()


def on_grid(
    array: RawArray, dataset: str, spacing: Sequence[float], notes: tuple[str, ...]
) -> RawArray:
    array.check_fits()
    array.axes = 3 * SPACE + sample_axis(array.shape[3], array.dtype)
    array.spacing, array.notes = [*((abs(size), None) for size in spacing), None], notes
    array.record(dataset=dataset)
    return array

"""surfcorr reconstruct"""

import io
import warnings
from typing import Any

import click

from dask_surfcorr._cli.results import load, phase_option
from dask_surfcorr.errors import InputError


@click.command()
@click.argument("path", metavar="RESULT")
@click.option("-o", "--output", metavar="DEST", required=True, help="A .zarr, .tif or .npy.")
@click.option("--shape", metavar="'Z Y X'", required=True, help="Two or three sides, in voxels.")
@click.option("--seed", default=0, help="Each gives another medium.")
@click.option("--fit", multiple=True, default=("s2", "fsv", "fss"), help="A curve to fit.")
@click.option("--steps", default=100, show_default=True, help="Moves of the interface.")
@click.option("--overwrite", is_flag=True, help="Replace what is at DEST.")
@phase_option
def reconstruct(
    path: str, output: str, shape: str, phase: str | None, overwrite: bool, **options: Any
) -> None:
    """Make a periodic medium with the curves of a saved RESULT: 0 void, 1 solid.

    Only OME-Zarr keeps the voxel size.
    """
    import numpy as np
    import tifffile

    from dask_surfcorr import models
    from dask_surfcorr._convert import convert
    from dask_surfcorr._io import open_volume, writing

    result = load(path, phase)
    inputs, target = [writing.as_input(path), *result._inputs], writing.local_path(output)
    writing.require_apart(output, inputs)
    if target.suffix != ".zarr":
        writing.check_output(output, (".zarr", ".tif", ".tiff", ".npy"))
    if target.exists() and not overwrite:
        raise InputError(f"{output} exists. Give another name, or --overwrite.")
    sides: Any = [int(x) if x.isdecimal() else x for x in shape.replace(",", " ").split()]
    with warnings.catch_warnings(record=True) as caught:
        medium, misfit = models.reconstruct(result, sides, return_misfit=True, **options)
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
    if target.suffix == ".zarr":
        sizes = (min(result.voxel_size), *result.voxel_size)[-medium.ndim :]
        scale: Any = {} if result.unit == "voxel" else {"voxel_size": sizes, "unit": result.unit}
        convert(open_volume(medium), output, overwrite=overwrite, **scale)
    else:
        save: Any = np.save if target.suffix.lower() == ".npy" else tifffile.imwrite
        save(data := io.BytesIO(), medium)
        writing.write_output(output, data.getvalue(), inputs)
    click.echo(f"Wrote {output}. Misfit: {', '.join(f'{k} {x:.2%}' for k, x in misfit.items())}.")

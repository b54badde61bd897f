"""`surfcorr warmup`: compile the kernels now, so that no run has to."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import click

import dask_surfcorr as sc

DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
USUAL = ("uint8", "uint16", "float32")
_QUIET: dict[str, Any] = {"r_max": 8, "progress": False}


@click.command(short_help="Compile the kernels ahead of the first run.")
@click.option(
    "--dtype",
    "dtypes",
    multiple=True,
    type=click.Choice(DTYPES),
    help=f"A type of voxel; may be repeated.  [default: {', '.join(USUAL)}]",
)
@click.option("--all", "everything", is_flag=True, help="Also every method, extra and direction.")
def warmup(dtypes: tuple[str, ...], everything: bool) -> None:
    """Compile the kernels, as when an image is built or before many workers start.

    They are kept beside the package, or in NUMBA_CACHE_DIR, for this kind of CPU. On another kind
    they are compiled again.
    """
    import numpy as np

    started, waves = time.monotonic(), np.sin(np.indices((48, 48, 48)) / 4).sum(0)
    noise = np.random.default_rng(0).normal(size=waves.shape)
    grey = 60 + 30 * np.tanh(3 * waves) + noise
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the volume is too small to mean anything
        spiked = np.where(waves == waves.max(), 1e30, grey)  # its histogram takes another way
        for options in _variants(everything=False):
            sc.correlate(spiked.astype("float32"), void="below", porosity=0.5, **options)
        for dtype in dtypes or USUAL:
            click.echo(f"Compiling for {dtype}.")
            labels = np.digitize(waves, (0, 1)).astype(dtype)
            sc.correlate(labels, void=0, **_QUIET)
            ramp = np.linspace(0, 20, grey.shape[-1])  # to be evened out
            sc.correlate((grey + ramp).astype(dtype), void="below", **_QUIET)
            for options in _variants(everything):
                sc.correlate(grey.astype(dtype), void="below", level="otsu", **options)
            if everything:
                sc.correlate(labels, void=0, method="paper", **_QUIET)
                sc.correlate_phases(labels, {"a": 0, "b": 1, "c": 2}, **_QUIET)
    click.echo(f"The kernels are ready, after {time.monotonic() - started:.0f} s.")


def _variants(everything: bool) -> Iterator[dict[str, Any]]:
    from dask_surfcorr._core.feature import declared_extras

    variants: list[dict[str, Any]] = [{}, {"line_step": 2}, {"smoothing_sigma": 1}]
    if everything:
        variants += [{"method": "paper"}, {"directions": "lattice"}, {"directions": "all"}]
        variants += [{"extras": list(declared_extras())}, {"map_block": 16}]
    return (_QUIET | each for each in variants)

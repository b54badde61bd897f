"""A medium that is rebuilt from its curves."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.checks import choice, flag, whole_number
from dask_surfcorr._engine.executor import progress_bar
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import generator, grid_shape, require_memory

SHORTEST_SIDE, FEWEST_LAGS = 8, 4
VOXEL_BYTES = 100
POOR_FIT = 0.03


def reconstruct(
    result: Any,
    shape: Sequence[int],
    seed: int = 0,
    *,
    fit: str | Sequence[str] = ("s2", "fsv", "fss"),
    steps: int = 100,
    progress: bool | None = None,
    return_misfit: bool = False,
) -> Any:
    """A periodic medium with a result's porosity, specific surface, S2, Fsv and Fss.

    The interface of a random start is moved down the gradient of the curves' squared misfit, at
    every lag vector up to `r_max` or a third of the side. Ma and Torquato (2018) propose the
    surface functions for this. Connectivity and permeability are not fitted, and are not kept.

    Parameters
    ----------
    result
        From `correlate`. That of an image may give a volume, if the medium is isotropic.
    shape
        In the result's voxels. The new axis of a volume from an image is the first, with the
        finest voxel size.
    seed
        Each gives another medium.
    fit
        The curves to fit: "s2", and any of "fsv" and "fss".
    steps
        How often the interface is moved.
    progress
        Whether to show a bar with the misfit. By default, in a terminal or a notebook.
    return_misfit
        Whether to return the misfit too. One over 3% in what was fitted always gives a warning.

    Returns
    -------
    medium : uint8 array
        0 in the void and 1 in the solid.
    misfit : dict
        If asked for: the mean relative misfit of "s2", "fsv", "fss" and "specific_surface".

    Examples
    --------
    >>> image = sc.models.overlapping_spheres((128, 128), radius=5, eta=0.7).digitize()
    >>> result = sc.correlate(image, void=0, r_max=16, boundary="periodic")
    >>> medium, misfit = sc.models.reconstruct(result, (96, 160), return_misfit=True)
    >>> medium.shape, misfit["s2"] < 0.02
    ((96, 160), True)
    """
    # Not at the top: the other models load without SciPy.
    from .descent import best_start, descend
    from .targets import CURVES, Targets

    shape, random, steps = grid_shape(shape), generator(seed), whole_number(steps, "steps", 10)
    names = [choice(name, "fit", CURVES) for name in np.ravel(fit).tolist()]
    if "s2" not in names:
        raise InputError(f"fit is {fit!r}, but the other curves rest on S2. Add 's2'.")
    return_misfit = flag(return_misfit, "return_misfit")
    _check(result, shape)
    targets, fitted = Targets(result, shape), np.isin(CURVES, names)
    start, judged, least = best_start(targets, fitted, random), [*names, "specific_surface"], np.inf
    with progress_bar(progress, "Reconstructing", steps + 1, "step", 0) as bar:
        for void, covariances in descend(start, targets, fitted, steps):
            now = targets.misfit(covariances)
            if (score := sum(now[name] for name in judged)) < least:  # the last steps jitter
                least, misfit, medium = score, now, (~void).view(np.uint8)
            bar.set_postfix({name: f"{now[name]:.2%}" for name in names}, refresh=False)
            bar.update()
    worst = max(judged, key=misfit.__getitem__)
    if misfit[worst] > POOR_FIT:
        advice = "Give a larger shape or more steps, or measure a larger sample."
        finding = f"The reconstruction misses {worst} by {misfit[worst]:.0%}."
        warnings.warn(f"{finding} {advice}", RuntimeWarning, stacklevel=2)
    return (medium, misfit) if return_misfit else medium


def _check(result: Any, shape: tuple[int, ...]) -> None:
    if not (getattr(result, "voxel_size", None) and hasattr(result, "fss")):
        raise InputError(
            f"This {type(result).__name__} has no curves that were measured on voxels. Give one "
            "Result of correlate; digitize a model first."
        )
    if not (0 < result.porosity < 1 and result.specific_surface > 0):
        raise InputError("The result has no interface to rebuild. Check void, level and mask.")
    if (
        len(result.r) <= FEWEST_LAGS
        or np.isnan((result.s2 + result.fss)[1 : FEWEST_LAGS + 1]).any()
    ):
        raise InputError(f"The curves are too short. Measure with r_max of {FEWEST_LAGS} or more.")
    if len(shape) < result.ndim:
        raise InputError(f"shape is {shape}, but the result is a volume's. Give three sides.")
    size, rarer = math.prod(shape), min(result.porosity, 1 - result.porosity)
    if min(shape) < SHORTEST_SIDE or size * rarer < SHORTEST_SIDE:
        raise InputError(f"shape {shape} is too small to hold both phases. Give a larger one.")
    require_memory(VOXEL_BYTES * size, f"Rebuilding {shape} voxels", "Give a smaller shape.")

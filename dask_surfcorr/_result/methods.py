"""How a result was measured, as a paragraph for a paper."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dask_surfcorr._core.feature import features
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import length_text, times
from dask_surfcorr._slabs.measure import methods

CITATION = (
    "Z. Ma and S. Torquato, “Precise algorithms to compute surface correlation functions of "
    "two-phase heterogeneous media and their applications”, Phys. Rev. E 98, 013307 (2018)."
)


def methods_paragraph(result: Measurement) -> str:
    opening = (
        "The surface–surface (Fss), surface–void (Fsv) and two-point (S2) correlation functions "
        f"were computed with dask-surfcorr {result.software_version}."
    )
    body = _from_voxels(result) if result.voxel_size else _from_geometry(result)
    return " ".join([opening, *body])


def _listed(labels: Sequence[float]) -> str:
    return " or ".join(f"{label:.12g}" for label in labels)


def _from_voxels(result: Measurement) -> Iterator[str]:
    options = result.options
    yield from _sample(result)
    if function := options["preprocess"]:
        yield f"The values were first passed through the function {function.split()[0]}."
    yield from _phases(result)
    yield methods()[options["method"]].description(options)
    if (step := options["line_step"]) > 1:
        yield f"The lines were about {step} voxels apart, on a lattice that each block shifted."
    yield _boundary(options)
    for feature in features():
        yield from feature.methods(result)
    if result.coverage < 1:
        target = options["precision"]
        aim = f", in random order, for a target relative error of {target:g}" if target else ""
        yield f"Of the voxels, {100 * result.coverage:.3g}% were measured{aim}."
    if math.isfinite(result.stderr("porosity")):
        count = len(result._sums.groups)
        allowed = ", corrected for their correlation" * result._provenance.correlated_blocks
        yield (
            f"Standard errors are from a delete-one jackknife over {count} spatial blocks{allowed}."
        )


def _sample(result: Measurement) -> Iterator[str]:
    assert result.voxel_size is not None
    options, sizes = result.options, result.voxel_size
    size = f" of {times(sizes[:-1])} × {length_text(result, sizes[-1])}"
    if result.unit == "voxel" and set(sizes) == {1}:
        size = ""
    corner = [start for start, _ in options["region"]]
    place = f", starting at index {tuple(corner)} of the image" if any(corner) else ""
    yield f"The region analysed comprised {times(result.shape)} voxels{size}{place}."
    if options["mask"]:
        yield f"Voxels outside {_mask(options['mask'], result.ndim)} were excluded."
    if options["ignore"]:
        yield f"Voxels of value {_listed(options['ignore'])} were excluded."
    codes = {warning.code for warning in result.warnings}
    if "nan_voxels" in codes:
        yield "Voxels that held NaN were excluded."
    if "missing_chunks" in codes:
        yield "Chunks that were missing from the store were read as its fill value."


def _mask(mask: Mapping[str, Any], ndim: int) -> str:
    if outline := mask.get("outline"):
        fitted = "a cylinder fitted to " * outline["cylinder"]
        return f"{fitted}the outline of the part of the image that holds both phases"
    if not (cylinder := mask.get("cylinder")):
        return "a mask of the sample"
    figure = f"cylinder along axis {cylinder['axis']}" if ndim == 3 else "disk"
    radius, center = cylinder["radius"], cylinder["center"]
    named = f"a {figure} of radius {radius:g} voxels" if radius else f"the inscribed {figure}"
    return named + (f" about ({center[0]:g}, {center[1]:g})" if center else "")


def _phases(result: Measurement) -> Iterator[str]:
    options = result.options
    sigma = options["smoothing_sigma"]
    smoothed = f"smoothed with a Gaussian of standard deviation {sigma:g} voxel{'s' * (sigma > 1)}"
    if options["void"] not in ("below", "above", "between"):
        yield f"The void phase was the voxels of value {_listed(options['void'])}."
        if sigma:
            yield f"Its indicator was {smoothed}, and cut at the level that kept the porosity."
        return
    if sigma:
        yield f"The grey values were {smoothed}."
    side = "at or below" if options["void"] == "below" else "above"
    how = ", found by Otsu's method" if options["level"] == "otsu" else ""
    if options["porosity"] is not None:
        how = f", chosen to give a porosity of {options['porosity']:g}"
    if how and options["level_from"] == "sample":
        how += " in a sample of boxes"
    if options["void"] == "between":
        low, high = options["between"]
        yield f"The void phase was the voxels of grey value {low:.6g} to {high:.6g}{how}."
    else:
        yield f"The void phase was the voxels {side} the grey level {result.level:.6g}{how}."


def _boundary(options: Mapping[str, Any]) -> str:
    if options["boundary"] == "periodic":
        return "The boundaries were periodic."
    return (
        "The sample's boundary was not counted as interface, and each distance was normalised by "
        "the pairs of points that lay inside the sample."
    )


def _from_geometry(result: Measurement) -> Iterator[str]:
    options = result.options
    yield f"They were measured on the exact geometry of {result.source}."
    if "thickness" in options:
        yield (
            f"The interface was dilated into a shell {length_text(result, options['thickness'])} "
            f"thick, which was sampled from {options['lines']:,} random points."
        )
    else:
        yield (
            f"Following Ma and Torquato (2018), it was cut by {options['lines']:,} random lines, "
            "and each crossing was weighted by 1/cos θ, where θ is the angle between the line and "
            "the interface normal."
        )
        if math.isfinite(options["max_weight"]):
            fate = "dropped" if options["grazing"] == "drop" else "replaced by their expected value"
            yield f"Weights above {options['max_weight']:g} were {fate}."
    yield (
        f"Distances up to {length_text(result, options['r_max'])} were binned in steps of "
        f"{length_text(result, options['bin_width'])}."
    )
    yield _boundary(options)
    yield (
        "Standard errors are from a jackknife over groups of samples, and describe this one "
        "configuration."
    )

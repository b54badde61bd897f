"""What the views say of a result's directions and fabric."""

import numpy as np

from dask_surfcorr._results.fabric import direction_text
from dask_surfcorr._results.measurement import Measurement


def averaged_over(result: Measurement) -> str:
    """It follows "averaged over"."""
    directions = result.options.get("directions", "axes")
    if directions == "lattice":
        whole = "sphere" if result.ndim == 3 else "circle"
        count = result.ndim + len(result._vectors)
        return f"{count} lattice directions, with quadrature weights for the {whole}"
    if directions == "all":
        return "all directions, from Fourier transforms that gave every lag vector"
    if directions == "axes":
        return "the axes"
    return f"the lattice direction{'s' * (len(directions) > 1)} {', '.join(map(str, directions))}"


def direction_rows(result: Measurement) -> dict[str, str]:
    """Nothing for an isotropic medium that was measured along the axes."""
    rows = {}
    if result.options.get("directions", "axes") != "axes":
        rows["Mean over"] = averaged_over(result).partition(", with")[0].partition(", from")[0]
    if rows or any(warning.code == "anisotropic" for warning in result.warnings):
        rows |= fabric_rows(result)
    return rows


def fabric_rows(result: Measurement) -> dict[str, str]:
    if not result.voxel_size or not np.isfinite(result.fabric.values).all():
        return {}
    pairs = zip(result.fabric.values, result.fabric.axes.T, strict=True)
    return {"Fabric": "; ".join(f"{value:.3f} on {direction_text(axis)}" for value, axis in pairs)}

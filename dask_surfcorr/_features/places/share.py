"""How much of the region was taken for the sample, and what was left out."""

import math

from dask_surfcorr._core.values import Value
from dask_surfcorr._result.measurement import Measurement


def _share(result: Measurement) -> float:
    codes = {warning.code for warning in result.warnings}
    if not (result.options.get("mask") or result.options.get("ignore") or "nan_voxels" in codes):
        return 1.0
    _, inside = result._sums.totals["census"]
    return min(1.0, float(inside.sum() / (result.coverage * math.prod(result.shape))))


SAMPLE_SHARE = Value("sample_share", "share of the region in the sample", 0, of_result=_share)


def share_rows(result: Measurement) -> dict[str, str]:
    if result.sample_share == 1:
        return {}
    mask = result.options["mask"] or {}
    if outline := mask.get("outline"):
        edge = "the cylinder that fits its outline" if outline["cylinder"] else "its outline"
        rest = f"{' and '.join(outline['left_out'])} surroundings outside {edge}"
    else:
        rest = (
            f"all outside the {'cylinder' if 'cylinder' in mask else 'mask'}"
            if mask
            else "ignored values"
        )
    percent = math.floor(1000 * result.sample_share) / 10
    return {"Sample": f"{percent:g}% of the region; left out: {rest}"}

"""What a scanner did to an image, and the curves that the sample has without it."""

from typing import Any

import numpy as np

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.values import Value

from .evening import EveningPass, ProbePass
from .findings import scan_jackknife
from .options import BLUR, TARGET_BLUR
from .passes import CorrectionPass, LadderPass, PlainBoxPass, QualityPass, ScanCutPass
from .roughness import roughness_warnings
from .views import correction_sentences, scan_rows, scan_warnings, unlike_scans


def _blur(result: Any) -> float | None:
    if not (result._findings and (correction := result._findings.correction)):
        return None
    return float(min(result.voxel_size) * np.sqrt(np.mean(correction.blur**2)))


def _target_blur(result: Any) -> Any:
    return None if result.blur is None else min(result.voxel_size) * TARGET_BLUR.of(result.options)


FEATURE = Feature(
    options=(BLUR, TARGET_BLUR),
    passes=(
        ProbePass,
        EveningPass,
        ScanCutPass,
        QualityPass,
        LadderPass,
        PlainBoxPass,
        CorrectionPass,
    ),
    values=(
        Value("blur", "scanner's σ that was corrected for", 1, of_result=_blur),
        Value("target_blur", "σ that the curves have", 1, of_result=_target_blur),
    ),
    jackknife=scan_jackknife,
    warnings=(scan_warnings, roughness_warnings),
    preparation=scan_rows,
    methods=correction_sentences,
    comparing=unlike_scans,
    report=f"{__name__}.plots:sections",
)

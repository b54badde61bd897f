"""A scan's quality as users get it, in the scan's own unit."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from dask_surfcorr._core.units import unit_label

from .imaging import Imaging, flaw, obstacle


@dataclass(frozen=True, kw_only=True, repr=False)
class ScanQuality:
    """What the scanner did to a grey image, as told from boxes sampled all over it.

    Attributes
    ----------
    levels
        The grey values of the darker phase and of the brighter one.
    noise
        The noise's standard deviation, over the contrast between the levels.
    noise_correlation
        That of the noise in neighbouring voxels, along each axis.
    blur
        The σ of the scanner's whole blur, in `unit`: the root mean square of `blur_by_axis`. It is
        NaN if no edge stands clear of its neighbours.
    fringe
        α, in `unit` squared, where phase contrast has multiplied the spectrum by 1 + α k². It is 0
        if there are no fringes.
    overshoot
        How far the fringes take an edge beyond the levels, over the contrast.
    problem
        Why the scan cannot be corrected for its blur, or only roughly; or None. With a problem,
        the other figures are rough.
    """

    levels: tuple[float, float]
    noise: float
    noise_correlation: tuple[float, ...]
    blur: float
    blur_by_axis: tuple[float, ...]
    fringe: float
    overshoot: float
    unit: str | None
    problem: str | None
    _imaging: Imaging = field(compare=False)
    _voxel: float  # the finest size

    @classmethod
    def _of(cls, imaging: Imaging, voxel: float, unit: str | None) -> Self:
        reason, cause = obstacle(imaging), flaw(imaging)
        rough = cause and f"Its correction is rough, since {cause}."
        return cls(
            levels=(float(imaging.dark), float(imaging.bright)),
            noise=float(imaging.noise),
            noise_correlation=tuple(imaging.noise_correlation.tolist()),
            blur=voxel * imaging.mean_blur,
            blur_by_axis=tuple((voxel * imaging.blur).tolist()),
            fringe=voxel**2 * imaging.fringe,
            overshoot=float(imaging.overshoot),
            unit=unit,
            problem=f"It cannot be corrected, since {reason}." if reason else rough,
            _imaging=imaging,
            _voxel=voxel,
        )

    def _as_plain(self) -> dict[str, Any]:
        """For strict JSON."""
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return plain | dict.fromkeys(("blur", "blur_by_axis") * math.isnan(self.blur))

    def _rows(self) -> dict[str, str]:
        length, area = unit_label(self.unit, 1), unit_label(self.unit, 2)
        blurs = ", ".join(f"{blur:.3g}" for blur in self.blur_by_axis)
        alike = ", ".join(f"{round(share, 2) + 0:.2f}" for share in self.noise_correlation)
        fringes = f"α = {self.fringe:.2g} {area}; edges overshoot by {self.overshoot:.0%}"
        return {
            "Grey levels": "{:.5g} and {:.5g}".format(*self.levels),
            "Noise": f"{self.noise:.1%} of the contrast"
            + f"; neighbours correlate by {alike}" * (self.noise >= 0.005),
            "Blur": "unknown"
            if math.isnan(self.blur)
            else f"σ = {self.blur:.3g} {length} (by axis {blurs})",
            "Fringes": fringes if self.fringe else "none",
        } | ({"Assessed in": "an earlier frame that is alike"} if self._imaging.lent else {})

    def __repr__(self) -> str:
        lines = [f"{name:18}{text}" for name, text in self._rows().items()]
        return "\n".join(lines + ([self.problem] if self.problem else []))

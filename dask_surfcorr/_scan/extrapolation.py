"""From the curves on a ladder's rungs to those at its target, and how far that could be off.

Everything here is a logarithm, so a correction is a difference and its doubts are signed shifts.
"""

from collections.abc import Mapping

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._scan.ladder import Ladder

FLAT_POWERS, OTHER_POWERS = (0, 1, 3), (0, 1, 4)  # the flat top leaves little of the second order
STEEP = 5  # lags, below which the correction changes fast from one to the next
# The doubts that no second estimate shows, as shares of the step that each belongs to.
OF_EXTRAPOLATION, OF_NOISE, OF_LEVEL = 0.2, 0.12, 0.25


def fit_weights(widths: Floats, powers: tuple[int, ...], at: float) -> Floats:
    """The weights of the values at `widths` in their least-squares polynomial's value `at`."""
    scale = widths.max()
    inverse = np.linalg.pinv((widths[:, None] / scale) ** powers)
    return _mixed(np.power(at / scale, powers), inverse)


def _mixed(weights: Floats, rows: Floats) -> Floats:
    return np.asarray(sum(weight * row for weight, row in zip(weights, rows, strict=True)))


class Extrapolation:
    def __init__(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self.flats = np.array([rung.width for rung in ladder.flats])
        self.bells = np.array([rung.width for rung in ladder.bells])
        self.to_zero = fit_weights(self.flats, FLAT_POWERS, 0) if ladder.flats else np.empty(0)
        # Between no blur and the finest bell, the curves are interpolated.
        self.between = self._between(len(self.bells)) if ladder.flats else np.array([0.0, 1.0])
        self.weights = np.r_[self.between[0] * self.to_zero, self.between[1:]]

    def _between(self, bells: int) -> Floats:
        if not len(self.bells):
            return np.ones(1)
        nodes = np.r_[0, self.bells[:bells]]
        weights = fit_weights(nodes, tuple(range(len(nodes))), self.ladder.target)
        return np.pad(weights, (0, len(self.bells) - bells))

    def rows(self, logs: Mapping[str, Floats], kind: str) -> Floats:
        return np.array([logs[f"{kind}{index}"] for index in range(len(self.weights))])

    def with_noise(self, logs: Mapping[str, Floats]) -> Floats:
        """At the target, but for what the scan's noise adds."""
        return self._carried(self.rows(logs, "rung"))

    def noise_free_rungs(self, logs: Mapping[str, Floats]) -> Floats:
        """As much noise again moves the curves as far again."""
        return 2 * self.rows(logs, "rung") - self.rows(logs, "noisy")

    def at_target(self, logs: Mapping[str, Floats]) -> Floats:
        return self._carried(self.noise_free_rungs(logs))

    def _carried(self, rungs: Floats) -> Floats:
        """The step multiplies the scatter from lag to lag, so it is evened out where it is slow."""
        step = _mixed(self.weights, rungs) - rungs[0]
        even = (step[..., STEEP - 1 : -2] + 2 * step[..., STEEP:-1] + step[..., STEEP + 1 :]) / 4
        np.copyto(step[..., STEEP:-1], even, where=np.isfinite(even))
        return np.asarray(rungs[0] + step)

    def doubts(self, logs: Mapping[str, Floats]) -> list[Floats]:
        """Independent ways in which `at_target` could be off, each by one standard deviation."""
        count, rungs = len(self.flats), self.noise_free_rungs(logs)
        level = {i: logs[f"level{i}"] - logs[f"rung{i}"] for i in self.ladder.level_rungs}
        blur = logs["blur0"] - logs["rung0"]
        noise = OF_NOISE * (self.at_target(logs) - self.with_noise(logs))
        if not count:
            return [noise, blur, level[0]]
        share, zero = self.between[0], _mixed(self.to_zero, rungs[:count])
        other = _mixed(fit_weights(self.flats, OTHER_POWERS, 0), rungs[:count])
        # A wrong level moves an edge in proportion to its width, so most of that extrapolates away.
        ends = fit_weights(self.flats[[0, -1]], (0, 1), 0)
        left = ends[0] * level[0] + ends[1] * level[count - 1]
        doubts = [
            noise,
            (1 + share) * blur,  # a wrong blur tilts the line as well as moving it
            share * left + (1 - share) * level.get(count, 0),
            share * OF_LEVEL * level[0],
            share * (other - zero),
            share * OF_EXTRAPOLATION * (zero - rungs[0]),
        ]
        if len(self.bells):
            coarser = self._between(len(self.bells) - 1) - self.between
            doubts.append(_mixed(coarser, np.array([zero, *rungs[count:]])))
        return doubts

"""Images of a box at a ladder of known blurs, from which its curves are carried to the target's.

A threshold loses the area of crevices in proportion to the blur, and that of curved surfaces as its
square. So the ladder to no blur takes the scanner's bell out, and puts in a filter with a flat top:
its edges are steeper than the scan's for no more noise, and it leaves curved surfaces where they
are. What it still loses is nearly a straight line in its width.

Everything here is a logarithm, so a correction is a difference and its doubts are signed shifts.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Values
from dask_surfcorr._features.scanner.look import Look
from dask_surfcorr._features.scanner.noise import FreshNoise, noise_through
from dask_surfcorr._sample.optics import (
    Flags,
    Gain,
    Optics,
    Spectrum,
    Waves,
    clear_of_walls,
    filled,
    on_scale,
    squared,
)

LIFT = 0.8  # the flat top is (1 + LIFT x) exp(−x²), where x goes as k²
# x is (k × width)² times this, which makes an edge as steep as a Gaussian of that width does.
FLAT_SCALE = (2 / math.pi) * (math.gamma(1.25) + LIFT * math.gamma(0.75) / 4) ** 2
FURTHEST = 5.0  # contrasts from the middle, where greys are clipped lest a dense speck should ring
FLAT_STEPS = (1.0, 1.15, 1.32, 1.52, 1.75, 2.0)
BELL_STEPS = (1.0, 1.25, 1.55)
FINEST_OF_BLUR, FINEST_IN_VOXELS = 0.72, 0.62  # beyond these the scan holds too little
# A rung's noise, and the tilt that this gives its edges. Within these, twice the variance moves the
# curves twice as far.
MOST_NOISE, MOST_TILT = 0.07, 0.17
FLAT_POWERS, OTHER_POWERS = (0, 1, 3), (0, 1, 4)  # the flat top leaves little of the second order
STEEP = 5  # lags, below which the correction changes fast from one to the next
# The doubts that no second estimate shows, as shares of the step that each belongs to.
OF_EXTRAPOLATION, OF_NOISE, OF_LEVEL = 0.2, 0.12, 0.25


class Rung(NamedTuple):
    widths: tuple[float, ...]
    flat: bool  # or else a Gaussian bell

    @property
    def width(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.widths))))

    def times(self, factor: float) -> "Rung":
        return Rung(tuple(factor * width for width in self.widths), self.flat)

    def gain(self, optics: Optics, waves: Waves) -> Values:
        """From the scan to this rung."""
        own, scanner = squared(waves, self.widths), optics.fading(waves)
        if self.flat:
            own *= FLAT_SCALE
            gain = (1 + LIFT * own) * np.exp(np.maximum(scanner - own * own, -30))
        else:
            gain = np.exp(np.maximum(scanner - own / 2, -30))
        return np.asarray(gain / optics.fringe_gain(waves) if optics.fringe else gain)


@dataclass(frozen=True, eq=False)
class Ladder:
    look: Look
    optics: Optics  # the look's, or with the blur that the user states
    spacing: tuple[float, ...]
    target: float
    flats: tuple[Rung, ...]  # lead to no blur; none if the target can be made as it is
    bells: tuple[Rung, ...]  # none if the target is 0
    calm_blur: float  # the least target that needs no extrapolation
    blur_doubt: float  # a share of the blur
    level_doubt: float  # a share of the contrast

    @classmethod
    def of(cls, look: Look, spacing: Sequence[float], blur: float | None, target: float) -> Self:
        # Fringes and thick slices each make the edges harder to read.
        harder = 0.04 * bool(look.fringe), 0.05 * (max(spacing) - 1)
        optics, doubt = look.optics, math.hypot(0.03, 8 * look.misfit, *harder)
        if blur is not None:
            optics = optics.times(blur / look.mean_blur)
            doubt = math.hypot(8 * look.misfit, *harder, abs(look.mean_blur / blur - 1) / 2)

        def quiet(rung: Rung) -> Rung:
            for _ in range(60):
                gain = functools.partial(rung.gain, optics)
                noise, slope = noise_through(look.covariance, spacing, gain)
                if noise <= MOST_NOISE and slope * rung.width * (2 * math.pi) ** 0.5 <= MOST_TILT:
                    break
                rung = rung.times(1.04)
            return rung

        bell = quiet(Rung((max(optics.blur),) * len(spacing), flat=False))
        flats: tuple[Rung, ...] = ()
        bells: tuple[Rung, ...] = (Rung((target,) * len(spacing), flat=False),)
        if target < bell.width:
            finest = np.maximum(
                FINEST_OF_BLUR * np.array(optics.blur), FINEST_IN_VOXELS * np.array(spacing)
            )
            flats = tuple(map(quiet(Rung(tuple(finest.tolist()), flat=True)).times, FLAT_STEPS))
            bells = tuple(map(bell.times, BELL_STEPS)) if target else ()
        level_doubt = math.hypot(0.01, 2 * look.misfit, look.drift / 2)
        calm = math.ceil(10 * bell.width) / 10
        return cls(look, optics, tuple(spacing), target, flats, bells, calm, doubt, level_doubt)

    @property
    def rungs(self) -> tuple[Rung, ...]:
        return self.flats + self.bells

    @property
    def reach(self) -> Floats:
        """How far from a wall its mirror still bends the edges of some rung, in voxels by axis."""
        widths = [np.multiply(rung.widths, 3.5 if rung.flat else 2) for rung in self.rungs]
        return np.asarray(np.hypot(np.max(widths, axis=0), self.optics.fringe**0.5) / self.spacing)

    def usable(self, inside: Flags, own: Box) -> Flags:
        return clear_of_walls(inside, self.reach / 2, own)

    def images(
        self, values: Values, inside: Flags, own: Box, random: np.random.Generator
    ) -> Iterator[tuple[str, Flags]]:
        """The bright phase in the own part of a box, in each named version of it.

        These are each rung, the same with its noise doubled in variance, the same at a level that
        is off by the doubt, and the first with a blur that is off by the doubt.
        """
        look = self.look
        share = filled(on_scale(values, inside, look.middle, look.contrast, FURTHEST), inside)
        spectrum = Spectrum(share, self.spacing)
        del share
        noise = FreshNoise(look.covariance, self.spacing, random)
        for index, rung in enumerate(self.rungs):
            gain: Gain = functools.partial(rung.gain, self.optics)
            image = spectrum.filtered(gain, own)
            yield f"rung{index}", image > 0
            if index in self.level_rungs:
                yield f"level{index}", image > self.level_doubt
            image += noise.filtered(gain, image.shape)
            yield f"noisy{index}", image > 0
            del image
        gain = functools.partial(self.rungs[0].gain, self.optics.times(1 - self.blur_doubt))
        yield "blur0", spectrum.filtered(gain, own) > 0

    @property
    def level_rungs(self) -> tuple[int, ...]:
        count = len(self.flats)
        return (*((0, count - 1) if self.flats else ()), *((count,) if self.bells else ()))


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

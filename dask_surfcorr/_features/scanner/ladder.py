"""Images of a box at a ladder of known blurs, from which its curves are carried to the target's.

A threshold loses the area of crevices in proportion to the blur, and that of curved surfaces as its
square. So the ladder to no blur takes the scanner's bell out, and puts in a filter with a flat top:
its edges are steeper than the scan's for no more noise, and it leaves curved surfaces where they
are. What it still loses is nearly a straight line in its width.

Where features are thin for the rungs, a phase fades away from one to the next. That ladder is
"rough": its rungs are cut at the porosity that the mean grey gives, which blur keeps.

Everything here is a logarithm, so a correction is a difference and its errors are signed shifts.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Values
from dask_surfcorr._sample.optics import (
    Flags,
    Gain,
    GreyBox,
    Optics,
    Spectrum,
    Waves,
    clear_of_walls,
    filled,
    on_scale,
    squared,
)

from .imaging import THINNEST, Imaging, flaw
from .noise import FreshNoise, noise_through
from .shifts import POROSITY, SURFACE, scalar_shift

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
ROUGH_NOISE, ROUGH_TILT, ROUGH_WIDENING = 0.1, 0.2, 2.5  # the last is over the finest rung
CALM_NOISE, CALM_TILT = 0.09, 0.3  # of the image that the whole volume is cut from
THINNEST_ON_RUNGS = 8.0  # the thinner phase's mean chord, in first rungs; more for a flawed scan
WIDEST_REACH = 48  # voxels, which a box must spare on each side
FLAT_POWERS, OTHER_POWERS = (0, 1, 3), (0, 1, 4)  # the flat top leaves little of the second order
VOLUME_POWERS = (0, 2, 4)  # a crevice's volume goes as the square of the width
STEEP = 5  # lags, below which the correction changes fast from one to the next
# The errors that no second estimate shows, as shares of the step that each belongs to.
OF_EXTRAPOLATION, OF_NOISE, OF_LEVEL = 0.3, 0.12, 0.25
THIN, MOST_OF_THIN = 9.0, 0.16  # a mean chord in blurs; of log s
OF_ANY_STEP = 0.45  # real surfaces are rough below the blur, however thick the features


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
    imaging: Imaging
    optics: Optics  # the imaging's, or with the blur that the user states
    spacing: tuple[float, ...]
    target: float
    flats: tuple[Rung, ...]  # lead to no blur; none if the target can be made as it is
    bells: tuple[Rung, ...]  # none if the target is 0
    rough: bool
    blur_error: float  # a share of the blur
    level_error: float  # a share of the contrast
    porosity_powers: tuple[int, ...] = FLAT_POWERS

    @classmethod
    def of(
        cls, imaging: Imaging, spacing: Sequence[float], blur: float | None, target: float
    ) -> "Ladder":
        # Fringes and thick slices each make the edges harder to read.
        harder = 0.04 * bool(imaging.fringe), 0.05 * (max(spacing) - 1)
        optics, error = imaging.optics, math.hypot(0.03, 8 * imaging.misfit, *harder)
        if blur is not None:
            optics = optics.times(blur / imaging.mean_blur)
            error = math.hypot(8 * imaging.misfit, *harder, abs(imaging.mean_blur / blur - 1) / 2)

        def quiet(rung: Rung, rough: bool) -> Rung:
            most, tilt = (ROUGH_NOISE, ROUGH_TILT) if rough else (MOST_NOISE, MOST_TILT)
            for _ in range(round(math.log(ROUGH_WIDENING, 1.04)) if rough else 60):
                gain = functools.partial(rung.gain, optics)
                noise, slope = noise_through(imaging.covariance, spacing, gain)
                if noise <= most and slope * rung.width * (2 * math.pi) ** 0.5 <= tilt:
                    break
                rung = rung.times(1.04)
            return rung

        def ladder(rough: bool) -> "Ladder":
            flats: tuple[Rung, ...] = ()
            bells: tuple[Rung, ...] = (Rung((target,) * len(spacing), flat=False),)
            bell = Rung((max(optics.blur),) * len(spacing), flat=False)
            if not target or target < (bell := quiet(bell, rough)).width:
                finest = np.maximum(
                    FINEST_OF_BLUR * np.array(optics.blur), FINEST_IN_VOXELS * np.array(spacing)
                )
                first = quiet(Rung(tuple(finest.tolist()), flat=True), rough)
                flats = tuple(map(first.times, FLAT_STEPS))
                bells = tuple(map(bell.times, BELL_STEPS)) if target else ()
            level = math.hypot(0.01, 2 * imaging.misfit, imaging.drift / 2)
            return cls(imaging, optics, tuple(spacing), target, flats, bells, rough, error, level)

        fine, chord = ladder(rough=False), imaging.thickness * imaging.mean_blur
        least = THINNEST_ON_RUNGS * (1.5 if flaw(imaging) else 1) * fine.rungs[0].width
        is_thin = imaging.thickness < THINNEST or chord < least
        return ladder(rough=True) if fine.flats and (is_thin or not fine.fits) else fine

    @property
    def fits(self) -> bool:
        return bool(self.reach.max() <= WIDEST_REACH)

    @property
    def rungs(self) -> tuple[Rung, ...]:
        return self.flats + self.bells

    @property
    def reach(self) -> Floats:
        """How far from a wall its mirror still bends the edges of some rung, in voxels by axis."""
        widths = [np.multiply(rung.widths, 3.5 if rung.flat else 2) for rung in self.rungs]
        return np.asarray(np.hypot(np.max(widths, axis=0), self.optics.fringe**0.5) / self.spacing)

    def usable(self, inside: Flags, own: Box, shape: Sequence[int]) -> Flags:
        """A sample that is too thin to spare the whole reach spares a quarter of itself."""
        spared = np.where(np.array(shape) > 2 * self.reach + 4, self.reach, np.array(shape) / 4)
        return clear_of_walls(inside, spared / 2, own)

    def images(
        self, box: GreyBox, own: Box, usable: Flags, random: np.random.Generator
    ) -> Iterator[tuple[str, Flags]]:
        """The bright phase in the own part of a box, in each named version of it.

        These are each rung, the same with its noise doubled in variance, the same at a level that
        is off by the error, and the first with a blur that is off by the error.
        """
        imaging = self.imaging
        share = filled(on_scale(*box, imaging.middle, imaging.contrast, FURTHEST), box[1])
        spectrum, dark = Spectrum(share, self.spacing), self._dark_share(share[own][usable])
        del share

        def bright(image: Values, rung: Rung, moved: float = 0.0) -> Flags:
            if not (self.rough and rung.flat):
                return image > moved
            # The mean grey of a dilute medium is mostly that of one phase, whose level is sure.
            wanted = min(dark + 1.5 * moved * imaging.rarer_share**0.5, 1)
            return np.asarray(
                image > np.quantile(image[usable][:: 1 + image.size // 10**5], wanted)
            )

        noise = FreshNoise(imaging.covariance, self.spacing, random)
        for index, rung in enumerate(self.rungs):
            gain: Gain = functools.partial(rung.gain, self.optics)
            image = spectrum.filtered(gain, own)
            yield f"rung{index}", bright(image, rung)
            if index in self.level_rungs:
                yield f"level{index}", bright(image, rung, self.level_error)
            image += noise.filtered(gain, image.shape)
            yield f"noisy{index}", bright(image, rung)
            del image
        gain = functools.partial(self.rungs[0].gain, self.optics.times(1 - self.blur_error))
        yield "blur0", bright(spectrum.filtered(gain, own), self.rungs[0])

    def _dark_share(self, greys: Values) -> float:
        """By the mean grey. A very rare phase is lost in that, so a cut bounds it."""
        cut = float(np.mean(greys <= 0))
        least, most = max(cut / 4, 1 - 2.5 * (1 - cut)), min(2.5 * cut, 1 - (1 - cut) / 4)
        beyond = self.imaging.plateau  # small features leave the fitted levels short of it
        share = (0.5 + max(beyond, 0) - greys.mean(dtype=float)) / (1 + abs(beyond))
        return float(np.clip(share, least, most))

    @property
    def level_rungs(self) -> tuple[int, ...]:
        count = len(self.flats)
        return (*((0, count - 1) if self.flats else ()), *((count,) if self.bells else ()))


def calming(imaging: Imaging, spacing: Sequence[float]) -> float:
    """The least smoothing after which noise neither specks a plain cut nor roughens it much."""
    if imaging.is_segmented or imaging.is_field:
        return 0.0
    blur = imaging.mean_blur if imaging.mean_blur > 0 else 1.0
    for sigma in (0.0, *np.arange(5, 10 * max(blur, 1.2) + 1).tolist()):
        gain = functools.partial(
            Rung((sigma / 10,) * len(spacing), False).gain, Optics((0,) * len(spacing))
        )
        noise, slope = noise_through(imaging.covariance, spacing, gain)
        tilt = slope * math.hypot(blur, sigma / 10) * (2 * math.pi) ** 0.5
        if noise <= CALM_NOISE and tilt <= CALM_TILT:
            break
    return float(sigma / 10)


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
        powers = (0, 1) if ladder.rough else FLAT_POWERS  # a curve would follow the scatter
        self.to_zero = fit_weights(self.flats, powers, 0) if ladder.flats else np.empty(0)
        # Between no blur and the finest bell, the curves are interpolated.
        self.between = self._between(len(self.bells)) if ladder.flats else np.array([0.0, 1.0])
        self.weights = np.r_[self.between[0] * self.to_zero, self.between[1:]]
        self.of_porosity = self.weights.copy()
        if ladder.flats and not ladder.rough:
            to_zero = fit_weights(self.flats, ladder.porosity_powers, 0)
            self.of_porosity[: len(to_zero)] = self.between[0] * to_zero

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
        step[POROSITY] = _mixed(self.of_porosity, rungs[POROSITY]) - rungs[0][POROSITY]
        even = (step[..., STEEP - 1 : -2] + 2 * step[..., STEEP:-1] + step[..., STEEP + 1 :]) / 4
        np.copyto(step[..., STEEP:-1], even, where=np.isfinite(even))
        return np.asarray(rungs[0] + step)

    def errors(self, logs: Mapping[str, Floats]) -> list[Floats]:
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
        errors = [
            noise,
            (1 + share) * blur,  # a wrong blur tilts the line as well as moving it
            share * left + (1 - share) * level.get(count, 0),
            share * OF_LEVEL * level[0],
            share * (other - zero) * (not self.ladder.rough),
            share * OF_EXTRAPOLATION * (rungs[0] - zero),
            share * scalar_shift(zero, surface=self._unresolved(abs((zero - rungs[0])[SURFACE]))),
        ]
        if len(self.bells):
            coarser = self._between(len(self.bells) - 1) - self.between
            errors.append(_mixed(coarser, np.array([zero, *rungs[count:]])))
        return errors

    def _unresolved(self, step: float) -> float:
        """Among thin features the rungs see little of the detail. It adds to the rest."""
        thin = min(THIN / self.ladder.imaging.thickness, 1) ** 4
        whole = min(max(thin, OF_ANY_STEP) * step, MOST_OF_THIN)
        return math.sqrt(max(whole**2 - (OF_EXTRAPOLATION * step) ** 2, 0))

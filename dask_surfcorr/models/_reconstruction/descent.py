"""Choosing a start, and moving its interface down the gradient of the misfit.

The void is where a field is positive, which is kept like a distance from the interface. Each step
measures the voxels as they are, so the misfit has no bias from smoothing.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, special

from dask_surfcorr._core.arrays import Floats, Values
from dask_surfcorr.models._spheres import Spheres, ball_volume

from .targets import Targets

FIRST_MOVE, LAST_MOVE, LONGEST_MOVE = 0.25, 0.01, 0.7  # in voxels: two root mean squares, and a cap
MOMENTUM = 0.8
BAND = 3.0  # voxels on each side of the interface, beyond which the field is flat
SECTION_STEPS = 5  # between looks at how sections differ from the volume
GAIN = 0.1  # the share of the misfit at short lags that is carried on from each step
# Grains keep a rock's void connected, so another start must fit far better to be taken.
HANDICAPS = (1, 3, 3)


def descend(
    field: Values, targets: Targets, fitted: Values, steps: int
) -> Iterator[tuple[Values, Values]]:
    """The void and its covariances, at the start and after each step."""
    box, weights = targets.box, targets.weights * fitted.reshape(targets.limits.shape)
    short = np.exp(-((box.r / 3) ** 2))
    field = field - np.float32(np.quantile(field, 1 - targets.porosity))
    field *= 10 / field.std()
    field /= smooth(smooth(_normals(field, box.spacing)[1]))
    push, owed, in_sections = np.zeros_like(field), np.zeros(box.window), np.zeros(weights.shape)
    for step in range(steps + 1):
        void = _cut(field, targets.porosity)
        area, (volume, surface), now = box.measure(void)
        if targets.from_sections and step % SECTION_STEPS == 0:
            in_sections = _gap_to_sections(void, now, targets)
        yield void, now + in_sections
        misfit = weights * targets.gaps(now + in_sections)
        # s rests on the first few lags of S2, so its error is summed up until it is gone.
        excess = (targets.surface_of(now[0]) - targets.surface) * (box.r > 0)
        owed += GAIN * short * (misfit[0] - excess / 2) * (step > steps // 10)
        misfit[0] += owed
        pull = _whitened(misfit, now, targets) * weights
        on_s2, on_fsv, on_fss = map(box.transform, pull)
        force = fft.irfftn(on_s2 * volume + on_fsv * surface, box.shape)
        normals, slope = _normals(field, box.spacing)
        if fitted[1:].any():
            tension = fft.irfftn(on_fss * surface + on_fsv.conj() * volume, box.shape)
            tension = (tension - (tension * area).mean()) / np.float32(targets.surface)
            for axis, (normal, h) in enumerate(zip(normals, box.spacing, strict=True)):
                force -= _slope(normal * tension, axis, h)
        near = (1 - abs(field)).clip(0)
        force = (force - (force * near).sum() / near.sum()) * near  # the porosity stays
        push = MOMENTUM * push + smooth(force)
        move = FIRST_MOVE * (LAST_MOVE / FIRST_MOVE) ** ((step / steps) ** 2)
        move /= float(np.sqrt((push * push * near).sum() / near.sum())) or 1
        field -= (move * push).clip(-LONGEST_MOVE, LONGEST_MOVE)
        # This factor changes no voxel, and brings the field's slope back towards 1.
        field = (field / np.sqrt(np.sqrt(smooth(slope).clip(0.5, 2)))).clip(-BAND, BAND)


def _cut(field: Values, porosity: float) -> Values:
    """Shift the field in place, to the level that gives this porosity."""
    solid = field.size - round(porosity * field.size)
    close = field[abs(field) < 0.5]
    rank = solid - 1 - int(np.count_nonzero(field <= -0.5))
    if not 0 <= rank < len(close):
        close, rank = field.ravel(), solid - 1
    field -= np.partition(close, rank)[rank]
    return field > 0


def _whitened(misfit: Floats, now: Values, targets: Targets) -> Floats:
    """Each misfit over how much a move of the interface changes it, as in Gauss–Newton."""
    box, axes = targets.box, range(1, misfit.ndim)
    taper = np.clip(1 - box.r / targets.longest, 0, 1) ** 2
    volume, surface = abs(fft.rfftn(np.float32(now[::2] * taper), axes=axes)) + 1e-3
    waves = (
        2 * np.sin(np.pi * fft.fftfreq(n)) / h for n, h in zip(box.window, box.spacing, strict=True)
    )
    squared = np.asarray(sum(k**2 for k in np.ix_(*waves)))[..., : volume.shape[-1]]
    stiffness = (squared / 3 + 0.1) / targets.surface**2  # area answers to curvature
    responses = np.array(
        [2 * volume, surface + stiffness * volume, 2 * stiffness * surface], np.float32
    )
    return np.asarray(
        fft.irfftn(fft.rfftn(np.float32(misfit), axes=axes) / responses, box.window, axes)
    )


def _gap_to_sections(void: Values, now: Values, targets: Targets) -> Floats:
    """A section's Fsv and Fss weigh the interface by its tilt, so they are not the volume's."""
    box = targets.box
    gaps = (box.measure(void, in_sections=True).covariances - now)[:, 0]
    lags = np.arange(min(box.reach[1:]) + 1)
    rows = (gaps[:, lags, 0] + gaps[:, -lags, 0] + gaps[:, 0, lags] + gaps[:, 0, -lags]) / 4
    return np.array([np.interp(box.r, lags, row) for row in rows])


def _slope(values: Values, axis: int, spacing: float) -> Values:
    slope = np.roll(values, -1, axis)
    slope -= np.roll(values, 1, axis)
    slope /= 2 * spacing
    return slope


def _normals(field: Values, spacing: tuple[float, ...]) -> tuple[list[Values], Values]:
    """The direction of the gradient, and its length."""
    slopes = [_slope(field, axis, h) for axis, h in enumerate(spacing)]
    length = np.sqrt(sum(slope * slope for slope in slopes) + np.float32(0.005))
    return [slope / length for slope in slopes], length


def smooth(values: Values) -> Values:
    """By the weights 1, 2, 1 along each axis."""
    for axis in range(values.ndim):
        for shift in (1, -1):
            moved = np.roll(values, shift, axis)
            values = np.add(moved, values, out=moved)
    return values / np.float32(4**values.ndim)


def best_start(targets: Targets, fitted: Values, random: np.random.Generator) -> Values:
    """Grains, round pores or a level cut. Fsv tells them apart, by the curvature at short lags."""
    cut = _level_cut(targets, random)
    if not fitted[1]:
        return cut

    def misfit(field: Values) -> float:
        found = targets.box.measure(field > np.quantile(field, 1 - targets.porosity)).covariances
        return float(
            (abs(targets.gaps(found)) * targets.weights / targets.box.r.clip(1) ** 3)[:2].sum()
        )

    grains = -_spheres(targets, targets.porosity, random)
    fields = grains, _spheres(targets, 1 - targets.porosity, random), cut
    return fields[np.argmin(np.multiply([misfit(field) for field in fields], HANDICAPS))]


def _level_cut(targets: Targets, random: np.random.Generator) -> Values:
    """A Gaussian field whose cut has the target's S2, as far as any has."""
    box, porosity = targets.box, targets.porosity
    rho = np.linspace(-0.9, 1, 4000)
    tails = special.owens_t(special.ndtri(porosity), np.sqrt((1 - rho) / (1 + rho)))
    wanted = np.interp(targets.covariances[0], porosity * (1 - porosity) - 2 * tails, rho)
    fade = np.sin(np.pi / 2 * np.clip(3 - 3 * box.r / targets.longest, 0, 1)) ** 2
    power = box.transform(wanted * fade).real.clip(0)
    noise = fft.rfftn(random.standard_normal(box.shape, np.float32))
    return smooth(fft.irfftn(np.exp(1j * np.angle(noise)) * np.sqrt(power), box.shape))


def _spheres(targets: Targets, uncovered: float, random: np.random.Generator) -> Values:
    """The depth in overlapping spheres that have the target's s, and leave this share uncovered."""
    box, eta = targets.box, -math.log(uncovered)
    sides, ndim = np.multiply(box.shape, box.spacing), len(box.shape)
    radius = min(ndim * eta * uncovered / targets.surface, sides.min() / 2.5)
    centres = random.random((math.ceil(eta * sides.prod() / ball_volume(radius, ndim)), ndim))
    return Spheres(centres * sides, radius, tuple(sides)).digitize(box.spacing, grey=True)

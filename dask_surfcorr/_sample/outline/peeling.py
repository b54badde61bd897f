"""Finds the sample among the points of a lattice, by taking off one surrounding after another.

Each round cuts the view down to the convex hull of one phase's stops. That takes off air, then a
tube or caps, then the gap within, at any tilt, and never leaves the sample's convex hull. A large
ball then rolls into the hollows of an irregular piece. It cannot reach a vug or enter a crack.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.spatial import ConvexHull, QhullError

from dask_surfcorr._core.arrays import Floats, Values

from .lattice import Places
from .texture import Contrast, Flags, Grains, neighbours, stops_of

# Grains that a cap lacks: if it is cut off once there is an outline; if it shows an outline, where
# the sample is cut sharply; and if it does so in any case.
LIKELY, SURE, CERTAIN = 6, 20, 150
SHARP = 0.45  # of the usual share of stops lie just behind such a cut
FEWEST, FEW = 25, 7  # grains make a sample, and may do so; fewer are particles in a box
COMPACT = 0.4  # of a small piece are grains, at least. Loose ones may have gathered by chance
_ROUNDS, _MOST_POINTS = 10, 4000
_RIM = 1.5  # voxels, over which a scanner blurs the sample's own surface


class Found(NamedTuple):
    depth: Values  # of each point in the sample, in voxels
    step: float  # from one point to the next
    surroundings: set[Any]  # what lies around it, as `stops_of` names it
    grains: float  # or pores, if those are fewer


def find_sample(values: Values, places: Sequence[NDArray[np.intp]], grey: bool) -> Found | None:
    """None if it fills the view. `values` are greys or labels, and NaN is ignored."""
    contrast = Contrast.of(values) if grey else None
    all_stops = stops_of(values, contrast)
    found = _peeled(_View(values, places, contrast), all_stops, grey)
    if found and found.grains >= FEWEST:
        return found
    return _small_piece(_View(values, places, contrast), all_stops, grey)


def _peeled(view: "_View", all_stops: dict[Any, Flags], grey: bool) -> Found | None:
    found: set[Any] = set()
    for _ in range(_ROUNDS):
        if not (peeled := {k for k, stops in all_stops.items() if view.peel(stops)}):
            break
        found |= peeled
    if not found:
        return None
    for k in sorted(found):
        view.roll_ball(all_stops[k])
    view.depth -= _RIM * grey + max(map(view.odd_rim, all_stops.values()))
    deep = view.valid & (view.depth > view.step)
    # The commonest label and all the others are two phases, however many there are.
    others = min(all_stops.values(), key=lambda stops: np.count_nonzero(stops & deep))
    both = all_stops.values() if grey else (others, ~others)
    return Found(view.depth, view.step, found, _fewest_grains(both, deep))


def _small_piece(view: "_View", all_stops: dict[Any, Flags], grey: bool) -> Found | None:
    """Around a few large grains, chance could leave any one cap empty, but not all at once."""
    for name, stops in all_stops.items():
        stops = _without_specks(stops, view.valid)
        held = view.valid & _between(stops)
        around, grains = view.valid & ~held, Grains.of(stops, held)
        clear_axes = sum(
            around.take([0, -1], axis).any() and not held.take([0, -1], axis).any()
            for axis in range(held.ndim)
        )
        if clear_axes < 2 or grains.share < COMPACT or grains.number_in(around) < SURE:
            continue
        count = _fewest_grains((stops, ~stops), held)
        is_small = FEW <= count < 4 * FEWEST  # peeling would have found a larger one
        if is_small and not view.has_edges(around, held) and len(planes := view.hull(stops)):
            return Found(_depth(view.points, planes) - _RIM * grey, view.step, {name}, count)
    return None


def _fewest_grains(phases: Iterable[Flags], where: Flags) -> float:
    return min(Grains.of(stops, where).number_in(where) for stops in phases)


class _View:
    def __init__(
        self, values: Values, places: Sequence[NDArray[np.intp]], contrast: Contrast | None
    ) -> None:
        self.values, self.valid, self.contrast = values, ~np.isnan(values), contrast
        self.points = np.stack(np.meshgrid(*places, indexing="ij"), -1).astype(np.float32)
        self.steps = np.array([x[-1] / (len(x) - 1) for x in places])
        self.step = float(self.steps.max())
        self.depth = np.full(values.shape, max(x[-1] for x in places), np.float32)
        self.in_hulls = self.valid.copy()  # crumbs that a cut has spared must not hold the next

    @property
    def inside(self) -> Flags:
        return self.valid & (self.depth > -0.01)

    def peel(self, stops: Flags) -> bool:
        """Cut off the caps beyond the stops' convex hull, unless chance could leave them empty."""
        inside = self.inside
        stops = _without_specks(stops & inside & self.in_hulls, inside)
        planes = self.hull(stops)
        if not len(planes):
            return False
        # A sample of the points is enough to weigh the caps.
        order = np.random.default_rng(0).permutation(np.flatnonzero(inside & ~stops))
        order = order[: 8 * _MOST_POINTS]
        beyond = order[_depth(self.points.reshape(-1, stops.ndim)[order], planes) < -0.01]
        index = np.transpose(np.unravel_index(beyond[:_MOST_POINTS], stops.shape))
        caps = self.points[tuple(index.T)] @ planes[:, :-1].T + planes[:, -1] < -0.01
        held = inside & _between(stops)
        grains = Grains.of(stops, held)
        lacking = grains.expected(index) @ caps
        rim = inside & (self.depth < self.step)
        if grains.number_in(rim) > SURE and stops[rim].mean() < grains.share / 10:
            lacking[lacking > 0] += LIKELY  # a tube or a gap all round, however thin
        elif not lacking.max() > LIKELY:
            return False
        else:
            depth = _depth(self.points, planes[[lacking.argmax()]])
            # Planes of points can miss a periodic medium's grains several times in a row.
            cap = inside & (
                depth < (0.7 * depth[inside].min() if _has_blank_planes(stops) else -0.01)
            )
            if _recurs(cap, stops, held) or self.has_edges(cap, held):
                return False
        is_first = np.array_equal(inside, self.valid)
        if is_first and not self._shows_outline(planes, lacking, stops, grains):
            return False
        self.depth = np.minimum(self.depth, _depth(self.points, planes[lacking > LIKELY]))
        rest = self.inside & ~stops
        self.in_hulls[rest] &= _depth(self.points[rest], planes) > -0.01
        return not np.array_equal(inside, self.inside)

    def _shows_outline(self, planes: Values, lacking: Values, stops: Flags, grains: Grains) -> bool:
        """A cap that is empty by chance rests on a few tips, and one corner may lie in a vug."""
        depth = _depth(self.points, planes[lacking > SURE])
        skin = self.valid & (abs(depth - self.step / 2) < 0.51 * self.step)
        sharpness = stops[skin].mean() / grains.share if skin.any() else 0
        if np.count_nonzero(depth[np.ix_(*[[0, -1]] * stops.ndim)] < -0.01) < 2:
            return bool(sharpness > 2 * SHARP and lacking.max() > 2 * SURE)
        return bool(sharpness > SHARP or lacking.max() > CERTAIN)

    def hull(self, stops: Flags) -> Values:
        """Each facet's inward normal and offset."""
        ends = stops.copy()
        for axis in range(stops.ndim):  # only the first and last stop of a line can be a vertex
            place, first, last = _ends_of_lines(stops, axis)
            ends &= (place == first) | (place == last)
        try:
            facets = ConvexHull(self.points[ends]).equations
        except (QhullError, ValueError):  # too few, or all in one plane
            return np.empty((0, stops.ndim + 1), np.float32)
        distinct = np.unique(facets.round(6), axis=0, return_index=True)[1]
        return np.asarray(-facets[distinct], np.float32)

    def has_edges(self, cap: Flags, held: Flags) -> bool:
        """A part that is only darker or brighter, or whose pores hold a fluid, has them still."""
        if self.contrast is None:
            return False
        cap = ndimage.binary_erosion(cap, border_value=1)  # without its own blurred sides
        step, (own, usual) = self.contrast.step, (_jumps(self.values, x) for x in (cap, held))
        noise = min((np.quantile(x, 0.25) for x in own if len(x)), default=0)
        least = np.clip(10 * noise, step / 4, step)

        def share(jumps: list[Values]) -> float:
            """Padding makes larger jumps, and a sleeve none along its axis."""
            return min(
                np.count_nonzero((x > least) & (x < 1.5 * step)) / max(len(x), 1) for x in jumps
            )

        return share(own) > share(usual) / 8 + 0.004  # noise alone gives half of that

    def roll_ball(self, stops: Flags) -> None:
        """Take off the hollows that are far wider than the sample's own pores."""
        stops = _without_specks(stops & self.inside, self.inside)
        # The sample goes on beyond the view, so the ball does not dent the sides that it fills.
        room = [min(n // 4, 12 if stops.ndim == 3 else 64) for n in stops.shape]
        own = tuple(slice(n, n + length) for n, length in zip(room, stops.shape, strict=True))
        stops = np.pad(stops, np.c_[room, room], "edge")
        depth = np.pad(self.depth, np.c_[room, room], "edge")
        clear = ndimage.distance_transform_edt(~stops, self.steps)
        widest = (clear == ndimage.maximum_filter(clear, 11)) & (clear > 0) & (depth > 0)
        if not len(pores := clear[own][widest[own]]):
            return
        pore = np.quantile(pores, 0.7, weights=pores**2, method="inverted_cdf")
        radius = max(2 * pore, np.median(self.steps * self.depth.shape) / 16)
        free = clear > radius
        pieces = ndimage.label(free)[0]
        # A ball that sinks in by less than this only rests in a pore.
        free &= np.isin(pieces, pieces[free & (depth < 0)]) & (depth + radius > pore + self.step)
        if free.any():
            away = ndimage.distance_transform_edt(~free, self.steps)[own]
            self.depth = np.minimum(self.depth, away - radius, dtype=np.float32)

    def odd_rim(self, stops: Flags) -> float:
        """How deep the sample is unlike that further in, as it is where its surface is rough."""
        grains = Grains.of(stops, self.inside)
        spread = np.sqrt(grains.share * (1 - grains.share))
        for start in np.arange(6) * self.step / 2:
            rim = self.valid & (self.depth > start - 0.01) & (self.depth <= start + self.step)
            behind = self.valid & (abs(self.depth - start - 3 * self.step) < 2 * self.step)
            if not (rim.any() and behind.any()):
                break
            chance = spread * np.sqrt(grains.density / grains.number_in(rim))
            if abs(stops[rim].mean() - stops[behind].mean()) < max(2 * chance, 0.1 * spread):
                break
        return float(start)


def _jumps(values: Values, where: Flags) -> list[Values]:
    pairs = zip(neighbours(values), neighbours(where), strict=True)
    return [np.abs(a - b)[here & there] for (a, b), (here, there) in pairs]


def _depth(points: Values, planes: Values) -> Values:
    flat = points.reshape(-1, points.shape[-1])
    depth = np.full(len(flat), np.inf, np.float32)
    for start in range(0, len(flat), 1024):
        distances = planes[:, :-1] @ flat[start : start + 1024].T + planes[:, -1:]
        depth[start : start + 1024] = distances.min(0, initial=np.inf)
    return depth.reshape(points.shape[:-1])


def _between(stops: Flags) -> Flags:
    """Nearly the convex hull: lines are filled in between their stops, along each axis in turn."""
    for axis in range(stops.ndim):
        place, first, last = _ends_of_lines(stops, axis)
        stops = (first <= place) & (place <= last) & stops.any(axis, keepdims=True)
    return stops


def _ends_of_lines(stops: Flags, axis: int) -> tuple[Values, Values, Values]:
    """Each point's place along the axis, and those of its line's first and last stop."""
    place: Values = np.indices(stops.shape, np.int32, sparse=True)[axis]
    first, back = (x.argmax(axis, keepdims=True) for x in (stops, np.flip(stops, axis)))
    return place, first.astype(np.int32), (place.size - 1 - back).astype(np.int32)


def _has_blank_planes(stops: Flags) -> bool:
    """Whether several lie between those that hold stops."""
    axes = set(range(stops.ndim))
    held = (np.flatnonzero(stops.any(tuple(axes - {axis}))) for axis in axes)
    return any(np.count_nonzero(np.diff(planes) > 1) > 2 for planes in held)


def _without_specks(stops: Flags, inside: Flags) -> Flags:
    """Noise and dust would hold the hull far from the sample."""
    grains = Grains.of(stops, inside)
    window = np.minimum(grains.sides, 4).astype(int) * 2 + 3
    near: Values = ndimage.uniform_filter(stops, window, np.float32)
    return stops & (near > min(grains.share / 8, 0.03))


def _recurs(cap: Flags, stops: Flags, kept: Flags) -> bool:
    """Whether the cap's shape is as empty somewhere within, as in layers and lattices."""
    shape = fft.rfftn(cap.astype(np.float32)).conj()
    met, held = (
        fft.irfftn(fft.rfftn(x.astype(np.float32)) * shape, cap.shape) for x in (stops & kept, kept)
    )
    within = held > max(0.7 * held.max(), 0.5)
    shares = met[within] / held[within]
    return not len(shares) or bool(shares.min() < 0.05 * shares.mean())


def depth_in_cylinder(depth: Values, places: Places, spacing: Sequence[float]) -> Floats:
    """In voxels of the finer axis across it, from the outline's `depth`. In 2D it is a disk."""
    along = 1 if depth.shape[1] == 1 else 0
    across = [1 - along, 2]
    finest = min(spacing[axis] for axis in across)
    scaled = [(x - x[-1] / 2) * size / finest for x, size in zip(places, spacing, strict=True)]
    grid = np.stack(np.meshgrid(*scaled, indexing="ij"), -1)[..., [along, *across]]
    # Where lines across the axis leave the sample. Slices through a cap have few such places.
    area = (depth >= 0).sum(tuple(across), keepdims=True)
    wall = []
    for axis in across:
        d, at, full = (np.moveaxis(x, axis, 0) for x in (depth, grid, area > 0.7 * area.max()))
        crossed = ((d[:-1] >= 0) != (d[1:] >= 0)) & full
        share = d[:-1][crossed] / (d[:-1] - d[1:])[crossed]
        wall.append(at[:-1][crossed] + share[:, None] * np.diff(at, axis=0)[crossed])
    z, y, x = np.concatenate(wall).T
    fit, radius = np.zeros(4), min(scaled[axis][-1] for axis in across) + 0.5  # the inscribed one
    if len(z) > 20:
        # The equation of a circle whose centre moves along a line is linear in these terms.
        terms = np.transpose([y, y * z, x, x * z, z**0, z, z * z])
        fit = np.linalg.lstsq(terms, (y * y + x * x) / 2)[0][:4]
        radius = np.quantile(_from_axis(fit, z, y, x), 0.1)
    return float(radius) - _from_axis(fit, *np.moveaxis(grid, -1, 0))


def _from_axis(fit: Floats, z: Floats, y: Floats, x: Floats) -> Floats:
    return np.asarray(np.hypot(y - fit[0] - fit[1] * z, x - fit[2] - fit[3] * z))

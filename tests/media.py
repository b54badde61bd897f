"""Media and array-likes that several test modules use."""

import math
import time
import uuid
from pathlib import Path

import numpy as np
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._sample.level.histogram import ValueCounter

ETA = 1.047
NAMES = ("r", "fss", "fsv", "s2", "porosity", "specific_surface")


def blobs(shape, seed=0, length=1.5):
    """A smooth periodic field of unit variance."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    field = ndimage.gaussian_filter(noise, length, mode="wrap")
    return ((field - field.mean()) / field.std()).astype(np.float32)


def spheres(side, radius, seed=0, ndim=3, grey=False):
    """Periodic overlapping spheres: 1 in the solid, or the depth in it."""
    model = sc.models.overlapping_spheres((side,) * ndim, radius=radius, eta=ETA, seed=seed)
    return model.digitize(grey=grey)


def assert_same(one, other, rtol=1e-9, errors=True):
    for name in NAMES:
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol, err_msg=name)
    for name in NAMES[1:] if errors else ():
        np.testing.assert_allclose(one.stderr(name), other.stderr(name), 1e3 * rtol, 1e-12)


def histogram_of_box(values, outside):
    counter = ValueCounter()
    counter.add(values, outside)
    return counter.histogram(void=0)


def codes(result):
    return {warning.code for warning in result.warnings}


class Tiled:
    """A periodic tile repeated to any shape, which counts what is read of it."""

    def __init__(self, tile, shape=None, chunks=None):
        self.tile, self.shape, self.dtype = tile, tuple(shape or tile.shape), tile.dtype
        self.chunks = chunks
        self.boxes = []

    def __getitem__(self, box):
        self.boxes.append(box)
        return self.tile[np.ix_(*(np.r_[s] % n for s, n in zip(box, self.tile.shape, strict=True)))]

    def decoded(self):
        chunks = self.chunks or (1,) * len(self.shape)
        return sum(
            math.prod(
                min(-(-s.stop // c) * c, n) - s.start // c * c
                for s, c, n in zip(box, chunks, self.shape, strict=True)
            )
            for box in self.boxes
        )


class Watched:
    """An array whose reads are slow and leave a file each, so that other processes can see them."""

    def __init__(self, array, folder, delay=0.0, quick=0, chunks=(16, 16, 16)):
        self.array, self.folder, self.delay = array, Path(folder), delay
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, chunks
        self.quick = quick  # reads before the delay sets in
        self.folder.mkdir(exist_ok=True)

    def __getitem__(self, box):
        time.sleep(self.delay if self.delay and self.reads() >= self.quick else 0)
        (self.folder / uuid.uuid4().hex).write_text(str(self.array[box].size))
        return self.array[box]

    def reads(self):
        return len(list(self.folder.iterdir()))

    def voxels(self):
        return sum(int(file.read_text() or 0) for file in self.folder.iterdir())


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)


STORED = Path(__file__).parent / "stored"  # a small file of each version of each format

"""A result depends on the voxels and the options, and on nothing else."""

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from media import Tiled, assert_same, blobs

import dask_surfcorr as sc
from dask_surfcorr._slabs import schedules
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.tiling import TaskGrid, Tiling

PHASES = [
    {"void": True},
    {"level": 0.1, "void": "below"},
    {"level": "otsu", "void": "above", "smoothing_sigma": 0.6},
    {"porosity": 0.3, "void": "below"},
]


@st.composite
def runs(draw):
    shape = draw(st.lists(st.integers(6, 36), min_size=2, max_size=3))
    options = draw(st.sampled_from(PHASES)) | {
        "method": draw(st.sampled_from(["refined", "paper"])),
        "boundary": draw(st.sampled_from(["walls", "periodic"])),
        "r_max": draw(st.integers(1, 40)),
    }
    field = blobs(shape, draw(st.integers(0, 99)))
    return field < 0 if options["void"] is True else field, options


@settings(max_examples=40)
@given(runs(), st.data())
def test_any_grid_of_tasks_walked_in_any_way(run, data):
    volume, options = run
    if data.draw(st.booleans()):
        options |= {"mask": blobs(volume.shape, 1, 3) < 1.5, "extras": ["lineal_path"]}
    whole = sc.correlate(volume, **options)

    def any_layout(sample, axes, memory, threads):
        orders = [(0, 1, 2), (2, 1, 0)] if volume.ndim == 2 else [(0, 1, 2), (1, 0, 2), (2, 0, 1)]
        passes = []
        for pair_axes in (
            [(axis,) for axis in axes] if axes and data.draw(st.booleans()) else [axes]
        ):
            cuts = [data.draw(st.sets(st.integers(0, n), max_size=2)) for n in sample.recipe.shape]
            edges = tuple(
                tuple(sorted({0, n, *c})) for c, n in zip(cuts, sample.recipe.shape, strict=True)
            )
            slab, extra, layer = (data.draw(st.integers(1, 9)) for _ in range(3))
            walk = Walk(
                data.draw(st.sampled_from(orders)), pair_axes, slab, slab + extra - 1, layer
            )
            passes.append(TaskGrid(edges, (walk,)))
        return Tiling(tuple(passes))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedules, "plan_tiling", any_layout)
        split = sc.correlate(volume, **options)
    assert_same(split, whole, rtol=0 if options["method"] == "refined" else 1e-9)
    assert (split.coverage, split.level) == (1, whole.level)
    np.testing.assert_array_equal(split._sums.totals["census"], whole._sums.totals["census"])
    for name, extra in whole.extras.items():
        np.testing.assert_array_equal(split.extras[name], extra)


@given(runs(), st.data())
def test_any_chunks_memory_and_scheduler(cluster, run, data):
    volume, options = run
    chunks = tuple(data.draw(st.sampled_from([1, 5, 8, n - 1, n])) for n in volume.shape)
    where = data.draw(st.sampled_from(["synchronous", "threads", "cluster"]))
    source = Tiled(volume, chunks=chunks)
    needed = sc.plan(source, **options).task_memory
    with dask.config.set(scheduler=None if where == "cluster" else where, num_workers=5):
        client = cluster if where == "cluster" else None
        split = sc.correlate(source, task_memory=needed, client=client, **options)
    assert_same(split, sc.correlate(volume, **options))


@given(runs(), st.data())
def test_swapping_axes(run, data):
    volume, options = run
    order = data.draw(st.permutations(range(volume.ndim)))
    sizes = np.array(
        data.draw(st.sampled_from([(1, 1, 1), (2, 1, 1), (1.3, 1, 1.1)]))[: volume.ndim]
    )
    one = sc.correlate(volume, voxel_size=sizes, **options)
    other = sc.correlate(volume.transpose(order), voxel_size=sizes[order], **options)
    assert_same(one, other, errors=False)  # a diagonal pair may change its block
    np.testing.assert_allclose(other.along(0).fss, one.along(order[0]).fss, rtol=1e-9)


@given(runs())
def test_fsv_of_both_phases_adds_up_to_s(run):
    volume, options = run
    options = {name: value for name, value in options.items() if name != "porosity"}
    grey = volume.dtype != bool
    options |= {"boundary": "periodic"} | ({"level": options.get("level", 0)} if grey else {})
    one, other = (
        sc.correlate(volume, **options | {"void": void})
        for void in (("below", "above") if grey else (True, False))
    )
    np.testing.assert_allclose(one.fsv + other.fsv, one.specific_surface, rtol=1e-9)


def _zarr(version):
    def write(volume, folder):
        zarr.create_array(folder / "v.zarr", data=volume, chunks=(16, 16, 23), zarr_format=version)
        return folder / "v.zarr"

    return write


def _tiff(volume, folder):
    tifffile.imwrite(folder / "v.tif", volume)
    return str(folder / "v.tif")


SOURCES = {
    "zarr 2": _zarr(2),
    "zarr 3": _zarr(3),
    "tiff": _tiff,
    "dask": lambda volume, _: da.from_array(volume, chunks=(7, 30, 20)),
    "xarray": lambda volume, _: xarray.DataArray(volume).chunk(20),
    "axes of length 1": lambda volume, _: volume[None, :, None],
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_source(kind, tmp_path, cluster):
    volume = (blobs((49, 60, 70)) > 0).astype(np.uint8)
    source, expected = SOURCES[kind](volume, tmp_path), sc.correlate(volume, void=0, r_max=20)
    assert_same(sc.correlate(source, void=0, r_max=20, client=cluster), expected, rtol=0)


def _read_only(values):
    values.flags.writeable = False
    return values


@pytest.mark.parametrize("level", [100, 100.5, "otsu"])
@pytest.mark.parametrize(
    "stored",
    [
        *(lambda v, t=t: v.astype(t) for t in ("u2", "i2", "f2", "f8", ">u2", ">f4", "i8")),
        np.asfortranarray,
        _read_only,
    ],
)
def test_the_same_grey_values_in_any_type_or_order(stored, level):
    grey = np.clip(100 + 40 * blobs((30, 31, 32)), 0, 255).astype(np.uint8)
    expected = sc.correlate(grey, level=level, void="below")
    assert_same(sc.correlate(stored(grey), level=level, void="below"), expected, rtol=0)

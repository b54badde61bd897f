import pickle
import subprocess
import sys

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices
from io_checks import check_reads, everything_in, noise

import dask_surfcorr as sc
from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError, ReadError

DATA = noise()


class Lazy:
    def __init__(self, data, **attributes):
        self.data, self.shape, self.dtype, self.keys = data, data.shape, data.dtype, []
        vars(self).update(attributes)

    def __getitem__(self, key):
        self.keys.append(key)
        if hasattr(self, "fault"):
            raise self.fault
        return self.data[key]


@settings(max_examples=200)
@given(basic_indices(DATA.shape, allow_newaxis=False))
def test_indexing_is_numpys(key):
    np.testing.assert_array_equal(open_volume(DATA)[key], DATA[key], strict=True)


def test_steps_read_piece_by_piece():
    source = Lazy(noise((40, 400, 400)))
    key = np.s_[37:2:-15, 5::7, ::3]
    np.testing.assert_array_equal(open_volume(source)[key], source.data[key])
    assert max(source.data[key].size for key in source.keys) < source.data.size / 3


@pytest.mark.parametrize("key", [11, -12, (0, 0, 0, 0), [1, 2], None, True, (..., ...)], ids=str)
def test_other_indices_are_refused(key):
    with pytest.raises(IndexError):
        open_volume(DATA)[key]


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", ">u2", "f4", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_numpy(dtype, order):
    data = np.asarray(noise(dtype=dtype), order=order)
    assert check_reads(data, data).in_memory


def test_a_volume_passes_through_and_protects_the_callers_array():
    volume = open_volume(DATA)
    assert open_volume(volume) is volume
    assert len(volume) == 11 and "11 × 37 × 45 uint16" in repr(volume)
    assert not volume[:].flags.writeable and DATA.flags.writeable
    assert not np.shares_memory(np.array(volume), DATA)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.zeros(5), {}, "neither 2D nor 3D"),
        (np.zeros((1, 1, 5)), {}, "neither 2D nor 3D"),
        (np.zeros((2, 2, 2, 2)), {}, "neither 2D nor 3D"),
        (np.zeros((0, 4, 4)), {}, "empty"),
        (np.zeros((4, 4), complex), {}, "complex"),
        (np.zeros((4, 4), object), {}, "object"),
        (np.ma.masked_less(DATA, 100), {}, "mask="),
        ([[0, 1], [1, 0]], {}, "numpy.asarray"),
        ("no/such/scan.tif", {}, "does not exist"),
        ("", {}, "empty"),
        (DATA, {"dataset": "x"}, "dataset does not apply"),
        (DATA, {"time": 2}, "no time axis"),
        (DATA, {"channel": -1}, "whole number"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        open_volume(source, **options)


@pytest.mark.parametrize("key", [np.s_[:], np.s_[3:9], np.s_[::-2, 5:, ::3]], ids=str)
@pytest.mark.parametrize("order", "CF")
def test_a_memmap_is_pickled_by_name(tmp_path, key, order):
    mapped = np.memmap(tmp_path / "a", DATA.dtype, "w+", offset=70, shape=DATA.shape, order=order)
    mapped[:] = DATA
    assert len(pickle.dumps(check_reads(mapped[key], DATA[key]))) < 2000


def test_a_copy_on_write_memmap_keeps_its_changes(tmp_path):
    np.save(tmp_path / "a.npy", DATA)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="c")
    mapped += 1
    check_reads(mapped, DATA + 1)


def test_an_array_like_is_indexed_only_by_plain_slices_and_only_on_reading():
    source = Lazy(DATA[:, None], chunks=(4, 1, 16, 99), voxel_size=(2, 9, 1, 0.5), unit="microns")
    volume = open_volume(source)
    assert not source.keys
    assert (volume.chunks, volume.voxel_size, volume.unit) == ((4, 16, 45), (2, 1, 0.5), "um")
    np.testing.assert_array_equal(volume[3, ::2], DATA[3, ::2])
    assert source.keys == [np.s_[3:4, 0:1, 0:37, 0:45]]


@pytest.mark.parametrize(
    ("source", "kind", "message"),
    [
        (Lazy(DATA, shape=(12, 37, 45)), InputError, r"gave \(11, 37, 45\)"),
        (Lazy(DATA, dtype=np.dtype("u1")), InputError, "of uint16"),
        (Lazy(np.ma.masked_less(DATA, 100)), InputError, "masked"),
        (Lazy(DATA, fault=IndexError("bug")), InputError, "bug"),
        (Lazy(DATA, fault=OSError("GET https://me:hunter2@host/a?s=hunter2")), ReadError, "0:11"),
    ],
)
def test_a_faulty_array_like(source, kind, message):
    with pytest.raises(kind, match=message) as caught:
        open_volume(source)[:]
    assert caught.type is kind and "hunter2" not in everything_in(caught.value)


def test_dask_with_irregular_chunks():
    array = da.from_array(DATA, chunks=((1, 7, 3), (30, 7), 20)) + 1
    assert check_reads(array, DATA + 1).chunks == (7, 30, 20)


def total(volume):
    return int(volume[2:].sum())


def test_dask_arrays_are_read_inside_tasks_on_a_worker_of_one_thread():
    cluster = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(**cluster, dashboard_address=None) as client:
        lazy = da.from_array(DATA, chunks=20) // 2
        persisted = lazy.persist()
        for array, expected in [
            (lazy, DATA // 2),
            (persisted, DATA // 2),
            (persisted // 2, DATA // 4),
        ]:
            volume = open_volume(array)
            futures = [client.submit(total, volume, pure=False) for _ in range(3)]
            assert [future.result(timeout=60) for future in futures] == [expected[2:].sum()] * 3
            assert total(volume) == expected[2:].sum()
        assert persisted.sum().compute() == (DATA // 2).sum()  # the reads have not released it


def labelled(steps, unit=None):
    attributes = {"units": unit} if unit else {}
    axes = zip("zyx", DATA.shape, steps, strict=True)
    coordinates = {name: (name, np.arange(n) * step, attributes) for name, n, step in axes}
    return xr.DataArray(DATA, coordinates, tuple("zyx"), name="scan")


@pytest.mark.parametrize(
    ("array", "sizes", "unit"),
    [
        (labelled((0.2, -0.1, 0.1), "mm"), (0.2, 0.1, 0.1), "mm"),
        (labelled((2.5, 1, 1)), (2.5, 1, 1), None),
        (labelled((1, 1, 1), "µm"), (1, 1, 1), "um"),
        (labelled((1, 1, 1)), None, None),
        (labelled((2, 2, 2), "um").assign_coords(z=np.arange(11.0) ** 2), None, None),
        (labelled((2, 2, 2), "um").drop_vars("z"), None, None),
    ],
)
def test_xarray_coordinates(array, sizes, unit):
    volume = check_reads(array, DATA)
    assert (volume.voxel_size, volume.unit) == (sizes, unit)


@pytest.mark.parametrize("chunks", [None, {}])
def test_xarray_stays_lazy(tmp_path, chunks):
    encoding = {"scan": {"chunksizes": (4, 8, 16)}}
    labelled((2, 1, 1), "um").to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=encoding)
    with xr.open_dataset(tmp_path / "a.nc", engine="h5netcdf", chunks=chunks) as dataset:
        volume = check_reads(dataset, DATA)
        assert volume.chunks == (4, 8, 16) and len(pickle.dumps(volume)) < DATA.nbytes / 2
    assert check_reads(tmp_path / "a.nc", DATA).voxel_size == (2, 1, 1)


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("version", [2, 3])
def test_a_store_that_xarray_wrote(tmp_path, version):
    labelled((2, 1, 0.5), "nm").to_zarr(tmp_path / "a", zarr_format=version)
    volume = check_reads(tmp_path / "a", DATA)
    assert (volume.voxel_size, volume.unit) == ((2, 1, 0.5), "nm")


def test_xarray_time_is_not_depth():
    array = xr.DataArray(DATA, dims=("time", "y", "x"))
    with pytest.raises(InputError, match="time="):
        open_volume(array)
    check_reads(array, DATA[4], time=4)


def test_no_format_library_is_loaded_before_it_is_needed(tmp_path):
    np.save(tmp_path / "a.npy", DATA)
    script = (
        "import sys, dask_surfcorr._cli.info, dask_surfcorr._cli.volumes;"
        "assert 'numpy' not in sys.modules;"
        "from dask_surfcorr._io import open_volume; open_volume(sys.argv[1])[:];"
        "print({'zarr', 'dask', 'xarray', 'h5py', 'tifffile', 'PIL'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "a.npy"]
    assert subprocess.check_output(command, text=True).strip() == "set()"


def test_a_run_loads_no_format_library():
    script = "import sys, dask_surfcorr as sc; sc.correlate; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"zarr", "fsspec", "xarray", "h5py", "tifffile", "PIL", "matplotlib"} & {*loaded}


def _in_hdf5(store):
    with h5py.File(path := store.with_suffix(".h5"), "w") as file:
        scan = zarr.open_array(store / "scan")[...]
        stored = file.create_dataset("scan", scan.shape, scan.dtype, chunks=(8, 8, 8))
        stored[:8], stored[8:, :8] = scan[:8], scan[8:, :8]
    return da.from_array(h5py.File(path)["scan"])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda store: da.from_zarr(store / "scan"),
        lambda store: da.from_zarr(store / "scan").astype("f4")[1:, ::2] + 1,
        lambda store: xr.open_zarr(store, consolidated=False).scan,
        lambda store: xr.open_zarr(store, consolidated=False, chunks=None).scan[2:],
        _in_hdf5,
    ],
)
def test_a_lost_chunk_of_a_grey_scan_is_refused_behind_dask_and_xarray(tmp_path, wrap):
    scan = np.random.default_rng(0).integers(0, 200, (16, 16, 16), np.uint8)
    store, cut = tmp_path / "scan.zarr", {"void": "below", "level": 99.5, "r_max": 2}
    names = {"dimension_names": [*"zyx"]}
    zarr.open_group(store).create_array("scan", data=scan, chunks=(8, 8, 8), **names)
    (store / "scan/c/1/1/0").unlink()
    source = wrap(store)
    with pytest.raises(InputError, match="missing_chunks"):
        sc.correlate(source, **cut)
    whole = np.asarray(source)
    filled = sc.correlate(source, missing_chunks="fill", **cut)
    assert filled.porosity == pytest.approx(np.mean(whole < 99.5))
    assert sc.correlate(source[:5], **cut).porosity == pytest.approx(np.mean(whole[:5] < 99.5))


def test_zeros_that_were_stored_pass_behind_dask(tmp_path):
    scan = np.random.default_rng(0).integers(0, 200, (16, 16, 16), np.uint8)
    inside = zarr.create_array(tmp_path / "m.zarr", shape=scan.shape, dtype=bool, chunks=(8,) * 3)
    inside[:8] = True
    with h5py.File("in memory", "w", driver="core", backing_store=False) as file:
        stored = file.create_dataset("scan", data=scan)
        for source in (stored, da.from_array(stored, 8) * da.from_zarr(inside)):
            result = sc.correlate(source, void="below", level=99.5, r_max=2)
            assert result.porosity == pytest.approx(np.mean(np.asarray(source) < 99.5))

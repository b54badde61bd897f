"""What reads cost: the planner relies on `chunks` and `read_overhead`."""

import gzip
import pickle
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import format_writers
import numpy as np
import pytest
import tifffile
import zarr
from io_checks import noise
from PIL import Image

import dask_surfcorr as sc
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.storage.location import LocalLocation

DATA = noise((48, 512, 512), "u1")
NRRD = b"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 512 512 48\nencoding: gzip\n\n"


def write_pngs(path):
    path.mkdir()
    for number, image in enumerate(DATA):
        Image.fromarray(image).save(path / f"{number}.png", compress_level=0)


def write_zipped_tiff(path):
    first, *rest = map(Image.fromarray, DATA)  # libtiff puts each page's header after its data
    tiff = path.with_suffix(".tif")
    first.save(tiff, save_all=True, append_images=rest, compression="packbits")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=0) as archive:
        archive.write(tiff, tiff.name)


def write_npy(path):
    with path.open("wb") as file:
        np.save(file, DATA)


WRITERS = {
    "npy": write_npy,
    "zarr": lambda path: zarr.create_array(path, data=DATA, chunks=(48, 64, 64), shards=DATA.shape),
    "tiff": lambda path: tifffile.imwrite(path, DATA, compression="zstd"),
    "rgb": lambda path: tifffile.imwrite(path, np.stack([DATA] * 3, -1)),
    "png": write_pngs,
    "gzip": lambda path: path.write_bytes(NRRD + gzip.compress(DATA.tobytes(), 0)),
    "zip": write_zipped_tiff,
}


def overhead_of_a_read(volume, data=DATA):
    volume[:1, :1]  # imports
    tracemalloc.start()
    try:
        voxels = volume.read(np.s_[0 : len(data), 3:512, 0:500])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(voxels, data[:, 3:, :500])
    return peak - voxels.nbytes


@pytest.mark.parametrize("kind", WRITERS)
def test_memory_and_threads(tmp_path, kind):
    WRITERS[kind](tmp_path / "a")
    volume = open_volume(tmp_path / "a")
    assert overhead_of_a_read(volume) <= volume.read_overhead
    assert volume.read_overhead < (32 if kind == "rgb" else 8) << 20
    with ThreadPoolExecutor(4) as pool:
        order = np.random.default_rng(0).permutation(48)[:16]
        np.testing.assert_array_equal(list(pool.map(volume.__getitem__, order)), DATA[order])


@pytest.mark.parametrize(
    "kind", ["txm", "am RLE", "DICOM series", "TIFF parts", "nii.gz", "vti", "vti zlib", "mat"]
)
def test_memory_and_threads_of_other_formats(tmp_path, kind):
    data = DATA[:16].astype("u2")
    volume = open_volume(format_writers.WRITERS[kind][0](tmp_path, data))
    assert overhead_of_a_read(volume, data) <= volume.read_overhead < 8 << 20
    with ThreadPoolExecutor(4) as pool:
        order = np.random.default_rng(0).permutation(16)[:8]
        np.testing.assert_array_equal(list(pool.map(volume.__getitem__, order)), data[order])


def test_the_memory_of_a_dask_array():
    volume = open_volume(da.from_array(DATA, chunks=(16, 256, 256)) + 0)
    assert overhead_of_a_read(volume) <= volume.read_overhead


def write_run_lengths(path):
    format_writers.amira(path.parent, DATA, "HxByteRLE").rename(path)


@pytest.mark.parametrize("write", [WRITERS["gzip"], write_zipped_tiff, write_run_lengths])
def test_slabs_of_one_stream_are_not_quadratic(tmp_path, monkeypatch, write):
    write(tmp_path / "a")
    sent, counts = pickle.dumps(open_volume(tmp_path / "a")), []

    def counting_open(location):
        file = location.path.open("rb")
        read = file.read
        file.read = lambda size=-1: counts.append(len(data := read(size))) or data
        return file

    monkeypatch.setattr(LocalLocation, "open", counting_open)
    for start in range(0, 48, 4):  # each task has a copy of its own
        np.testing.assert_array_equal(pickle.loads(sent)[start : start + 4], DATA[start:][:4])
    assert 1 < sum(counts) / DATA.nbytes < 2.5  # from the start each time, it would be 6.5


@pytest.mark.parametrize(("memory", "once"), [("200MB", True), ("40MB", False)])
def test_a_small_scan_is_decoded_once_for_all_its_passes(tmp_path, monkeypatch, memory, once):
    zarr.create_array(store := tmp_path / "a.zarr", data=DATA, chunks=(16, 64, 64))
    names, read = [], LocalLocation.read
    monkeypatch.setattr(LocalLocation, "read", lambda *x: names.append(x[0].name) or read(*x))
    options = {"void": "below", "level": "otsu", "r_max": 2, "mask": None}
    result = sc.correlate(store, task_memory=memory, **options)
    assert result.porosity == np.mean(result.level >= DATA)
    assert (sum("/c/" in name for name in names) == 3 * 8 * 8) == once


def test_a_region_keeps_clear_of_a_damaged_chunk(tmp_path):
    zarr.create_array(store := tmp_path / "a.zarr", data=DATA, chunks=(16, 64, 64))
    (store / "c/0/0/1").write_bytes(b"damaged")
    region = np.s_[:, :128, :64]
    result = sc.correlate(store, void="below", level=99.5, r_max=2, region=region, mask=None)
    assert result.porosity == np.mean(DATA[region] < 99.5)

import json
import math
import shutil

import numpy as np
import pytest
import zarr
from distributed import Client
from io_checks import check_reads, noise
from media import STORED

from dask_surfcorr._convert import convert, shards
from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise((20, 37, 45))


@pytest.fixture
def target(tmp_path, monkeypatch):
    """Where to convert to, with chunks and shards scaled down so that small data has many."""
    monkeypatch.setattr(shards, "_CHUNK_SIDE", {2: 8, 3: 8})
    monkeypatch.setattr(shards, "_USUAL_SHARD_BYTES", 2 * 8 * 24 * 24)
    monkeypatch.setattr(shards, "_LARGEST_SHARD_BYTES", 2 * 8 * 32 * 32)
    monkeypatch.setattr("dask_surfcorr._core.waiting.FIRST_WAIT", 0)
    return tmp_path / "out.zarr"


class Counting:
    """Counts how often each slice is read, and fails while it is told to."""

    def __init__(self, data, chunks=None):
        self.data, self.shape, self.dtype, self.chunks = data, data.shape, data.dtype, chunks
        self.boxes, self.fails = [], lambda box: False

    def __getitem__(self, box):
        if self.fails(box):
            raise OSError("the disk is away")
        self.boxes.append(box)
        return self.data[box]


def interrupted(target, chunks=None):
    source = Counting(DATA, chunks)
    source.fails = lambda box: box[0].start >= 16
    with pytest.raises(InputError, match="the disk is away"):
        convert(open_volume(source), target)


@pytest.mark.parametrize("data", [DATA, DATA[0], DATA > 9999, DATA.astype(">f4"), 0 * DATA])
def test_zarr_itself_reads_every_voxel(target, data):
    convert(open_volume(data), target, voxel_size="2.5 µm")
    group = zarr.open_group(target, mode="r")
    np.testing.assert_array_equal(group["0"][...], data)
    (pyramid,) = group.attrs["ome"]["multiscales"]
    assert pyramid["axes"][-1] == {"name": "x", "type": "space", "unit": "micrometer"}
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [2.5] * data.ndim
    volume = check_reads(target, data)  # this fails on a chunk that was left out
    assert volume.complete and (volume.voxel_size, volume.unit) == ((2.5,) * data.ndim, "um")


def test_several_workers_write_one_store(target):
    cluster = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1"}
    with Client(**cluster, processes=False, protocol="tcp", dashboard_address=None) as client:
        assert convert(open_volume(DATA), target, client=client).written == 12
    np.testing.assert_array_equal(zarr.open_array(target / "0")[...], DATA)
    assert open_volume(target).voxel_size is None


@pytest.mark.parametrize("chunks", [(1, 37, 45), (20, 37, 1), (3, 37, 45)])
def test_whole_slices_are_decoded_once(target, chunks):
    source = Counting(DATA, chunks)
    convert(open_volume(source), target)
    check_reads(target, DATA)
    reads = source.boxes[1:]  # the first is the sample
    assert sum(DATA[box].size for box in reads) == DATA.size
    assert all(side.start % n == 0 for box in reads for side, n in zip(box, chunks, strict=True))
    assert max(DATA[box].size for box in reads) <= 8 * 32 * 32
    assert sorted(path.name for path in target.iterdir()) == ["0", "zarr.json"]


@pytest.mark.parametrize(
    "chunks",
    [
        (1, 1, 1),
        (1, 1, 10240),
        (1, 6, 10240),
        (1, 10240, 10240),
        (100,) * 3,
        (256,) * 3,
        (1, 512, 512),
    ],
    ids=str,
)
def test_layouts_for_a_terabyte(chunks):
    shape, source = (10240,) * 3, chunks
    for step in shards.plan_layouts(shape, chunks, 2):
        assert math.prod(step.shards) * 2 <= 256 << 20
        assert shards.times_decoded(shape, source, step.shards) < 2.5
        source = step.chunks
    assert source == (128, 128, 128)


@pytest.mark.filterwarnings("ignore:Object at")
@pytest.mark.parametrize("chunks", [None, (1, 37, 45)])
def test_resuming(target, chunks):
    interrupted(target, chunks)
    for path in (target, target / "0"):
        with pytest.raises(InputError):
            open_volume(path)
    with pytest.raises(InputError, match="unfinished"):
        open_volume(zarr.open_group(target, mode="r"))
    assert not list(zarr.open_group(target, mode="r").array_keys())
    (target / ".partial-0").write_text("from a killed writer")
    source = Counting(DATA, chunks)
    convert(open_volume(source), target)
    assert min(box[0].start for box in source.boxes[1:]) == 16
    check_reads(target, DATA)
    assert not (target / ".partial-0").exists()


def test_another_source_does_not_resume(target):
    interrupted(target)
    other = DATA.copy()
    other[3, 4, 5] += 1
    with pytest.raises(InputError, match="another source"):
        convert(open_volume(other), target)
    with pytest.raises(InputError, match="another voxel_size"):
        convert(open_volume(DATA), target, voxel_size=2)
    convert(open_volume(other), target, overwrite=True)
    check_reads(target, other)


def test_a_passing_fault_is_tried_again(target):
    source, faults = Counting(DATA), [True, True]
    source.fails = lambda box: box[0].start == 8 and faults and faults.pop()
    convert(open_volume(source), target)
    check_reads(target, DATA)


def test_existing_data_is_kept_unless_asked(target):
    zarr.create_array(target, data=DATA, chunks=(8, 8, 8), zarr_format=2)
    for data in (DATA + 1, DATA[0]):
        with pytest.raises(InputError, match="--overwrite"):
            convert(open_volume(data), target)
        convert(open_volume(data), target, overwrite=True)
        check_reads(target, data)


def test_some_things_are_never_overwritten(target, tmp_path):
    convert(open_volume(DATA), target)
    (tmp_path / "link").symlink_to(target)
    for place in (target, target / "0", tmp_path / "link", tmp_path):
        with pytest.raises(InputError, match="source itself"):
            convert(open_volume(target), place, overwrite=True)
    (target / "thesis.tex").write_text("years of work")
    for place, message in [
        (tmp_path, "no Zarr"),
        (target, "thesis"),
        (target / "thesis.tex", "file"),
    ]:
        with pytest.raises(InputError, match=message):
            convert(open_volume(DATA + 1), place, overwrite=True)
    check_reads(target, DATA)


def test_damage_to_the_result_is_always_an_error(target):
    convert(open_volume(DATA), target)
    (target / "0/c/0/0/0").unlink()
    shard = bytearray((target / "0/c/1/0/0").read_bytes())
    shard[100] ^= 1
    (target / "0/c/1/0/0").write_bytes(shard)
    for source in (target, target / "0"):
        for index, message in [(0, "c/0/0/0.*missing"), (8, "c/1/0/0.*damaged")]:
            with pytest.raises(InputError, match=message):
                open_volume(source)[index]


def test_missing_chunks_of_the_source(target, tmp_path):
    for name, data in [("grey", DATA), ("labels", DATA % 2)]:
        zarr.create_array(tmp_path / name, data=data, chunks=(8, 8, 8))
        (tmp_path / name / "c/1/1/1").unlink()
    with pytest.raises(InputError, match="c/1/1/1"):
        convert(open_volume(tmp_path / "grey"), target)
    for name, choice in [("grey", "fill"), ("labels", None)]:
        done = convert(open_volume(tmp_path / name), target, overwrite=True, missing_chunks=choice)
        assert [chunk.key for chunk in done.missing] == ["c/1/1/1"]


def test_a_stored_sample_of_format_1(tmp_path):
    path = shutil.copytree(STORED / "converted-v1.zarr", tmp_path / "a")
    volume = check_reads(path, np.arange(60, dtype="u2").reshape(3, 4, 5))
    assert (volume.voxel_size, volume.unit, volume.complete) == ((2, 0.5, 0.5), "um", True)
    metadata = json.loads((path / "zarr.json").read_text())
    metadata["attributes"]["dask_surfcorr"]["format_version"] = 2
    (path / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match="Upgrade"):
        open_volume(path)

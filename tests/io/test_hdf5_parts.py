"""HDF5 data that lies in other files, or nowhere. On intact files, h5py is the reference."""

import shutil
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from h5py import h5s
from hypothesis import given, settings
from hypothesis import strategies as st
from io_checks import check_reads, noise
from loopback_http import serve

import dask_surfcorr as sc
from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise((8, 6, 10))
ALL = np.s_[0:8, 0:6, 0:10]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def part(name, voxels, path="data", **options):
    with h5py.File(name, "w") as file:
        file.create_dataset(path, data=voxels, **options)


def save(name, layout, **options):
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("data", layout, **options)


def master(name, sources, shape=DATA.shape, depth=4, dtype="u2", **options):
    layout = h5py.VirtualLayout(shape, dtype)
    for i, source in enumerate(sources):
        layout[i * depth : (i + 1) * depth] = h5py.VirtualSource(
            str(source), "data", (depth, *shape[1:])
        )
    save(name, layout, **options)


def two_parts(folder, named_as):
    (folder / "parts").mkdir(parents=True)
    part(folder / "parts/a.h5", DATA[:4])
    part(folder / "parts/b.h5", DATA[4:], chunks=(2, 3, 5), compression="gzip")
    master(folder / "m.h5", [f"{named_as}/a.h5", f"{named_as}/b.h5"])


@pytest.mark.parametrize("named_as", ["parts", "run/out/parts", "/gone/parts", r"D:\out\parts"])
def test_moved_output_opens_on_disk_in_a_zip_and_on_a_server(tmp_path, named_as):
    two_parts(tmp_path / "out", named_as)
    volume = check_reads("out/m.h5", DATA)
    assert {place.leaf for place in volume.locations()} == {"m.h5", "a.h5", "b.h5"}
    check_reads(shutil.make_archive("out", "zip", "out") + "/m.h5", DATA)
    with serve(tmp_path) as server:
        np.testing.assert_array_equal(open_volume(f"{server.url}/out/m.h5")[:], DATA)


def test_a_part_put_beside_the_master_as_the_error_says(tmp_path):
    two_parts(tmp_path, "parts")
    volume = open_volume("m.h5")
    shutil.move("parts/b.h5", "lost.h5")
    with pytest.raises(InputError, match=r"b\.h5.*every machine"):
        volume[:]
    with pytest.raises(InputError, match=r"parts/b\.h5, which is absent.* Put it beside it"):
        open_volume("m.h5")
    shutil.move("lost.h5", "b.h5")
    with h5py.File("b.h5"):  # held open by this process, with HDF5's usual locks
        check_reads("m.h5", DATA)


def test_one_file_never_stands_in_for_two():
    part("p.h5", DATA[:4])
    master("m.h5", ["top/p.h5", "bottom/p.h5"])
    with pytest.raises(InputError, match=r"both top/p\.h5 and bottom/p\.h5"):
        open_volume("m.h5")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("renamed", "no such dataset"),
        ("unwritten", "No data was ever written"),
        ("short", r"its shape is \(3, 6, 10\)"),
        ("cut", "cut short"),
        ("circle", "its own sources"),
        ("nested", r"c\.h5, which is absent"),
    ],
)
def test_a_faulty_part_is_named(tmp_path, fault, message):
    part("a.h5", DATA[:4])
    part("b.h5", DATA[5:] if fault == "short" else DATA[4:], "x" if fault == "renamed" else "data")
    if fault == "unwritten":
        part("b.h5", None, shape=(4, 6, 10), dtype="u2")
    elif fault == "cut":
        (tmp_path / "b.h5").write_bytes((tmp_path / "b.h5").read_bytes()[:-50])
    elif fault in ("circle", "nested"):
        master("b.h5", ["b.h5" if fault == "circle" else "c.h5"], (4, 6, 10))
    master("m.h5", ["a.h5", "b.h5"])
    with pytest.raises(InputError, match=message) as caught:
        open_volume("m.h5")
    assert "b.h5" in str(caught.value)


def test_more_parts_than_files_may_be_open():
    resource = pytest.importorskip("resource")
    data = noise((300, 2, 3))
    for i, image in enumerate(data):
        part(f"{i}.h5", image[None], chunks=True)
    master("m.h5", [f"{i}.h5" for i in range(300)], data.shape, 1)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        voxels = open_volume("m.h5")[:]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    np.testing.assert_array_equal(voxels, data)


@pytest.mark.parametrize("kind", ["unmapped", "chunks", "chunks of a part"])
def test_holes_are_errors_or_are_counted(tmp_path, kind):
    labels = (DATA % 2).astype("u1")
    labels[:2] = 0  # written chunks that look like holes
    with h5py.File("a.h5" if "part" in kind else "m.h5", "w") as file:
        file.create_dataset("data", DATA.shape, "u1", chunks=(2, 6, 10))[:4] = labels[:4]
    if kind == "unmapped":
        part("a.h5", labels[:4])
    if kind != "chunks":
        master("m.h5", ["a.h5"], depth=4 if kind == "unmapped" else 8, dtype="u1")
    labels[4:], origins = 0, [(4, 0, 0)] if kind == "unmapped" else [(4, 0, 0), (6, 0, 0)]
    with serve(tmp_path) as server:
        for source in ("m.h5", f"{server.url}/m.h5"):
            volume, missing = open_volume(source), []
            np.testing.assert_array_equal(volume.read(ALL, missing), labels)
            assert [hole.origin for hole in missing] == origins
            np.testing.assert_array_equal(volume.read((slice(0, 4), *ALL[1:])), labels[:4])
    with pytest.raises(InputError, match="missing_chunks='fill'"):
        sc.correlate("m.h5", level=0.5, void="below", r_max=2)
    result = sc.correlate("m.h5", level=0.5, void="below", r_max=2, missing_chunks="fill")
    assert [w.value for w in result.warnings if w.code == "missing_chunks"] == [len(origins)]


@st.composite
def positions(draw, count, length):
    """An index for so many of an axis's positions: a slice, with or without steps."""
    step = draw(st.integers(1, max(1, (length - 1) // max(1, count - 1))))
    start = draw(st.integers(0, length - 1 - (count - 1) * step))
    return slice(start, start + (count - 1) * step + 1, step)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_any_layout_reads_as_in_h5py(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("layout")
    part(folder / "a.h5", DATA, chunks=data.draw(st.sampled_from([None, (3, 4, 4)])))
    layout = h5py.VirtualLayout((7, 7, 7), "u2")
    for _ in range(data.draw(st.integers(1, 3))):
        shape = data.draw(st.tuples(*[st.integers(1, 6)] * 3))
        reshaped = data.draw(st.permutations(shape)) if data.draw(st.booleans()) else shape
        taken = tuple(data.draw(positions(*pair)) for pair in zip(shape, DATA.shape, strict=True))
        placed = tuple(data.draw(positions(n, 7)) for n in reshaped)
        layout[placed] = h5py.VirtualSource("a.h5", "data", DATA.shape)[taken]
    save(folder / "m.h5", layout, fillvalue=65535)
    with h5py.File(folder / "m.h5") as file:
        expected = file["data"][...]
    box = tuple(slice(data.draw(st.integers(0, 3)), data.draw(st.integers(4, 7))) for _ in "zyx")
    missing = []
    np.testing.assert_array_equal(open_volume(folder / "m.h5").read(box, missing), expected[box])
    assert bool(missing) == (expected[box] == 65535).any()


def test_listed_slices_from_2d_sources_of_another_type():
    part("a.h5", DATA[[0, 1, 5]].astype("i4") - 9999)
    layout = h5py.VirtualLayout(DATA.shape, "u2")
    layout[[0, 1, 5]] = h5py.VirtualSource("a.h5", "data", (3, 6, 10))
    with h5py.File("m.h5", "w") as file:
        for i in (2, 3, 4, 6, 7):
            layout[i] = h5py.VirtualSource(file.create_dataset(f"slices/{i}", data=DATA[i]))
        file.create_virtual_dataset("data", layout)
    expected = DATA.copy()
    expected[[0, 1, 5]] = np.maximum(DATA[[0, 1, 5]], 9999) - 9999
    check_reads("m.h5", expected, dataset="data")


def test_interleaved_parts_without_a_limit():
    layout = h5py.VirtualLayout((2, 6, 10), "u2", maxshape=(None, 6, 10))
    for i in (0, 1):
        part(f"{i}.h5", DATA[i::2], maxshape=(None, 6, 10))
        source = h5py.VirtualSource(f"{i}.h5", "data", (1, 6, 10), maxshape=(None, 6, 10))
        layout[i : h5s.UNLIMITED : 2] = source[: h5s.UNLIMITED]
    save("m.h5", layout)
    check_reads("m.h5", DATA)


def test_numbered_parts(tmp_path):
    space = h5s.create_simple((0, 6, 10), (h5s.UNLIMITED, 6, 10))
    space.select_hyperslab((0, 0, 0), (h5s.UNLIMITED, 1, 1), (2, 1, 1), (2, 6, 10))
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_virtual(space, b"p%b.h5", b"data", h5s.create_simple((2, 6, 10)))
    with h5py.File("m.h5", "w") as file:
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_UINT16, space, dcpl=options)
    for i in range(4):
        part(f"p{i}.h5", DATA[2 * i : 2 * i + 2])
    check_reads("m.h5", DATA)
    (tmp_path / "p2.h5").unlink()
    with pytest.raises(InputError, match=r"p2\.h5"):
        open_volume("m.h5")


def test_raw_files_beside_the_header(tmp_path):
    (tmp_path / "x").mkdir()
    raw = DATA.astype(">u2").tobytes()
    (tmp_path / "x/1.raw").write_bytes(b"head" + raw[:333])
    (tmp_path / "x/2.raw").write_bytes(raw[333:])
    files = [("1.raw", 4, 333), ("/gone/2.raw", 0, h5py.h5f.UNLIMITED)]
    part("x/e.h5", None, shape=DATA.shape, dtype=">u2", external=files)
    volume = check_reads("x/e.h5", DATA)
    assert {place.leaf for place in volume.locations()} == {"e.h5", "1.raw", "2.raw"}
    (tmp_path / "x/2.raw").write_bytes(raw[333:-1])
    for action in (lambda: open_volume("x/e.h5"), lambda: volume[:]):
        with pytest.raises(InputError, match="cut short"):
            action()


def test_links_lead_out_of_a_file_in_a_zip():
    part("full.h5", DATA, "entry/data", chunks=True)
    with h5py.File("m.h5", "w") as file:
        file["entry/data"] = DATA * 0  # what HDF5 would read in its place
        file["other"] = h5py.ExternalLink("full.h5", "/entry")
        file["scan"], file["loop"] = h5py.SoftLink("other/data"), h5py.SoftLink("/loop")
        file["back"], file["lost"] = h5py.ExternalLink("m.h5", "/"), h5py.ExternalLink("no.h5", "x")
    with zipfile.ZipFile("z.zip", "w") as archive:
        archive.write("m.h5")
        archive.write("full.h5")
    for source in ("m.h5", "z.zip/m.h5"):
        check_reads(source, DATA, dataset="scan")
        with pytest.raises(InputError, match=r"(?s)lost .*absent.*other/data  \(8, 6, 10\)"):
            open_volume(source)
        with pytest.raises(InputError, match=r"no\.h5"):
            open_volume(source, dataset="lost")


def test_h5py_objects_that_lead_to_other_files(tmp_path):
    two_parts(tmp_path, "/gone/parts")
    with h5py.File("link.h5", "w") as file:
        file["entry/scan"] = h5py.ExternalLink("m.h5", "data")
    with h5py.File("link.h5") as file:
        for source in (file, file["entry"], file["entry/scan"]):
            check_reads(source, DATA)


@pytest.mark.parametrize("packed", [False, True])
def test_a_read_holds_no_more_than_it_says(packed):
    part("a.h5", np.ones((96, 512, 512), "u2"))
    master("m.h5", ["a.h5"], (96, 512, 512), 96)
    with h5py.File("m.h5", "r+") as file:
        file["data"].attrs.update({"scale_factor": np.float32(2)} if packed else {})
    volume = open_volume("m.h5")
    tracemalloc.start()
    voxels = volume[:]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - voxels.nbytes <= volume.read_overhead < 30e6

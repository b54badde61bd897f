import subprocess
import sys
import zipfile

import h5py
import hdf5plugin
import numpy as np
import pytest
from io_checks import check_reads, noise

from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.mark.parametrize("dtype", ["?", ">u2", "f4"])
@pytest.mark.parametrize("options", [{}, {"chunks": (1, 2, 4), "compression": "gzip"}], ids=str)
def test_the_only_volume_is_found(path, dtype, options):
    with h5py.File(path, "w", userblock_size=512) as file:  # as in MATLAB's files
        file.create_dataset("a/b", data=noise(dtype=dtype), **options)
        file["a/theta"], file["title"], file["link"] = np.arange(9), "rock", file["a"]
    volume = check_reads(path, noise(dtype=dtype))
    assert (volume.compressed, volume.notes) == (bool(options), ())
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(path, path.name)
    np.testing.assert_array_equal(open_volume(path.with_suffix(".zip"))[3], noise(dtype=dtype)[3])


def test_several_datasets_are_listed(path):
    with h5py.File(path, "w") as file:
        file["exchange/data"], file["exchange/dark"] = DATA, DATA[:2]
    for options in ({}, {"dataset": "typo"}):
        with pytest.raises(InputError, match=r"(?s)exchange/dark .*exchange/data  \(11, 37, 45\)"):
            open_volume(path, **options)
    check_reads(path, DATA, dataset="/exchange/data")


def test_an_open_dataset_is_read_by_another_process(path):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("a", data=DATA, chunks=(4, 8, 8), **hdf5plugin.Bitshuffle())
        assert check_reads(dataset, DATA).chunks == (4, 8, 8)
        check_reads(file, DATA)
        script = "import sys, dask_surfcorr._io as io; print(io.open_volume(sys.argv[1])[:].sum())"
        assert int(subprocess.check_output([sys.executable, "-c", script, path])) == DATA.sum()
    with pytest.raises(InputError, match="closed"):
        open_volume(dataset)


def test_nexus(path):
    with h5py.File(path.with_name("frames.h5"), "w") as file:
        file["data"] = DATA
    with h5py.File(path, "w") as file:
        file["entry/flat"] = DATA[:2]
        file["entry/scan/data"] = h5py.ExternalLink("frames.h5", "data")
        file.attrs["default"], file["entry"].attrs["default"] = "entry", "scan"
        file["entry/scan"].attrs.update(signal="data", axes=["z", "y", "x"])
        for name, length, step in zip("zyx", DATA.shape, (2.6, 1.3, 1.3), strict=True):
            file[f"entry/scan/{name}"] = np.float32(step * np.arange(length))
            file[f"entry/scan/{name}"].attrs["units"] = np.bytes_("micron")
    volume = check_reads(path, DATA)
    assert (volume.voxel_size, volume.unit) == ((2.6, 1.3, 1.3), "um")


def test_ilastik(path):
    data = noise((5, 6, 7, 2))
    with h5py.File(path, "w") as file:
        file["exported_data"] = data
        tags = ", ".join(f'{{"key": "{key}"}}' for key in "zyxc")
        file["exported_data"].attrs["axistags"] = f'{{"axes": [{tags}]}}'
        file["exported_data"].attrs["element_size_um"] = np.float32([5.345, 2, 1])
    volume = check_reads(path, data[..., 1], channel=1)
    assert (volume.voxel_size, volume.unit) == ((5.345, 2, 1), "um")


def test_a_virtual_dataset_with_a_lost_part(path):
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    for name, part in [("top.h5", np.s_[:5]), ("bottom.h5", np.s_[5:])]:
        with h5py.File(path.with_name(name), "w") as file:
            file.create_dataset("data", data=DATA[part], chunks=(1, 37, 45), compression="gzip")
        layout[part] = h5py.VirtualSource(name, "data", DATA[part].shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    volume = check_reads(path, DATA)
    assert volume.chunks == (1, 37, 45)
    path.with_name("bottom.h5").unlink()
    with pytest.raises(InputError, match=r"bottom\.h5"):
        open_volume(path)


def test_unwritten_and_damaged_data(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("none", (10**4,) * 3, "u2", chunks=True)
        some = file.create_dataset("some", DATA.shape, "u2", chunks=(4, 37, 45), compression="gzip")
        some[:4] = DATA[:4]
        some.id.write_direct_chunk((4, 0, 0), b"rubbish")
    with pytest.raises(InputError, match="No data"):
        open_volume(path, dataset="none")
    volume = open_volume(path, dataset="some")
    assert "1 of the dataset's 3 chunks" in volume.notes[0]
    with pytest.raises(InputError, match=r"\[4:6, .*damaged"):
        volume[4:6]
    path.write_bytes(path.read_bytes()[:-999])
    with pytest.raises(InputError, match="cut short"):
        open_volume(path, dataset="some")


@pytest.mark.parametrize("chunks", [None, True])
def test_a_long_user_block(path, chunks):
    with h5py.File(path, "w", userblock_size=1 << 16) as file:
        file.create_dataset("a", data=DATA, chunks=chunks)
    check_reads(path, DATA)

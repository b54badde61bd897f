import pickle

import pytest

from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr._io.writing import check_writable, whole_file
from dask_surfcorr.errors import InputError


def test_a_local_folder(tmp_path):
    folder = pickle.loads(pickle.dumps(open_folder(tmp_path / "a/b")))
    assert folder.names() == [] and not (tmp_path / "a").exists()
    for name, data in [("y", b"old"), ("x", b""), ("y", b"new")]:
        folder.write(name, data)
    assert (folder.names(), folder.read("y")) == (["x", "y"], b"new")
    folder.delete("x")
    folder.delete("x")
    with pytest.raises(InputError, match="No such file"):
        folder.read("x")
    with pytest.raises(InputError, match="is a file"):
        open_folder(tmp_path / "a/b/y")


def test_a_file_is_whole_or_as_it_was(tmp_path):
    path = tmp_path / "a.nc"
    with whole_file(path) as temporary:
        temporary.write_text("old")
        assert temporary.suffix == ".nc" and open_folder(tmp_path).names() == []
    with pytest.raises(KeyboardInterrupt), whole_file(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize("name", ["absent/a.nc", ".", "file/a.nc", "a" * 300])
def test_paths_that_cannot_be_written(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError):
        check_writable(tmp_path / name)

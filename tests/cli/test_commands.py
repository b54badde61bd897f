import json
import shlex

import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from distributed import LocalCluster
from io_checks import check_reads, noise
from loopback_http import serve

from dask_surfcorr._cli import main
from dask_surfcorr._cli.info import info
from dask_surfcorr._cli.volumes import convert
from dask_surfcorr._io import probe
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr.errors import InputError

DATA = noise()


def run(command, *words):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)


def test_info_on_labels(tmp_path):
    path = tmp_path / "it's a scan.raw"
    np.tile(np.array([1, 2, 2, 2], ">u2"), 60).tofile(path)
    options = ["--shape", "5,6,8", "--dtype", ">u2"]
    facts = json.loads(run(info, path, *options, "--json").stdout)
    assert (facts["shape"], facts["dtype"], facts["voxel_size"]) == ([5, 6, 8], "uint16", None)
    assert (facts["labels"], facts["label_shares"]) == ([1, 2], [0.25, 0.75])
    assert shlex.split(facts["command"])[1:] == ["correlate", str(path), *options, "--void", "1"]
    text = run(info, path, *options).stdout
    assert all(part in text for part in ("5 × 6 × 8", "75.00%", facts["command"], "--voxel-size"))


def test_info_on_grey(tmp_path):
    data = np.float32(np.arange(1600).reshape(40, 40) / 3)
    data[20, :2] = np.nan, np.inf
    tifffile.imwrite(
        tmp_path / "a.tif", data, imagej=True, resolution=(4, 4), metadata={"unit": "um"}
    )
    facts = json.loads(run(info, tmp_path / "a.tif", "--json").stdout)
    assert facts["histogram"]["shares"] == pytest.approx([1 / 16] * 16, abs=0.002)
    assert facts["command"].endswith(" --void below")
    text = run(info, tmp_path / "a.tif").stdout
    assert "0.25 × 0.25 um" in text and "0.125% of the sample is NaN" in text


def test_info_samples_a_large_volume_and_hides_credentials(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((300, 300, 100), "u1"))
    with serve(tmp_path) as server:
        header = 'headers={"X-Key": "hunter2"}'
        text = run(info, f"{server.url}/a.npy?sig=hunter2", "--storage-option", header).stdout
        with pytest.raises(InputError, match="KEY=VALUE"):
            run(info, f"{server.url}/a.npy", "--storage-option", "hunter2")
    assert "% of the voxels" in text and "hunter2" not in text


def test_info_needs_no_time_or_channel_and_its_command_runs(tmp_path):
    data = np.arange(6, dtype="u1").reshape(3, 2, 1, 1, 1) * 10 + noise((12, 13, 14), "?")
    path = tmp_path / "a.zarr"
    zarr.create_array(path, data=data, dimension_names=["time", "channel", "z", "y", "x"])
    facts = json.loads(run(info, path, "--json").stdout)
    assert (facts["shape"], facts["times"], facts["channels"]) == ([12, 13, 14], 3, 2)
    assert facts["labels"] == [0, 1] and "--time 0 --channel 0" in facts["command"]
    assert run(main, "plan", *shlex.split(facts["command"])[2:]).exit_code == 0
    text = run(info, path, "--time", 2).stdout
    assert "time        2, of 0 to 2" in text and "--void 40" in text
    assert "Choose one with time=" in run(main, "plan", path, "--void", 0).stderr


@pytest.mark.parametrize(
    ("owner", "name", "error", "cause"),
    [
        (probe, "probe_boxes", InputError("One chunk is 1 TB."), "One chunk is 1 TB."),
        (StoredVolume, "read", MemoryError(), "A chunk does not fit in memory."),
    ],
)
def test_info_without_values_keeps_the_metadata(tmp_path, monkeypatch, owner, name, error, cause):
    def fail(*_):
        raise error

    np.save(tmp_path / "a.npy", DATA)
    monkeypatch.setattr(owner, name, fail)
    text = run(info, tmp_path / "a.npy").stdout
    assert "11 × 37 × 45" in text and f"No values are shown. {cause}" in text
    assert json.loads(run(info, tmp_path / "a.npy", "--json").stdout)["command"] is None


def test_convert(tmp_path):
    source, target = tmp_path / "a.npy", tmp_path / "a.zarr"
    np.save(source, DATA)
    result = run(convert, source, target, "--voxel-size", "2 1 1", "--unit", "mm")
    assert (result.exit_code, result.stderr) == (0, "")  # no bar, as this is no terminal
    assert check_reads(target, DATA).voxel_size == (2, 1, 1)
    assert run(convert, source).exit_code == 2
    with pytest.raises(InputError, match="exists"):
        run(convert, source, "-o", target)
    np.save(source, DATA + 1)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run(convert, source, "-o", target, "--overwrite", "--scheduler", cluster.scheduler_address)
    check_reads(target, DATA + 1)

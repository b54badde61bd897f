import json
import subprocess
import sys

import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from media import assert_same, blobs, spheres

import dask_surfcorr as sc
from dask_surfcorr._cli import main

FIELD = blobs((40, 50, 60))
LABELS = np.digitize(FIELD, [-0.5, 0, 1.5]).astype(np.uint8)


@pytest.fixture(autouse=True)
def scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array("labels.zarr", data=LABELS, chunks=(20, 20, 20))
    np.save("grey.npy", FIELD)


def surfcorr(words):
    return CliRunner().invoke(main, words.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("labels.zarr --void 0 1 --ignore 3", {"void": [0, 1], "ignore": 3}),
        ("labels.zarr --void 0,1 --void 2 --method paper", {"void": [0, 1, 2], "method": "paper"}),
        (
            "--void 0 --voxel-size 2 1 1 labels.zarr --unit µm --r-max 0.012mm",
            {"void": 0, "voxel_size": (2, 1, 1), "unit": "um", "r_max": 12},
        ),
        ("labels.zarr --void 0 --voxel-size 2,1,1", {"void": 0, "voxel_size": (2, 1, 1)}),
        (
            "grey.npy --level -0.2 --void above --region 5:-5,:,:40 --mask cylinder",
            {"level": -0.2, "void": "above", "region": np.s_[5:-5, :, :40], "mask": "cylinder"},
        ),
        (
            "grey.npy --level otsu --void below --cylinder-center 20 30 --cylinder-radius 18",
            {"level": "otsu", "void": "below", "mask": sc.Cylinder(center=(20, 30), radius=18)},
        ),
    ],
)
def test_flags_are_the_python_arguments(words, options):
    done = surfcorr(f"correlate {words} -o out.nc --json")
    expected = sc.correlate(FIELD if "grey" in words else LABELS, **options)
    assert_same(sc.load_result("out.nc"), expected)
    printed = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (printed["fss"][0], printed["porosity"]) == (None, expected.porosity)


def test_the_summary_is_one_screen_with_flags_for_remedies():
    noise = np.random.default_rng(0).random((96,) * 3) < 0.02
    np.save("spheres.npy", spheres(96, 8) ^ noise)
    done = surfcorr("correlate spheres.npy --void 0")
    lines = (done.stdout + done.stderr).splitlines()
    assert [line[:16].strip() for line in lines[1:3]] == ["Porosity", "Specific surface"]
    assert len(lines) <= 16 and max(map(len, lines[1:])) <= 100
    assert "Warning (noisy_or_unresolved)" in done.stderr and "--smoothing-sigma" in done.stderr
    assert len(surfcorr("correlate spheres.npy --void 0 --curves").stdout) > len(done.stdout) + 300
    assert "Measuring" in surfcorr("correlate spheres.npy --void 0 --progress").stderr


def test_on_a_scheduler(cluster):
    done = surfcorr(
        f"correlate labels.zarr --void 0 --json --scheduler {cluster.scheduler.address}"
    )
    assert json.loads(done.stdout)["porosity"] == (LABELS == 0).mean()


def test_plan():
    printed = json.loads(surfcorr("plan labels.zarr --void 0 --task-memory 2MB --json").stdout)
    assert printed["tasks"] == sc.plan("labels.zarr", void=0, task_memory="2MB").tasks
    assert "Estimated time" in surfcorr("plan labels.zarr").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.zarr --void 0", "absent.zarr"),
        ("labels.zarr", "labels seen"),
        ("labels.zarr --void 0 --voxel-size 5,345", "5.345"),
        ("labels.zarr --void 0 --region 1-5", "100:500"),
        ("labels.zarr --void 0 --scheduler carrier-pigeon://x", "scheduler"),
        ("labels.zarr --void 7 -o nowhere/out.nc", "nowhere"),
        ("labels.zarr --void 7 -o out.txt", ".nc"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(words, message):
    done = surfcorr(f"correlate {words}")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dask_surfcorr", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "correlate" in done.stdout
    assert "numpy" not in done.stderr

"""A corrected result is split, resumed, saved and shown like any other."""

import csv
import json
import pickle
import tracemalloc

import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from distributed import Client
from matplotlib import pyplot

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._features.scanner import passes as stages

NAMES = ("porosity", "specific_surface", "fss", "fsv", "s2")
OPTIONS = {"level": "otsu", "void": "below", "boundary": "periodic", "r_max": 30}
OPTIONS |= {"blur": "auto", "voxel_size": "2um"}


def assert_same(one, other):
    for name in NAMES:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
        np.testing.assert_array_equal(one.stderr(name), other.stderr(name))
        np.testing.assert_array_equal(one.systematic(name), other.systematic(name))
    assert (one.blur, one.target_blur, one.warnings) == (
        other.blur,
        other.target_blur,
        other.warnings,
    )


def test_uncorrected_is_the_plain_result(image, corrected):
    plain = sc.correlate(image, **OPTIONS | {"blur": None})
    assert_same(corrected.uncorrected, plain)
    assert corrected.uncorrected.options == plain.options
    assert plain.uncorrected is plain
    mended = {w.code for w in plain.warnings} - {w.code for w in corrected.warnings}
    assert mended >= {"blurred", "noisy_or_unresolved"}


def test_chunks_and_a_cluster_change_no_bit(image, corrected, tmp_path):
    zarr.create_array(tmp_path / "scan.zarr", data=image, chunks=(40, 17, 96))
    with Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None):
        assert_same(sc.submit(tmp_path / "scan.zarr", **OPTIONS).result(), corrected)


def test_a_checkpoint_holds_the_correction(image, corrected, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stages, "correction_from", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            sc.correlate(image, **OPTIONS, checkpoint=tmp_path)
    for task in ("assess", "measure_box"):
        monkeypatch.setattr(stages, task, None)  # their outcomes are stored
    assert_same(sc.correlate(image, **OPTIONS, checkpoint=tmp_path), corrected)
    assert_same(sc.load_result(tmp_path), corrected)
    with pytest.raises(sc.InputError, match="target_blur was 0"):
        sc.correlate(image, **OPTIONS, checkpoint=tmp_path, target_blur=1)


def test_files_hold_both_errors(corrected, tmp_path):
    for end in ("nc", "json", "csv"):
        corrected.save(tmp_path / f"result.{end}")
    loaded = sc.load_result(tmp_path / "result.nc")
    assert_same(loaded, corrected)
    assert_same(loaded.uncorrected, corrected.uncorrected)
    assert_same(pickle.loads(pickle.dumps(corrected)), corrected)
    error = corrected.systematic("specific_surface")
    with (tmp_path / "result.csv").open() as file:
        assert float(next(csv.DictReader(file))["specific_surface_systematic"]) == error
    assert (
        json.loads((tmp_path / "result.json").read_text())["systematic"]["specific_surface"]
        == error
    )
    assert corrected.to_xarray().specific_surface_systematic == error
    assert "systematic ±" in repr(corrected)


def test_bounds_have_a_systematic_error_too(corrected, grains):
    bounds = sc.derived.permeability_bounds(corrected)
    ideal = sc.correlate(grains.digitize(), void=0, boundary="periodic", r_max=30, voxel_size="2um")
    wanted = sc.derived.permeability_bounds(ideal, r_cut=bounds.r_cut)
    assert abs(bounds.interfacial - wanted.interfacial) < 2 * bounds.systematic("interfacial")
    assert bounds.systematic("interfacial") < 0.15 * bounds.interfacial
    assert np.isnan(wanted.systematic("interfacial"))


def test_precision_and_extras(image, corrected):
    result = sc.correlate(image, **OPTIONS | {"r_max": 4}, precision=0.2, extras=["lineal_path"])
    assert result.coverage < 1
    gap = abs(result.specific_surface - corrected.specific_surface)
    assert gap < 3 * result.stderr("specific_surface")
    assert np.isnan(result.systematic("lineal_path")).all()


def test_the_plan_covers_the_memory(image, corrected):
    planned = sc.plan(image, **OPTIONS).task_memory
    tracemalloc.start()
    try:
        sc.correlate(image, **OPTIONS)  # one box, so one task at a time
        assert planned / 3 < tracemalloc.get_traced_memory()[1] < planned
    finally:
        tracemalloc.stop()


def test_a_large_volume_is_only_sampled():
    huge = sc.models.lazy_gaussian_field((4096,) * 3, length=4)
    plain, both = (sc.plan(huge, level=0, void="below", blur=blur) for blur in (None, "auto"))
    assert plain.bytes_read < both.bytes_read < 1.01 * plain.bytes_read


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"void": 0, "level": None}, "segmented scan cannot"),
        ({"porosity": 0.3, "level": None}, "Both blur and porosity"),
        ({"method": "paper"}, "needs method='refined'"),
        ({"levels": [1, 2], "level": None}, "a sweep would give the same"),
        ({"blur": None, "target_blur": 1}, "target_blur is for a grey scan that is corrected"),
        ({"blur": 0}, "includes the voxel's own width"),
        ({"blur": True}, "Or give 'auto'"),
        ({"blur": "3um", "voxel_size": None}, "no size in a unit"),
        ({"target_blur": -1}, "target_blur is -1"),
        ({"target_blur": "1mm"}, "Give at most 24"),
        ({"task_memory": "5MB"}, "larger task_memory"),
    ],
)
def test_what_makes_no_sense_is_refused_before_the_run(image, options, words):
    with pytest.raises(sc.InputError, match=words):
        sc.plan(image, **OPTIONS | options)


def test_figures_show_the_ladder_and_the_levels(corrected):
    dots, line, end, plain = sc.plot.extrapolation(corrected).axes[0].lines
    assert (np.diff(dots.get_ydata()) < 0).all()
    assert line.get_ydata()[0] == pytest.approx(corrected.specific_surface)
    assert tuple(end.get_xydata()[0]) == (0, corrected.specific_surface)
    assert tuple(plain.get_xydata()[0]) == (corrected.blur, corrected.uncorrected.specific_surface)
    histogram = sc.plot.quality(corrected).axes[1]
    assert [line.get_xdata()[0] for line in histogram.lines] == pytest.approx([100, 300], abs=2)
    pyplot.close("all")
    with pytest.raises(sc.InputError, match="not corrected"):
        sc.plot.extrapolation(corrected.uncorrected)


def test_from_the_shell(image, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", image[:64, :64, :64])
    commands = (
        "correlate scan.npy --level otsu --void below --voxel-size 2um --r-max 8 --blur auto "
        "--target-blur 3um -o scan.nc",
        "plot scan.nc --kind quality -o quality.svg",
        "report scan.nc -o report.html",
    )
    runs = [CliRunner().invoke(main, words.split(), catch_exceptions=False) for words in commands]
    assert [run.exit_code for run in runs] == [0, 0, 0]
    assert "to 3 µm" in runs[0].stdout
    page = (tmp_path / "report.html").read_text()
    assert 'alt="The correction"' in page
    assert "corrected for the scanner" in page

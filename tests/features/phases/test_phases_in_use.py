"""Refusals, files, views, checkpoints and the command line, for several phases."""

import csv
import json
import pickle

import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from media import Tiled, assert_same, blobs, codes

import dask_surfcorr as sc
from dask_surfcorr._cli import main

PHASES = {"pore": 0, "a/b": 1, "$nmc": 2}
LABELS = sc.models.three_phase_spheres((48, 40, 44), radii=(6, 7), etas=(0.5, 0.6))
GREY = blobs((24, 24, 24), length=2)


@pytest.fixture(scope="module")
def found():
    return sc.correlate_phases(LABELS, PHASES, r_max=8, voxel_size="2um")


def assert_same_phases(one, other):
    assert (list(one), one.warnings) == (list(other), other.warnings)
    xarray.testing.assert_allclose(one.to_xarray(), other.to_xarray(), rtol=1e-9)
    for name in one:
        assert_same(one[name], other[name])


@pytest.mark.parametrize(
    ("source", "phases", "options", "cause"),
    [
        (LABELS, {"a": 0}, {}, "Name 2 to 8"),
        (LABELS, dict(zip("abcdefghi", range(9), strict=True)), {}, "Name 2 to 8"),
        (LABELS, {"a": 0, "b": 1}, {}, "belong to no phase, of value 2"),
        (LABELS, {"a": 0, "b": [0, 1, 2]}, {}, "have the label 0"),
        (LABELS, {"a": [0, 1, 2], "b": []}, {}, "has no label"),
        (LABELS, {"a": 0, "b": "one"}, {}, "Give a label"),
        (LABELS, {0: "a", 1: "b"}, {}, "name of its own"),
        (LABELS, ["a", "b", "c"], {}, "which voxels"),
        (LABELS, PHASES, {"ignore": 2}, "ignored"),
        (LABELS, PHASES, {"void": 0}, "Leave void out"),
        (LABELS, PHASES, {"method": "paper"}, "refined"),
        (LABELS, PHASES, {"smoothing_sigma": 1}, "overlap"),
        (LABELS, PHASES, {"map_block": 8, "map_store": "map.zarr"}, "one void"),
        (GREY, PHASES, {}, "grey values"),
        (GREY, list(PHASES), {"levels": [0]}, "2 rising"),
        (GREY, list(PHASES), {"levels": [1, 0]}, "2 rising"),
        (GREY, {"a": 0, "b": 80}, {"levels": [0]}, "dark to bright"),
        (GREY, list(PHASES), {"levels": "otsu", "blur": "auto"}, "two phases"),
        (LABELS, list("abcd"), {"levels": "otsu"}, "only 3 different"),
    ],
)
def test_refusals(source, phases, options, cause):
    with pytest.raises(sc.InputError, match=cause):
        sc.correlate_phases(source, phases, **options)


def test_one_stray_voxel_is_refused_unless_it_is_ignored():
    labels = np.tile(LABELS, (3, 3, 3))
    labels[1, -2, 3] = 9
    with pytest.raises(sc.InputError, match="of value 9"):
        sc.correlate_phases(labels, PHASES, r_max=2)
    found = sc.correlate_phases(labels, PHASES | {"gold": 7}, r_max=2, ignore=9)
    assert sum(map(found.fraction, found)) == pytest.approx(1)
    assert "absent_phase" in codes(found)
    assert found.area("gold", "pore") == found.fss("gold", "pore")[1] == 0


def test_wrong_names(found):
    assert "gold" not in found
    for ask in (
        lambda: found["gold"],
        lambda: found.area("pore", "pore"),
        lambda: found.stderr("area"),
    ):
        with pytest.raises(sc.InputError):
            ask()


def test_values_are_in_the_unit(found):
    plain, pair = sc.correlate_phases(LABELS, PHASES, r_max=8), ("pore", "a/b")
    assert found.area(*pair) == pytest.approx(plain.area(*pair) / 2)
    assert found.triple_line_density == pytest.approx(plain.triple_line_density / 4)
    np.testing.assert_allclose(found.fss(*pair), plain.fss(*pair) / 4)
    np.testing.assert_allclose(sum(found.s2(a, b) for a in found for b in found), 1)


def test_files(found, tmp_path):
    for suffix in ("nc", "csv", "json"):
        found.save(tmp_path / f"phases.{suffix}")
    assert_same_phases(sc.load_result(tmp_path / "phases.nc"), found)
    assert_same_phases(pickle.loads(pickle.dumps(found)), found)
    area = found.area("pore", "$nmc")
    with xarray.open_dataset(tmp_path / "phases.nc") as file:
        assert file.area.sel(phase="$nmc", other_phase="pore") == area
    assert json.loads((tmp_path / "phases.json").read_text())["pairs"][1]["area"] == area
    rows = list(csv.DictReader((tmp_path / "phases.csv").read_text().splitlines()))
    assert [rows[18][key] for key in ("other_phase", "area")] == ["'$nmc", repr(area)]


def test_a_checkpoint(found, tmp_path):
    options = {"r_max": 8, "voxel_size": "2um", "checkpoint": tmp_path}
    assert_same_phases(sc.correlate_phases(LABELS, PHASES, **options), found)
    assert_same_phases(sc.load_result(tmp_path), found)
    assert_same_phases(sc.correlate_phases(LABELS, PHASES, **options), found)
    with pytest.raises(sc.InputError, match="phases was"):
        sc.correlate_phases(LABELS, {"pore": 1, "a/b": 0, "$nmc": 2}, **options)


def test_precision_stops_early():
    tile = sc.models.three_phase_spheres((330, 350), radii=(6, 7), etas=(0.5, 0.6))
    whole = sc.correlate_phases(tile, PHASES, r_max=6, boundary="periodic")
    part = sc.correlate_phases(Tiled(tile, (1000, 1000)), PHASES, r_max=6, precision=0.05)
    assert part.coverage < 0.5
    pair = "pore", "a/b"
    assert abs(part.area(*pair) - whole.area(*pair)) < 4 * part.stderr("area", *pair)


def test_a_profile_shows_every_phase(found):
    ax = sc.plot.profile(found, axis=1).axes[0]
    assert (ax.get_ylabel(), len(ax.get_legend().get_texts())) == ("volume fraction", 3)
    for line, label in zip(ax.lines, PHASES.values(), strict=True):
        assert line.get_ydata() == pytest.approx((label == LABELS).mean((0, 2)))


def test_the_command_line(found, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("labels.npy", LABELS)
    np.save("grey.npy", GREY)

    def run(line, status=0):
        outcome = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome.output

    named = "labels.npy --phase pore=0 --phase a/b=1 --phase $nmc=2"
    assert "Area pore | a/b" in run(f"phases {named} --r-max 8 --voxel-size 2um -o out.nc")
    assert_same_phases(sc.load_result("out.nc"), found)
    assert "Tasks" in run(f"plan {named}")
    run("plot out.nc -o out.png --dpi 40")
    run("plot out.nc -o out.png --kind profile --step 4 --dpi 40")
    assert "several phases" in run("derive out.nc", 2)
    assert "several phases" in run("plot out.nc -o out.png --kind pole-figure", 2)
    run("phases grey.npy --phase a --phase b --phase c --levels -0.5 0.5 -o grey.nc")
    assert sc.load_result("grey.nc").levels == (-0.5, 0.5)
    run("report grey.nc -o grey.html")
    assert "Area a | b" in (tmp_path / "grey.html").read_text("utf-8")
    run("plot grey.nc -o b.png --phase b --dpi 40")

"""What a contributor adds goes in through one seam, and leaves the rest as it was."""

import csv
import json
import re
import sys
import types
from pathlib import Path

import dask
import grimp
import numpy as np
import pytest
from click.testing import CliRunner
from media import NAMES, blobs
from scipy.sparse import csgraph

import dask_surfcorr as sc
from dask_surfcorr import _features
from dask_surfcorr._cli import main
from dask_surfcorr._core.feature import declared_options, features
from dask_surfcorr._slabs import recipe

FIELD = blobs((48, 40, 56))


@pytest.fixture
def worked_example(monkeypatch):
    """The manual's own code as a feature's folder, and its line in the list."""
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    module = types.ModuleType("dask_surfcorr._features.cracks")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(re.search(r"^```py\n(.*?)^```", page, re.M | re.S)[1], vars(module))
    monkeypatch.setattr(_features, "FEATURES", (*_features.FEATURES, "cracks"))
    for command in main.commands.values():
        vars(command).pop("_option_flags", None)
    features.cache_clear()
    yield module
    features.cache_clear()
    for command in main.commands.values():
        vars(command).pop("_option_flags", None)


def cracked(share):
    void = FIELD < -0.5
    void[:, 17, : round(share * 56)] = True
    return void


def test_the_worked_example_resumes(worked_example, monkeypatch, tmp_path):
    void, read, measure = cracked(0.5), [], worked_example.slice_porosities
    options = {"crack_axis": 1, "r_max": 8, "checkpoint": tmp_path / "c"}

    def failing(readers, box):
        read.append(box[1].start)
        if len(read) == 30:
            raise KeyboardInterrupt
        return measure(readers, box)

    monkeypatch.setattr(worked_example, "slice_porosities", failing)
    with dask.config.set(scheduler="sync"), pytest.raises(KeyboardInterrupt):
        sc.correlate(void, **options)
    assert sc.load_result(tmp_path / "c").widest_opening is None  # half a pass would mislead
    for _ in range(2):
        assert sc.correlate(void, **options).widest_opening == void[:, 17].mean()
    assert 40 < len(read) <= 44  # of 40 slices, only those under way were read twice
    with pytest.raises(sc.InputError, match="crack_axis was 1"):
        sc.correlate(void, **options | {"crack_axis": 0})


def test_the_worked_example_reaches_every_view(worked_example, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", void := cracked(0.95))
    expected, name = void[:, 17].mean(), "widest_opening"
    for command in (
        "correlate a.npy --void 1 --crack-axis 1 -o r.nc -o r.csv -o r.json",
        "report r.nc -o r.html",
    ):
        assert CliRunner().invoke(main, command.split(), catch_exceptions=False).exit_code == 0
    result = sc.load_result("r.nc")
    assert "crack" in [warning.code for warning in result.warnings]
    assert result.widest_opening == result.to_xarray()[name] == expected
    assert json.loads(Path("r.json").read_text())[name] == expected
    assert float(next(csv.DictReader(Path("r.csv").read_text().splitlines()))[name]) == expected
    assert f"{expected:.5g}" in repr(result) and f"{expected:.5g}" in Path("r.html").read_text()

    series = sc.correlate_many([void, other := cracked(0.5)], crack_axis=1)
    assert list(series.to_dataframe()[name]) == [expected, other[:, 17].mean()]
    assert sc.compare(*series).difference(name) == other[:, 17].mean() - expected
    with pytest.raises(sc.InputError, match="Leave precision out"):
        sc.correlate(void, crack_axis=1, precision=0.1)


def test_the_signature_has_each_option_with_its_default():
    declared = {name: option.default for name, option in declared_options().items()}
    assert sc.correlate.__kwdefaults__ | {"levels": None, "phases": None} == declared


def test_every_writer_holds_every_scalar(tmp_path):
    options = {"void": "below", "level": 0, "r_max": 8, "extras": ["pore_size", "critical_radius"]}
    series = sc.correlate_many([FIELD], **options)
    for ending in ("csv", "json"):
        series[0].save(tmp_path / f"r.{ending}")
    row = next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    table, dataset = series.to_dataframe().iloc[0], series[0].to_xarray()
    plain = json.loads((tmp_path / "r.json").read_text())
    assert {"coverage", "level", "warnings", "mean_size", "critical_radius_axis2"} < {*table.index}
    for name, value in table.items():
        if isinstance(value, str):
            assert row[name] == value
            continue
        np.testing.assert_equal(float(row[name]), value)
        base, _, index, kind = re.fullmatch(
            r"(.*?)(?:_(axis|principal)(\d))?(?:_(stderr|systematic))?", name
        ).groups()
        at = ... if index is None else int(index)
        np.testing.assert_equal(dataset[base + f"_{kind}" * bool(kind)].values[at], value)
        found = (
            plain[kind]
            if kind
            else plain | plain["pores"] | {"fabric_values": plain["fabric"]["values"]}
        )
        np.testing.assert_equal(np.array(found[base], float)[at], value)


def test_submit_takes_levels_and_phases():
    low, high = sc.submit(FIELD, void="below", levels=[-1, 1], r_max=4).result()
    assert (low.porosity, high.porosity) == ((FIELD <= -1).mean(), (FIELD <= 1).mean())
    phases = sc.submit(FIELD, phases=["a", "b", "c"], levels=[-1, 1], r_max=4).result()
    assert phases.fraction("c") == (FIELD > 1).mean()


def test_extras_and_levels_leave_the_other_error_bars_alone(monkeypatch, tmp_path):
    options = {"void": "below", "r_max": 12}
    monkeypatch.setattr(recipe, "SUMS_BYTES", 400_000)  # too few for the three-point tables
    plain = sc.correlate(FIELD, level=0, **options)
    many = sc.sweep(FIELD, levels=[-1, 0, 0.5, 1], extras=["fssv", "lineal_path"], **options)[1]
    assert 1 < len(many._sums.parts["triples"].groups) < len(many._sums.groups)
    for name in NAMES[1:]:
        np.testing.assert_array_equal(many.stderr(name), plain.stderr(name))

    many.save(tmp_path / "r.nc")
    loaded = sc.load_result(tmp_path / "r.nc")
    monkeypatch.undo()
    fine = sc.correlate(FIELD, level=0, extras="fssv", **options)
    np.testing.assert_array_equal(loaded.extras["fssv"], fine.extras["fssv"])
    assert np.nanmedian(loaded.stderr("fssv") / fine.stderr("fssv")) == pytest.approx(1, abs=0.4)


def test_no_import_runs_in_a_circle():
    graph = grimp.build_graph("dask_surfcorr", exclude_type_checking_imports=True, cache_dir=None)
    modules = sorted(graph.modules)
    imported = [graph.find_modules_directly_imported_by(module) for module in modules]
    _, circle = csgraph.connected_components(
        np.array([[other in own for other in modules] for own in imported]), connection="strong"
    )
    assert [m for m, label in zip(modules, circle, strict=True) if sum(circle == label) > 1] == []

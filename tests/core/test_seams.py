"""What a contributor adds goes in through one seam, and leaves the rest as it was."""

import dataclasses
import re
from pathlib import Path

import grimp
import numpy as np
import pytest
from media import NAMES, Tiled, blobs
from scipy.sparse import csgraph

import dask_surfcorr as sc
from dask_surfcorr._measures import recipe, registry

FIELD = blobs((48, 40, 56))


@pytest.fixture
def worked_example(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    names = {}
    exec(re.search(r"^```py\n(.*?)^```", page, re.M | re.S)[1], names)
    monkeypatch.setattr(registry, "EXTRAS", [*registry.EXTRAS, names["SolidPairs"]()])


def plain_error(result, name):
    about = dataclasses.replace(result._provenance, correlated_blocks=False)
    return sc.Result._of(result._sums, about).stderr(name)


def test_the_worked_example_needs_no_other_change(worked_example, tmp_path):
    options = {"r_max": 9, "boundary": "periodic", "extras": "s2_solid", "task_memory": "1MB"}
    source = Tiled(FIELD < 0.4, chunks=(8, 8, 8))
    assert sc.plan(source, void=1, **options).tasks > 1
    sc.correlate(source, void=1, checkpoint=tmp_path / "c", **options).save(tmp_path / "r.nc")
    of_solid = sc.correlate(FIELD >= 0.4, r_max=9, boundary="periodic")
    for result in map(sc.load_result, (tmp_path / "r.nc", tmp_path / "c")):
        np.testing.assert_allclose(result.extras["s2_solid"], of_solid.s2, 1e-12)
        # Beyond r = 0, only the three curves have their pairs' ends moved between blocks.
        assert result.stderr("s2_solid")[0] == pytest.approx(of_solid.stderr("s2")[0], 1e-9)
        np.testing.assert_allclose(
            plain_error(result, "s2_solid"), plain_error(of_solid, "s2"), 1e-9
        )
    assert result.to_xarray().s2_solid.long_name == "two-point function of the solid"
    (panel,) = result.plot(which="s2_solid").axes
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), result.extras["s2_solid"])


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

"""The code and links in the README and the manual."""

import functools
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from matplotlib import pyplot

import dask_surfcorr as sc
from dask_surfcorr._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@functools.cache
def scanned():
    grains = sc.models.overlapping_spheres((96, 96, 96), radius=8, eta=1.047)
    return sc.models.scan(grains, blur=0.8, noise=0.02, levels=(25_000, 35_000)).astype(np.uint16)


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    """The files that the pages take as given."""
    monkeypatch.chdir(tmp_path)
    grey = scanned()
    zarr.create_array("scan.zarr", data=grey, chunks=(48, 48, 48))
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_runs(page):
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert names["sc"] is sc


@pytest.mark.parametrize("name", ["README.md", "docs/api.md", "docs/figures.md"])
def test_commands_run(name):
    for file in ("a.nc", "b.nc") * (name == "docs/figures.md"):
        sc.correlate("scan.zarr", level=30_000, void="below").save(file)
    lines = "".join(blocks(ROOT / name, "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("surfcorr")]
    assert commands
    for _, *words in commands:
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for module in (sc, sc.analytic, sc.derived, sc.models, sc.plot):
        functions = [name for name in module.__all__ if name.islower() and name[0] != "_"]
        assert [name for name in functions if name not in manual] == []

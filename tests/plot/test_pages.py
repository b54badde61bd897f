"""The notebook view, the report, and the commands that write files."""

import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import nbclient
import nbformat
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from PIL import Image

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._result.methods import methods_paragraph
from dask_surfcorr._result.report import report_html
from dask_surfcorr._result.text import with_error

MARKUP = "<img src=x onerror=alert(1)>$x$"


@pytest.fixture(scope="module")
def saved(tmp_path_factory, grey):
    """A result with a warning, whose source's name is markup."""
    folder = tmp_path_factory.mktemp("pages")
    np.save(folder / f"{MARKUP}.npy", np.where(grey > 3.5, np.nan, grey))
    options = {"level": 0, "void": "below", "r_max": 16, "voxel_size": "2um"}
    sc.correlate(folder / f"{MARKUP}.npy", **options).save(folder / "result.nc")
    return folder / "result.nc"


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def test_the_notebook_view(saved):
    result = sc.load_result(saved)
    with pyplot.style.context("dark_background"):
        view = result._repr_html_()
    assert view == result._repr_html_()
    assert not pyplot.get_fignums()
    assert view.count("<img") == 1
    assert not re.search(r"[\";]color:(?!inherit)", view)  # text takes the notebook's own colour
    porosity = with_error(result.porosity, result.stderr("porosity"))
    for words in (MARKUP, porosity, "µm⁻¹", str(result.warnings[0])):
        assert words in html.unescape(view)


def test_a_notebook_shows_each_figure_once(tmp_path):
    cells = [
        "import dask_surfcorr as sc; c = sc.analytic.overlapping_disks([1, 2], radius=1, eta=1)",
        "sc.plot.curves(c, which='s2')",
        "figure = sc.plot.curves(c, which='s2')",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    nbclient.NotebookClient(notebook, timeout=120).execute(cwd=str(tmp_path), env=environment)
    pictures = [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in notebook.cells
    ]
    assert pictures == [0, 1, 1]


def test_the_report_in_a_browser(saved, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("neither chromium nor google-chrome is on PATH")
    assert run("report", saved, "-o", tmp_path / "report.html").exit_code == 0
    # The report forbids scripts, so a page around it asks what the browser has made of it.
    (tmp_path / "probe.html").write_text(
        """<iframe src="report.html" width="700" onload="
        const page = this.contentDocument;
        document.body.textContent = JSON.stringify({
          widths: [...page.images].map(image => image.naturalWidth),
          fetched: this.contentWindow.performance.getEntriesByType('resource').length,
          overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
          text: page.body.innerText,
        })"></iframe>"""
    )
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    command = [browser, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    page = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert len(page["widths"]) == 12
    assert min(page["widths"]) > 300
    assert (page["fetched"], page["overflow"]) == (0, 0)
    for words in (MARKUP, "Warning (nan_voxels)", "Interfacial bound", "2 × 2 × 2 µm", "jackknife"):
        assert words in page["text"]


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda: sc.correlate(np.ones((12, 12, 12), bool)), "no interface"),
        (lambda: sc.correlate(np.indices((12, 12)).sum(0) < 9, r_max=2), "larger r_max"),
        (
            lambda: sc.correlate_geometry(
                sc.models.overlapping_spheres((20, 20), radius=1, eta=1), lines=500, grazing="drop"
            ),
            "500 random lines",
        ),
    ],
)
def test_reports_of_unusual_results(measure, words):
    assert words in report_html(measure())


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"level": "otsu", "void": "above", "mask": "cylinder"},
            ["above the grey level", "Otsu", "inscribed cylinder along axis 0", "by cos θ"],
            ["1/cos", "smoothed", "periodic", "Of the voxels"],
        ),
        (
            {"porosity": 0.3, "void": "below", "smoothing_sigma": 2, "boundary": "periodic"},
            ["at or below", "porosity of 0.3", "deviation 2 voxels", "periodic"],
            ["Otsu", "excluded", "boundary was not"],
        ),
        (
            {"void": 0, "ignore": 2, "method": "paper", "max_weight": 50, "region": np.s_[8:]},
            ["value 0", "value 2 were excluded", "exceeded 50", "kept the porosity", "(8, 0, 0)"],
            ["grey", "extrapolating"],
        ),
    ],
)
def test_the_methods_paragraph_follows_the_options(grey, options, said, unsaid):
    volume = np.digitize(grey, [0, 3]) if options["void"] == 0 else grey
    paragraph = methods_paragraph(sc.correlate(volume, r_max=5, voxel_size="3um", **options))
    assert [words for words in [*said, "15 µm"] if words not in paragraph] == []
    assert [words for words in unsaid if words in paragraph] == []


def test_the_plot_command_writes_each_format(saved, tmp_path):
    for name, flags in {
        "a.png": [saved, "--which", "fss", "--normalized", "--dpi", "100"],
        "a.SVG": ["--kind", "convergence", "--label", MARKUP],
        "a.pdf": ["--kind", "blocks"],
    }.items():
        assert run("plot", saved, *flags, "-o", tmp_path / name).exit_code == 0
    assert Image.open(tmp_path / "a.png").size == (360, 300)
    assert not ElementTree.parse(tmp_path / "a.SVG").findall(".//{*}img")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert len(list(tmp_path.iterdir())) == 3
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("command", "name", "flags", "message"),
    [
        ("plot", "a.jpg", [], ".png, .svg or .pdf"),
        ("plot", "a.png", ["--r-cut", "0"], "does not apply"),
        ("plot", "a.png", ["--kind", "convergence", "--r-cut", "99"], "end at 32"),
        ("plot", "a.png", ["absent.nc"], "absent.nc"),
        ("report", "a.nc", [], ".html"),
    ],
)
def test_a_refusal_keeps_the_old_file(saved, tmp_path, command, name, flags, message):
    (tmp_path / name).write_text("old")
    outcome = run(command, saved, *flags, "-o", tmp_path / name)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

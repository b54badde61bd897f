"""A run's view in JupyterLab, in a real browser."""

import os
import shutil
from pathlib import Path

import nbformat
import pytest
from deploy.harness import PATIENCE, Process, require
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.deploy

CELLS = [
    """import time, dask_surfcorr as sc
volume = sc.models.lazy_overlapping_spheres((4096,) * 3, radius=8, eta=1.047)
run = sc.submit(volume, void=0, r_max=32, task_memory="30MB", voxel_size="2um")
run""",
    """import pathlib
while not pathlib.Path("enough").exists():
    time.sleep(0.1)
print("the other cell has ended")""",
]
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def test_it_sharpens_while_another_cell_runs_and_can_be_cancelled(tmp_path):
    require("chromium", "jupyter-lab")
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "live.ipynb")
    command = (
        *("jupyter-lab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=8888"),
        *("--IdentityProvider.token=test", "--expose-app-in-browser", "--LabApp.news_url=None"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    )
    home = {f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "DATA", "RUNTIME")}
    expect.set_options(timeout=1000 * PATIENCE)
    with Process(*command, log=tmp_path / "lab.log", env=home) as lab, sync_playwright() as tool:
        lab.wait_until(lambda: "is running at" in lab.output())
        browser = tool.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto("http://127.0.0.1:8888/lab/tree/live.ipynb?token=test")
        expect(page.get_by_text("| Idle")).to_be_visible()
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")

        band = page.locator("svg[aria-label=s2] polygon")
        expect(band).to_be_visible()
        expect(band).not_to_have_attribute("points", band.get_attribute("points"))
        ended = page.locator(".jp-OutputArea").get_by_text("the other cell has ended")
        assert ended.count() == 0
        if picture := os.environ.get("SURFCORR_SCREENSHOT"):
            page.screenshot(path=Path(picture))

        (tmp_path / "enough").touch()
        expect(ended).to_be_visible()
        page.get_by_role("button", name="Cancel", exact=True).click()
        expect(page.get_by_text("Cancelled, ")).to_be_visible()
        expect(page.get_by_text("Warning (unfinished)")).to_be_visible()
        expect(page.get_by_role("button", name="Cancel", exact=True)).to_be_disabled()

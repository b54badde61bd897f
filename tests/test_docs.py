"""The commands, code and links in the README and the manual."""

import functools
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from distributed import LocalCluster
from matplotlib import pyplot

import dask_surfcorr as sc
from dask_surfcorr._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SCHEDULER = "tcp://HOST:8786"
# Commands that need a server or a fresh installation, and the file and words that run them.
RUN_ELSEWHERE = {
    "make demo": (".ci/check-install", "surfcorr demo"),
    "surfcorr demo": (".ci/check-install", "surfcorr demo"),
    "pip install": (".ci/check-install", "pip install"),
    "make test": (".ci/run", "make test"),
    "python deploy/on_slurm.py": ("tests/deploy/test_slurm.py", "on_slurm.py"),
    "sbatch": ("tests/deploy/test_slurm.py", '"sbatch"'),
    "mpiexec": ("tests/deploy/test_mpi.py", '"mpiexec"'),
    "kubectl create secret": ("tests/deploy/test_kubernetes.py", 'kubectl("create", "secret"'),
    "kubectl apply": ("tests/deploy/test_kubernetes.py", 'kubectl("apply"'),
    "deploy/make-certificates": ("tests/deploy/test_tls_and_s3.py", "make-certificates"),
    "export DASK_CONFIG": ("tests/deploy/test_tls_and_s3.py", "DASK_CONFIG"),
    "dask scheduler": ("tests/deploy/test_tls_and_s3.py", '"scheduler"'),
    "dask worker": ("tests/deploy/test_tls_and_s3.py", '"worker"'),
    "surfcorr correlate --scheduler tls:": ("tests/deploy/test_tls_and_s3.py", "--scheduler"),
    # No image is built. This test checks what the Dockerfile copies.
    "docker build": ("tests/deploy/test_kubernetes.py", "def test_the_image_is_built_from"),
}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return page.read_text("utf-8")


def blocks(page):
    """Each block's language and its code."""
    return re.findall(r"^ *```(\S*)\n(.*?)^ *```", text_of(page), re.M | re.S)


@functools.cache
def media():
    grains = sc.models.overlapping_spheres((72, 72, 72), radius=8, eta=1.047)
    grey = sc.models.scan(grains, blur=0.8, noise=0.02, levels=(25_000, 35_000)).astype(np.uint16)
    box = (48, 48, 48)
    return grey, {
        "electrode.tif": sc.models.three_phase_spheres(box, radii=(6, 5), etas=(0.5, 0.5)),
        "a.tif": sc.models.overlapping_spheres(box, radius=4, eta=0.5).digitize(),
        "b.tif": sc.models.hard_spheres(box, radius=4, packing_fraction=0.3, sweeps=20).digitize(),
    }


@pytest.fixture
def given(tmp_path, monkeypatch):
    """The files that the pages take as given."""
    monkeypatch.chdir(tmp_path)
    grey, labels = media()
    zarr.create_array("scan.zarr", data=grey, chunks=(36, 36, 36))
    zarr.create_array("frames.zarr", data=np.stack([grey[i:, :48, :48][:48] for i in range(3)]))
    Path("slices").mkdir()
    for index, image in enumerate(grey):
        tifffile.imwrite(f"slices/{index}.tif", image)
    for name, volume in labels.items():
        tifffile.imwrite(name, volume)
    yield
    pyplot.close("all")


@pytest.fixture
def scheduler(given):
    """A real one on loopback. Its worker is a thread, which spares it the imports."""
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as local:
        yield local.scheduler_address


def run_command(line):
    for start, (file, words) in RUN_ELSEWHERE.items():
        if line.startswith(start):
            assert words in text_of(ROOT / file), f"{file} no longer runs {start}"
            return
    program, *words = shlex.split(line, comments=True)
    assert program == "surfcorr", f"No test runs {line}"
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    assert done.exit_code == 0, f"{line}\n{done.output}"


@each([page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()])
def test_commands_and_code_run_in_their_order(page, given, request):
    address = request.getfixturevalue("scheduler") if SCHEDULER in text_of(page) else SCHEDULER
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        code = code.replace(SCHEDULER, address)
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                run_command(line)


@each(PAGES)
def test_no_block_escapes_being_run(page):
    allowed = {"sh", "python", "{toctree}"}
    if page.name == "architecture.md":
        allowed |= {"py", "text"}  # tests/api/test_seams.py runs the first; the other is a diagram
    assert dict(blocks(page)).keys() <= allowed


@each(PAGES)
def test_the_commands_behind_figures_exist(page):
    text = " ".join(text_of(page).split())
    for path in re.findall(r"(?<![\w/])(?:benchmarks|tests)/[\w/.*-]*\w", text):
        assert any(ROOT.glob(path)), path
    targets = re.findall(r"^([\w -]+):", text_of(ROOT / "Makefile"), re.M)
    assert set(re.findall(r"`make ([\w-]+)", text)) <= set(" ".join(targets).split())


@each([*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("notebooks/*.ipynb")])
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", text_of(page)):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(file), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_function_and_command_is_in_the_manual():
    manual = "".join(map(text_of, PAGES))
    for module in (sc, sc.analytic, sc.derived, sc.models, sc.plot):
        functions = [name for name in module.__all__ if name.islower() and name[0] != "_"]
        assert [name for name in functions if name not in manual] == []
    assert [name for name in main.commands if f"`{name}`" not in manual] == []


def test_the_reference_has_the_flags_and_what_they_do_not_go_with():
    page = "\n".join(runpy.run_path(ROOT / "docs/make_reference.py")["options_page"]())
    assert re.search(r"``r_max``\s+- ``--r-max``", page)
    assert re.search(r'``extras="c2"``\s+- precision', page)
    assert "{" not in page


def test_the_warnings_page_has_the_codes_that_the_source_raises():
    raised = runpy.run_path(ROOT / "docs/make_reference.py")["warnings_in_source"]()
    cells = re.findall(r"^\| (`.*?) \|", text_of(ROOT / "docs/warnings.md"), re.M)
    assert set(re.findall(r"`(\w+)`", " ".join(cells))) - {"code"} == set(raised)

"""Sphinx's settings. The whole checkout is the source, so links work as they do in a clone."""

import sys
from pathlib import Path

from docutils import nodes

import dask_surfcorr

sys.path.insert(0, str(Path(__file__).parent))
from make_reference import write_reference

project = "dask-surfcorr"
release = dask_surfcorr.__version__
copyright = "2026, the dask-surfcorr developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["*.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.ipynb_checkpoints", "build"]

myst_heading_anchors = 4
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True
nb_ipywidgets_js = {}  # so that the site loads nothing from elsewhere
nb_execution_timeout = 600
highlight_language = "none"
smartquotes_action = "D"  # dashes only: text in quotes is often an argument, to be copied

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autosummary_generate = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_copy_source = False


def write_front_door(app, error):
    if error is None:
        redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">'
        Path(app.outdir, "index.html").write_text(redirect)


def drop_widgets(app, doctree):
    """Progress bars and live views mean nothing without their kernel."""
    for node in list(doctree.findall(nodes.container)):
        if node.get("mime_type", "").startswith("application/vnd.jupyter.widget"):
            node.parent.parent.remove(node.parent)


def setup(app):
    write_reference(Path(__file__).parent / "reference")
    app.connect("doctree-read", drop_widgets)
    app.connect("build-finished", write_front_door)

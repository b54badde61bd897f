"""Writes the site's reference pages, from `__all__` and from the commands' own help."""

import inspect
import shutil
import textwrap

import click

import dask_surfcorr
from dask_surfcorr._cli import main


def write_reference(folder):
    modules = [dask_surfcorr, *filter(inspect.ismodule, exported(dask_surfcorr).values())]
    pages = {module.__name__: module_page(module) for module in modules}
    pages |= {"returned": returned_page(modules), "surfcorr": command_page()}
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, parts in pages.items():
        (folder / f"{name}.rst").write_text("\n\n".join(parts) + "\n", "utf-8")


def exported(module):
    return {name: getattr(module, name) for name in module.__all__}


def heading(text, line="="):
    return f"{text}\n{line * len(text)}"


def entry(name, value):
    if not inspect.isclass(value):
        return f".. autofunction:: {name}"
    # Most classes are made by the package, and their constructors are not for users.
    signature = "" if value.__name__ in ("Cylinder", "LevelCut", "Spheres") else "()"
    inherited = "BaseException, tuple, str"  # whose members are left out
    options = f"   :members:\n   :undoc-members:\n   :inherited-members: {inherited}"
    return f".. autoclass:: {name}{signature}\n{options}"


def module_page(module):
    found = {name: value for name, value in exported(module).items() if callable(value)}
    names = sorted(found, key=lambda name: inspect.isclass(found[name]))
    return [
        heading(module.__name__.replace("dask_surfcorr.", "sc.")),
        f".. automodule:: {module.__name__}",
        ".. autosummary::\n   :signatures: none\n\n" + textwrap.indent("\n".join(names), "   "),
        *(entry(name, found[name]) for name in names),
    ]


def returned_page(modules):
    """The package's classes that public functions and methods return, but no module exports."""
    public = [value for module in modules for value in exported(module).values()]
    reached = list(public)
    for value in reached:
        members = inspect.getmembers(value) if inspect.isclass(value) else [("", value)]
        for name, member in members:
            function = getattr(member, "func", None) or getattr(member, "fget", member)
            kind = getattr(function, "__annotations__", {}).get("return")
            ours = inspect.isclass(kind) and kind.__module__.startswith("dask_surfcorr")
            if ours and not name.startswith("_") and kind not in reached:
                reached.append(kind)
    return [
        heading("Returned objects"),
        "Functions and methods return these objects. You never import or make them yourself.",
        *(
            f".. currentmodule:: {kind.__module__}\n\n{entry(kind.__name__, kind)}"
            for kind in sorted(reached[len(public) :], key=lambda kind: kind.__name__)
        ),
    ]


def command_page():
    top = click.Context(main, info_name="surfcorr", terminal_width=88, **main.context_settings)
    parts = [heading("The surfcorr command"), "::", textwrap.indent(top.get_help(), "   ")]
    for name in main.list_commands(top):
        text = click.Context(main.get_command(top, name), top, name).get_help()
        parts += [heading(f"surfcorr {name}", "-"), "::", textwrap.indent(text, "   ")]
    return parts

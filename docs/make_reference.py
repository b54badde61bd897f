"""Writes the site's reference pages, from `__all__`, the commands' help and the features."""

import ast
import inspect
import shutil
import textwrap
from collections import defaultdict
from pathlib import Path

import click

import dask_surfcorr
from dask_surfcorr._cli import main
from dask_surfcorr._core.feature import declared_extras, declared_options, declared_values

COMMANDS = ("phases", "correlate")  # between them they have every option's flag


def write_reference(folder):
    modules = [dask_surfcorr, *filter(inspect.ismodule, exported(dask_surfcorr).values())]
    pages = {module.__name__: module_page(module) for module in modules}
    pages |= {
        "returned": returned_page(modules),
        "surfcorr": command_page(),
        "options": options_page(),
        "values": values_page(),
        "messages": messages_page(),
    }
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


def table(titles, rows):
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for row in (titles, *rows):
        lines += [f"   {' ' if i else '*'} - {cell}".rstrip() for i, cell in enumerate(row)]
    return "\n".join(lines)


def code(text):
    return f"``{text}``" if text else ""


def plain(text):
    """A message, with what reStructuredText would take for markup escaped."""
    return "".join("\\" + letter if letter in "\\*|`_" else letter for letter in text)


def options_page():
    options = declared_options()
    commands = [main.commands[name] for name in COMMANDS]
    flags = {flag.name: flag for each in commands for flag in each.get_params(click.Context(each))}
    conflicts = {name: option.conflicts for name, option in options.items()}
    conflicts |= {f'extras="{name}"': each for name, each in declared_extras().items()}
    return [
        heading("Options, and which combine"),
        table(
            ("Argument", "Flag", "Default", "Meaning"),
            [
                (code(name), code(flag.opts[-1]), code(repr(each.default)), plain(flag.help))
                for name, each in options.items()
                if (flag := flags.get(name))
            ],
        ),
        heading("Which combine", "-"),
        "These pairs are refused before the run. Others go together, unless they set the same "
        "thing, as `level` and `porosity` do.",
        table(
            ("This", "Does not go with", "The refusal"),
            [
                (code(name), plain(conflict.other), plain(conflict.message))
                for name, each in conflicts.items()
                for conflict in each
            ],
        ),
    ]


def values_page():
    def row(value):
        unit = {0: "", 1: "length"}.get(value.power, f"length\\ :sup:`{value.power}`")
        return code(value.name), plain(value.long_name), ", ".join(value.dims), unit

    return [
        heading("Values"),
        "A result holds those that were measured. Files, tables, `stderr` and `compare` all use "
        "these names.",
        table(("Name", "Meaning", "By", "Unit"), map(row, declared_values().values())),
    ]


def messages_page():
    rows = [
        (code(name), plain(finding), plain(remedy))
        for name, said in sorted(warnings_in_source().items())
        for finding, remedy in said
    ]
    return [
        heading("What warnings say"),
        "Dots stand for what comes from your result. :doc:`../warnings` says when each is raised.",
        table(("Code", "Finding", "Remedy"), rows),
    ]


def warnings_in_source():
    """Each code's findings and remedies, from the calls that make a `ResultWarning`."""
    found = defaultdict(list)
    for file in sorted(Path(dask_surfcorr.__file__).parent.rglob("*.py")):
        if "ResultWarning(" not in (source := file.read_text("utf-8")):
            continue
        nodes = list(ast.walk(ast.parse(source)))
        for node in nodes:
            match node:
                case ast.Call(ast.Name("ResultWarning"), [ast.Constant(name), _, *words]):
                    said = [wording(each, nodes) for each in words]
                    found[name].append((*said, "…")[:2])
    return dict(found)


def wording(node, nodes):
    match node:
        case ast.Constant(str(text)):
            return text
        case ast.JoinedStr(parts):
            return "".join(wording(part, nodes) for part in parts)
        case ast.BinOp(left, ast.Add(), right):
            return wording(left, nodes) + wording(right, nodes)
        case ast.IfExp(_, first, _):
            return wording(first, nodes)
        case ast.Name(name):  # what it was last set to
            before = [n for n in nodes if isinstance(n, ast.Assign) and n.end_lineno < node.lineno]
            for each in sorted(before, key=lambda n: -n.lineno):
                targets, values = (getattr(x, "elts", [x]) for x in (each.targets[0], each.value))
                for target, value in zip(targets, values, strict=False):
                    if ast.unparse(target) == name:
                        return wording(value, nodes)
    return "…"

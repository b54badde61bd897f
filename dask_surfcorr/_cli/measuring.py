"""surfcorr correlate and phases"""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.results import check_outputs, show_and_save
from dask_surfcorr._cli.run_options import RunCommand, output_option, phase_options, run_options
from dask_surfcorr._cli.source_options import source_options

if TYPE_CHECKING:
    from dask_surfcorr._api.result import Result
    from dask_surfcorr._io import Volume

ROWS = 8
_FOR_TWO_PHASES = (
    "void",
    "level",
    "porosity",
    "blur",
    "target_blur",
    "method",
    "max_weight",
    "map_store",
)


@click.command(cls=RunCommand)
@source_options
@output_option
@click.option("--curves", is_flag=True, help="Also print a short table of the curves.")
@run_options
def correlate(
    volume: "Volume",
    outputs: tuple[str, ...],
    as_json: bool,
    curves: bool,
    arguments: dict[str, Any],
) -> None:
    """Measure Fss, Fsv and S2 of a scan, and with --extras its permeability and more."""
    import dask_surfcorr as sc
    from dask_surfcorr._result.files import WRITERS

    check_outputs(outputs, WRITERS, volume)
    result = sc.correlate(volume, **arguments)
    text = partial(_json, result) if as_json else partial(_text, result, curves)
    show_and_save(result, text, result.warnings, outputs)


def _json(result: "Result") -> str:
    from dask_surfcorr import derived
    from dask_surfcorr._result.export import as_plain, to_json
    from dask_surfcorr.derived._permeability import is_known

    known = vars(derived.permeability(result)) if is_known(result) else {}
    public = {name: value for name, value in known.items() if not name.startswith("_")} or None
    plain = as_plain(result) | {"permeability": public, "permeability_bounds": None}
    if result.ndim != 3:
        return to_json(plain)
    bounds = derived.permeability_bounds(result)
    names = ("interfacial", "void", "r_cut", "converged", "verdict")
    described = {name: getattr(bounds, name) for name in names}
    described["stderr"] = {name: bounds.stderr(name) for name in names[:2]}
    described["systematic"] = {name: bounds.systematic(name) for name in names[:2]}
    return to_json(plain | {"permeability_bounds": described})


def _text(result: "Result", curves: bool) -> str:
    from dask_surfcorr._result.text import key_figures, titled

    lines = titled(key_figures(result).items())
    if not curves:
        return "\n".join(lines)
    lines += ["", "".join(f"{name:>14}" for name in ("r", "Fss", "Fsv", "S2"))]
    last = len(result.r) - 1
    for index in sorted({round(last ** (row / (ROWS - 1))) for row in range(ROWS)}):
        values = (curve[index] for curve in (result.r, result.fss, result.fsv, result.s2))
        lines.append("".join(f"{value:14.5g}" for value in values))
    return "\n".join(lines)


@click.command(cls=RunCommand)
@source_options
@phase_options
@output_option
@run_options
def phases(
    volume: "Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure up to 8 phases, and the area between each two."""
    import dask_surfcorr as sc
    from dask_surfcorr._features.phases.data import phase_summary
    from dask_surfcorr._result.files import WRITERS

    if "phases" not in arguments:
        raise sc.InputError("Name the phases, as in --phase pore=0 --phase binder=1 --phase nmc=2.")
    check_outputs(outputs, WRITERS, volume)
    found = sc.correlate_phases(volume, **arguments)
    text = found._json if as_json else partial(phase_summary, found, ())
    show_and_save(found, text, found.warnings, outputs)


phases.hidden_flags = _FOR_TWO_PHASES  # the Python call says why it refuses them

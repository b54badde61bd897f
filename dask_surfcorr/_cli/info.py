"""surfcorr info"""

import itertools
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr._cli import flags
from dask_surfcorr.errors import InputError

_BAR_WIDTH = 40


@click.command()
@partial(flags.source, choose_first=True)
@flags.as_json
def info(volume: "sc.Volume", as_json: bool) -> None:
    """Describe a scan, and suggest a command that measures it."""
    from dask_surfcorr._io.probe import summarise

    facts = summarise(volume)
    given = click.get_current_context().params
    facts |= {"time": given["time"], "channel": given["channel"]}
    lowest = next(iter(facts["labels"] or ()), 0)
    quality, level = _quality(volume) if facts["kind"] == "grey" else (None, "")
    phases = f"{level}--void below" if facts["kind"] == "grey" else f"--void {lowest}"
    facts["command"] = (
        f"surfcorr correlate {flags.source_words()} {phases}" if facts["kind"] else None
    )
    if as_json:
        click.echo(json.dumps(facts | {"quality": quality and quality._as_plain()}))
    else:
        click.echo("\n".join(_lines(facts, quality)))


def _quality(volume: "sc.Volume") -> tuple["sc.ScanQuality | None", str]:
    """With the flag that a run needs, if it could not tell two phases apart by itself."""
    from dask_surfcorr._features.scanner.imaging import is_one_phase

    try:  # to even out a large scan would take too long here
        quality = sc.scan_quality(volume, level="auto" if volume.size <= 2**28 else "otsu")
    except (InputError, OSError):  # the description stands without it
        return None, ""
    if is_one_phase(quality._imaging):
        return None, "--level otsu "
    return quality if quality._imaging.is_scan else None, ""


def _lines(facts: dict[str, Any], quality: "sc.ScanQuality | None") -> Iterator[str]:
    from dask.utils import format_bytes

    def times(key: str) -> str:
        return " × ".join(f"{number:.8g}" for number in facts[key])

    yield facts["name"]
    yield f"  shape       {times('shape')}"
    for option in ("time", "channel"):
        if facts[option] is not None:
            among = f", of 0 to {count - 1}" if (count := facts[f"{option}s"]) else ""
            yield f"  {option:12}{facts[option]}{among}; --{option} chooses another"
    yield f"  dtype       {facts['dtype']}, {format_bytes(facts['bytes'])} in all"
    yield f"  chunks      {times('chunks')}, {'' if facts['compressed'] else 'un'}compressed"
    if facts["shards"]:
        yield f"  shards      {times('shards')}"
    size = facts["voxel_size"] and f"{times('voxel_size')} {facts['unit'] or '(no unit)'}"
    yield f"  voxel size  {size or 'unknown'}"
    yield from _value_lines(facts) if facts["kind"] else ()
    if quality:
        yield from (f"  {name.lower():12}{text}" for name, text in quality._rows().items())
    yield from (f"Note: {note}" for note in facts["notes"])
    if not facts["command"]:
        return
    void = "the darker phase" if facts["kind"] == "grey" else "the lowest label"
    yield f"\nIf the void is {void}, run:\n  {facts['command']}"
    if quality and quality.problem:
        yield quality.problem
    if not facts["unit"]:
        wanted = "--unit" if facts["voxel_size"] else "--voxel-size and --unit"
        yield f"Add {wanted} for results in physical units."


def _value_lines(facts: dict[str, Any]) -> Iterator[str]:
    where = (
        "all voxels" if facts["sampled"] == 1 else f"{100 * facts['sampled']:.2g}% of the voxels"
    )
    if histogram := facts["histogram"]:
        yield f"  values      grey, in {where}"
        names = [f"{a:.5g} to {b:.5g}" for a, b in itertools.pairwise(histogram["edges"])]
        shares = histogram["shares"]
    else:
        names, shares = [str(label) for label in facts["labels"]], facts["label_shares"]
        shown = f"; the {len(names)} commonest" if len(names) < facts["label_count"] else ""
        yield f"  labels      {facts['label_count']}, in {where}{shown}"
    for name, share in zip(names, shares, strict=True):
        bar = "#" * round(_BAR_WIDTH * share / max(shares))
        yield f"    {name:>{max(map(len, names))}}  {share:7.2%}  {bar}".rstrip()

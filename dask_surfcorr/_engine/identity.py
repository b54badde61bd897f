"""Makes sure that all of a run's sums, and its checkpoint, come from the same data and options.

The storage's sizes, times and ETags tell cheaply that nothing has changed. Where they differ, as
after a copy, what the finished tasks read is read again and compared by its checksums.
"""

from __future__ import annotations

import contextlib
import copy
import hashlib
import json
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from dask_surfcorr._core.arrays import Box, box_ends
from dask_surfcorr._core.upgrade import upgraded_options
from dask_surfcorr._core.waiting import with_retries
from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.pieces import PREFIX, Receipted
from dask_surfcorr._engine.receipts import Receipt, Receipts, keeping_receipts
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._io import Volume
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.storage.location import Location, Stamp
from dask_surfcorr._io.writing import PARTIAL
from dask_surfcorr.errors import InputError, ReadError

if TYPE_CHECKING:
    from dask_surfcorr._slabs.sample import Sample

SENTINELS = 8  # files of each volume that every task looks at
BATCH = 8  # boxes that one task compares
_NO_DATA = (PREFIX, PARTIAL, ".DS_Store")  # in the names of files that may appear in a store
REMEDY = "Repeat the first call to resume it, or give another folder to start afresh."


class _Sentinel(NamedTuple):
    file: Location
    stamp: Stamp | None


class Identity:
    """The state of a sample's source and mask at the start of a run."""

    def __init__(self, sample: Sample) -> None:
        self._volumes, self._retries = sample.volumes, sample.retries
        self._files = {role: self._list(volume) for role, volume in sample.volumes.items()}
        self._sentinels = [s for files in self._files.values() for s in _sentinels(files)]
        self.states = {
            role: state
            for role, volume in sample.volumes.items()
            if (state := _state(volume, self._files[role]))
        }

    def _list(self, volume: Volume) -> list[tuple[Location, dict[str, Stamp]]]:
        def stamps(place: Location) -> dict[str, Stamp]:
            try:
                with reading(place.name):
                    found = place.stamps()
            except ReadError:
                raise
            except InputError:  # such as a bucket that may be read but not listed
                return {}
            return {name: x for name, x in found.items() if not any(s in name for s in _NO_DATA)}

        return [(p, with_retries(partial(stamps, p), self._retries)) for p in volume.locations()]

    def detached(self) -> Identity:
        """For a job that runs elsewhere. This one checks that the data stays unchanged."""
        other = copy.copy(self)
        other._volumes, other._files = {}, {}
        return other

    def guard(self, work: Work, with_receipts: bool) -> Work:
        """The same work, whose tasks check that they see this data, and may list what they read."""
        states = self.states if with_receipts else {}
        context = work.function, work.context, self._sentinels, states
        return work._replace(function=_guarded, context=context)

    def confirm(
        self, receipts: Receipts, samples: list[Sample], executor: Executor
    ) -> Receipts | None:
        """The receipts for the data as it is now, or None if it differs from what they describe."""
        confirmed, doubted = Receipts(), []
        for (role, state), rows in receipts.items():
            now = self.states.get(role, state)
            confirmed += Receipts({(role, now): rows})
            if now != state:
                doubted += [(role, rows[i : i + BATCH]) for i in range(0, len(rows), BATCH)]
        work = Work("compare", "Comparing the data", _differs, samples, Schedule(doubted))
        return None if doubted and executor.run(work, Tally(0)) else confirmed

    def require_unchanged(self) -> None:
        for role, files in self._files.items():
            listed = self._list(self._volumes[role])
            for (place, before), (_, now) in zip(files, listed, strict=True):
                if changed := {name for name, _ in before.items() ^ now.items()}:
                    raise InputError(
                        f"{_file(place, min(changed)).name} changed during the run, so the sums "
                        "may mix old and new data. Repeat the call once nothing writes to it."
                    )


def _differs(samples: list[Sample], task: tuple[str, list[Receipt]]) -> int:
    return int(not any(sample.still_holds(*task) for sample in samples))


def _state(volume: Volume, files: list[tuple[Location, dict[str, Stamp]]]) -> str | None:
    """The same only for as long as the voxels are. None for a model, which cannot change."""
    if files and all(_tells_of_voxels(*each) for each in files):
        text = json.dumps([stamps for _, stamps in files], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]
    generated = getattr(getattr(volume, "stored", None), "generated", False)
    return None if generated else uuid.uuid4().hex  # so that it is always compared


def _tells_of_voxels(place: Location, stamps: dict[str, Stamp]) -> bool:
    """A store that cannot be listed shows only its metadata, and a web server only seconds."""
    listed = not stamps.keys() <= {"zarr.json", ".zarray", ".zgroup"}
    return listed and not place.name.startswith(("http://", "https://"))


def _file(place: Location, name: str) -> Location:
    return place.join(name) if name else place


def _sentinels(files: list[tuple[Location, dict[str, Stamp]]]) -> Iterator[_Sentinel]:
    """A URL means the same to every worker, and is checked only at the end."""
    local = [
        (stamp.version, place, name)
        for place, stamps in files
        if not place.remote
        for name, stamp in sorted(stamps.items())
    ]
    local.sort(key=lambda file: str(file[0]), reverse=True)  # a stale copy lacks the newest
    for _, place, name in local[:: -(-len(local) // SENTINELS) or 1]:
        with contextlib.suppress(OSError):
            yield _Sentinel(file := _file(place, name), file.stamp())


def _guarded(
    context: tuple[Callable[[Any, Any], Any], Any, list[_Sentinel], dict[str, str]], task: Any
) -> Receipted:
    function, inner, sentinels, states = context
    with keeping_receipts(states) as receipts:
        outcome = function(inner, task)
    for file, stamp in sentinels:
        # A file that cannot be seen just now was not read either, or the task would have failed.
        with contextlib.suppress(OSError):
            if stamp and (now := file.stamp()) and not _alike(stamp, now):
                raise InputError(
                    f"A task found another file at {file.name} than the run began with: its size "
                    "or time differs. Let nothing write to it during a run. If each machine has a "
                    "copy of its own, keep the times when copying, as `rsync -a` does."
                )
    return Receipted(outcome, receipts)


def _alike(one: Stamp, other: Stamp) -> bool:
    """Some file systems and copiers keep only whole seconds or microseconds."""
    if not (isinstance(one.version, int) and isinstance(other.version, int)):
        return one == other
    early, late = sorted((one.version, other.version))
    return one.size == other.size and any(early == late - late % 10**n for n in (0, 2, 3, 6, 9))


def fingerprint(sample: Sample) -> dict[str, Any]:
    return {
        "options": sample.options.described(),
        "metadata": sample.volume.identity(),
        "choices": {role: volume.choices for role, volume in sample.volumes.items()},
        "hashes": [[box_ends(box), _digest(sample, box)] for box in sample.probe_boxes()],
    }


def require_match(stored: dict[str, Any], sample: Sample, name: str) -> None:
    options: dict[str, Any] = {"auto": [], **upgraded_options(stored["options"])}
    for cause, before, now in (
        ("options", options, sample.options.described()),
        ("data", stored["metadata"], sample.volume.identity()),
        *(_common_choices(stored["choices"].get(r, {}), v) for r, v in sample.volumes.items()),
    ):
        for key in before | now:
            if json.dumps(before.get(key)) != json.dumps(now.get(key)):  # as text, NaN is NaN
                raise InputError(
                    f"The checkpoint {name} was made with other {cause}: {key} was "
                    f"{before.get(key, 0)}, and is now {now.get(key, 0)}. {REMEDY}"
                )
    for ends, digest in stored["hashes"]:
        if _digest(sample, tuple(slice(*side) for side in ends)) != digest:
            raise other_voxels(name)


def other_voxels(name: str) -> InputError:
    return InputError(
        f"The checkpoint {name} was made with other data: the voxels of the source or the mask "
        "have changed. If they were mended, give another folder for the checkpoint."
    )


def _common_choices(before: dict[str, Any], volume: Volume) -> tuple[str, Any, Any]:
    """A copy in another format needs other choices, and is known by its voxels."""
    keys = before.keys() & volume.choices.keys()
    return "data", {key: before[key] for key in keys}, {key: volume.choices[key] for key in keys}


def _digest(sample: Sample, box: Box) -> str:
    values = sample.read(box, [])
    digest = hashlib.sha256(values.astype(values.dtype.newbyteorder("<")).tobytes())
    if sample.mask is not None:
        digest.update((sample.read_mask(box, []) != 0).tobytes())
    return digest.hexdigest()

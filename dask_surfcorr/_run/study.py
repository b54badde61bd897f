"""One run from start to end: check the data, find the levels, and sum every task."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._estimate.histogram import Histogram
from dask_surfcorr._estimate.phases import Cut, as_stored
from dask_surfcorr._run import sampling
from dask_surfcorr._run.checkpoint import Checkpoint
from dask_surfcorr._run.execute import add_up, reduce_tasks
from dask_surfcorr._run.fingerprint import describe_options, fingerprint, require_match
from dask_surfcorr._run.planner import Layout, Pass, fit_pass, plan_layout, refit
from dask_surfcorr._run.pool import find_pool
from dask_surfcorr._run.probe import check_labels
from dask_surfcorr._run.progress import progress_bar
from dask_surfcorr._run.sample import Sample
from dask_surfcorr._run.task import Job, Task, Walk, measure, tally_values

BLOCKS_FOR_A_LEVEL = 96


@dataclass(frozen=True)
class Study:
    sample: Sample
    memory: int
    threads: int
    client: Any
    progress: bool | None

    @cached_property
    def layout(self) -> Layout:
        return self._plan(self.sample, self.sample.setup.axes)

    @cached_property
    def histogram_sample(self) -> Sample:
        return dataclasses.replace(
            self.sample, setup=dataclasses.replace(self.sample.setup, stencil=0)
        )

    @cached_property
    def histogram_layout(self) -> Layout | None:
        needed = self.sample.setup.options.needs_histogram
        return self._plan(self.histogram_sample, ()) if needed else None

    def _plan(self, sample: Sample, axes: tuple[int, ...]) -> Layout:
        if sample.setup.options.precision:
            return Layout(
                (fit_pass(sample, sampling.sampling_edges(sample.setup), axes, self.memory),)
            )
        return plan_layout(sample, axes, self.memory, self.threads)

    def _tasks(self, layout: Layout) -> Iterator[Task]:
        if self.sample.setup.options.precision:
            return sampling.sampled_tasks(self.sample.setup, layout.passes[0])
        return layout.tasks()

    def run(self, checkpoint: Checkpoint) -> None:
        """Bring the checkpoint to the end of the run."""
        if checkpoint.run is None:
            checkpoint.check_writable()
            checkpoint.begin(self._describe(stored=checkpoint.folder is not None))
        else:
            assert checkpoint.folder is not None
            require_match(checkpoint.run["fingerprint"], self.sample, checkpoint.folder.name)
            checkpoint.check_writable()
        assert checkpoint.run is not None
        layout = refit(_layout_from(checkpoint.run["passes"]), self.sample, self.memory)
        records = records_of(checkpoint)
        cuts = tuple(cut_at(self.sample, record.level) for record in records)
        job = Job(self.sample, cuts)
        self._sum(job, layout, checkpoint, records)

    def _describe(self, stored: bool) -> dict[str, Any]:
        """All that is settled before the first task, and must stay so when a run resumes."""
        sample, setup, options = self.sample, self.sample.setup, self.sample.setup.options
        # Both passes are planned first, so that one that cannot fit is refused before any reading.
        passes, _ = self.layout.passes, self.histogram_layout
        if not options.grey:
            check_labels(sample)
        marks = fingerprint(sample) if stored else None
        levels = self.find_levels()
        records = [
            Provenance(
                options.method,
                len(setup.axes),
                options.unit,
                sample.volume.name,
                describe_options(sample) | ({"level": asked} if options.levels else {}),
                shape=options.shape,
                voxel_size=options.voxel_size,
                level=level,
                block_edges=tuple(setup.blocks[axis] for axis in setup.axes),
            )
            for asked, level in zip(options.levels or [None], levels, strict=True)
        ]
        return {
            "fingerprint": marks,
            "passes": passes,
            "records": [record.to_json() for record in records],
        }

    def find_levels(self) -> list[float | None]:
        """One for each result; None for labels that are not smoothed."""
        options = self.sample.setup.options
        histogram = self._histogram(self.histogram_layout) if self.histogram_layout else None
        if histogram is None:
            return [float(level) for level in options.levels] or [None]
        if not options.grey:  # smoothed to between -1 in the void and 1 in the solid
            if 0 < histogram.void < histogram.count.sum() and len(histogram.count) > 1:
                return [histogram.level_with(histogram.void)]
            return [0.0]
        if options.porosity is not None:
            below = options.porosity if options.void == "below" else 1 - options.porosity
            return [histogram.level_with(below * histogram.count.sum())]
        return [histogram.otsu() if level == "otsu" else float(level) for level in options.levels]

    def _histogram(self, layout: Layout) -> Histogram:
        tasks, histogram = self._tasks(layout), Histogram.empty()
        most = BLOCKS_FOR_A_LEVEL if self.sample.setup.options.precision else None
        while len(histogram.count) < 2 and (batch := list(itertools.islice(tasks, most))):
            histogram += add_up(
                tally_values,
                self.histogram_sample,
                batch,
                client=self.client,
                progress=self.progress,
                title="Finding the level",
            )
        return histogram

    def _sum(
        self, job: Job, layout: Layout, checkpoint: Checkpoint, records: list[Provenance]
    ) -> None:
        precision, ndim = self.sample.setup.options.precision, self.sample.volume.ndim
        tasks, taken = enumerate(self._tasks(layout)), 0
        steps: dict[int, float] = {}  # of the bar, for each task under way

        def unfinished(count: int) -> Iterator[tuple[int, Task]]:
            for number, task in itertools.islice(tasks, count):
                if number not in checkpoint.done:
                    steps[number] = 1 if precision else task.voxels(ndim)
                    yield number, task

        if precision:  # its end is not known
            bar = progress_bar(self.progress, "Sampling", None, "block", len(checkpoint.done))
        else:
            done = float(checkpoint.sums.totals.get("voxel_axes", 0)) / ndim
            bar = progress_bar(self.progress, "Measuring", self.sample.size, "voxel", done)
        with bar:
            for end in sampling.round_ends(layout.count) if precision else [layout.count]:
                reduce_tasks(
                    find_pool(self.client),
                    measure,
                    job,
                    unfinished(end - taken),
                    checkpoint.add,
                    lambda number: bar.update(steps.pop(number)),
                    eager=checkpoint.folder is not None,
                )
                taken = end
                if precision and len(checkpoint.done) == end < layout.count:
                    error = _worst_error(checkpoint.sums, records)
                    bar.set_postfix_str(f"largest error {error:.2%}")
                    if error < precision:
                        return
            bar.n = bar.total or bar.n  # thirds of voxels leave a rounding error


def _worst_error(sums: Sums, records: list[Provenance]) -> float:
    return max(sampling.worst_relative_error(sums.for_level(i), r) for i, r in enumerate(records))


def cut_at(sample: Sample, level: float | None) -> Cut:
    options = sample.setup.options
    if level is None:
        return Cut(labels=options.labels)
    if not options.smoothing_sigma:
        level = as_stored(level, sample.volume.dtype)
    return Cut(level=level, above=options.void == "above")


def records_of(checkpoint: Checkpoint) -> list[Provenance]:
    assert checkpoint.run is not None
    return [Provenance.from_json(text) for text in checkpoint.run["records"]]


def _layout_from(passes: Any) -> Layout:
    def walk(order: Any, axes: Any, slab: int, step: int, layer: int, parts: Any) -> Walk:
        return Walk(tuple(order), tuple(axes), slab, step, layer, tuple(parts))

    return Layout(
        tuple(
            Pass(tuple(map(tuple, edges)), tuple(walk(*w) for w in walks))
            for edges, walks in passes
        )
    )

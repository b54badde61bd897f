"""A run that goes on in a thread of its own, and can be asked how far it has come."""

import atexit
import concurrent.futures
import contextlib
import threading
import time
from html import escape
from typing import Any, NamedTuple

from dask_surfcorr._api.live_view import sketch
from dask_surfcorr._api.result import finished_outcome, outcome_so_far, results_so_far
from dask_surfcorr._core.stopping import watch
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._engine.job import Job

SAVING_SECONDS = 2.0  # that `cancel` waits for finished tasks to be collected
EXIT_SECONDS = 20.0  # that Python's exit waits for them to reach a checkpoint
SHORTEST_PAUSE = 0.5  # seconds between two drawings of the live view
DRAWING_SHARE = 0.1  # of the time, at most

_going: set["Run"] = set()


class Status(NamedTuple):
    text: str
    share_done: float  # of the pass that is under way
    coverage: float
    ended: bool


class Run:
    """A measurement under way, from `submit`. In a notebook it shows its curves as they sharpen."""

    def __init__(self, job: Job) -> None:
        self._job, self._started = job, time.monotonic()
        self._outcome: concurrent.futures.Future[Any] = concurrent.futures.Future()
        self._view: Any = None
        self._thread = threading.Thread(target=self._work, name="surfcorr run", daemon=True)
        job.watched = True
        job.catch_sigterm()  # only this thread can
        _going.add(self)
        self._thread.start()

    @property
    def coverage(self) -> float:
        """The share of the voxels that has been measured."""
        job, sample = self._job, self._job.sample
        tally = job.checkpoint.passes.get(MeasurePass.name) if job.admitted else None
        measured = tally.total.totals.get("voxel_axes", 0) if tally else 0
        return float(measured / sample.volume.ndim / sample.size)

    def done(self) -> bool:
        """Whether it has finished, failed or been cancelled."""
        return self._outcome.done()

    def partial(self) -> Any:
        """The result of the tasks that are done, or None until one has met the sample.

        Tasks go in an order that is spread over the volume, so this is a fair sample of it. It
        stays available after a cancel or a failure.
        """
        job = self._job
        return outcome_so_far(job.checkpoint, job.sample.warnings) if job.admitted else None

    def result(self, timeout: float | None = None) -> Any:
        """Wait for the `Result`, a sweep's tuple of them, or the `Phases`.

        An interrupt or a timeout ends the waiting, not the run.

        Raises
        ------
        TimeoutError
            After `timeout` seconds.
        concurrent.futures.CancelledError
            If the run was cancelled.
        """
        with self._job.executor.pool.waited_for():
            return self._outcome.result(timeout)

    def cancel(self) -> bool:
        """Stop the run, and tell whether it was stopped. What had finished is kept."""
        if self._outcome.cancel():
            self._job.executor.cancelled.set()
            self._thread.join(SAVING_SECONDS)
            self._job.executor.pool.stop()  # also if the thread still waits for a lost worker
        return self._outcome.cancelled()

    def __repr__(self) -> str:
        return f"<Run of {self._job.sample.volume.name}: {self._status().text}>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """Without ipywidgets there is only the text."""
        with contextlib.suppress(ImportError):
            self._view = self._view or self._live_view()
            return {**self._view._repr_mimebundle_(), "text/plain": repr(self)}
        return {"text/plain": repr(self)}

    def _live_view(self) -> Any:
        import ipywidgets

        bar, button = ipywidgets.FloatProgress(max=1), ipywidgets.Button(description="Cancel")
        words, curves, job = ipywidgets.HTML(), ipywidgets.HTML(), self._job
        button.on_click(lambda _: self.cancel())

        def follow() -> None:
            drawn = 0.0
            while True:
                status, start = self._status(), time.monotonic()
                bar.value, button.disabled = status.share_done, status.ended
                words.value = escape(status.text[0].upper() + status.text[1:])
                is_due = (status.coverage > drawn or status.ended) and job.admitted
                if is_due and (results := results_so_far(job.checkpoint, job.sample.warnings)):
                    curves.value, drawn = sketch(results[0], status.ended), status.coverage
                if status.ended:
                    return
                time.sleep(max(SHORTEST_PAUSE, (time.monotonic() - start) / DRAWING_SHARE))

        threading.Thread(target=follow, name="surfcorr view", daemon=True).start()
        return ipywidgets.VBox([ipywidgets.HBox([bar, button]), words, curves])

    def _status(self) -> Status:
        executor, measured = self._job.executor, f"{100 * self.coverage:.3g}% measured"
        if not self.done():
            seconds = time.monotonic() - self._started
            text = f"{executor.activity.lower()}, {measured} after {seconds:.0f} s"
            text += f". It waits for {executor.waiting_for}." if executor.waiting_for else ""
        elif self._outcome.cancelled():
            text = f"cancelled, {measured}"
        elif error := self._outcome.exception():
            text = f"failed, {measured}. {error}"
        else:
            return Status(f"finished, {measured}", 1.0, self.coverage, ended=True)
        return Status(text, executor.share_done, self.coverage, not self._thread.is_alive())

    def _work(self) -> None:
        watch(self._job.executor.cancelled)  # for the reads that this thread makes itself
        with contextlib.suppress(concurrent.futures.InvalidStateError):  # it was cancelled
            try:
                result = finished_outcome(self._job)
            except BaseException as error:
                self._outcome.set_exception(error)
            else:
                self._outcome.set_result(result)
        _going.discard(self)


def _cancel_all() -> None:
    for run in list(_going):
        run.cancel()
        run._thread.join(EXIT_SECONDS)


# Python waits for a thread pool's tasks before `atexit` is called, and only this hook is earlier.
getattr(threading, "_register_atexit", atexit.register)(_cancel_all)

"""The widget that shows a run in a notebook. A thread keeps it fresh while other cells run."""

import threading
import time
from collections.abc import Callable
from html import escape
from typing import Any, NamedTuple

from dask_surfcorr._results.result import Result

SHORTEST_PAUSE = 0.5
DRAWING_SHARE = 0.1  # of the time, at most


class Status(NamedTuple):
    text: str
    share_done: float  # of the stage that is under way
    coverage: float
    ended: bool


class LiveView:
    def __init__(
        self,
        status: Callable[[], Status],
        partial: Callable[[], Result | None],
        cancel: Callable[[], object],
    ) -> None:
        import ipywidgets

        self._status, self._partial = status, partial
        self._bar, self._text = ipywidgets.FloatProgress(max=1), ipywidgets.HTML()
        self._button, self._curves = ipywidgets.Button(description="Cancel"), ipywidgets.HTML()
        self._button.on_click(lambda _: cancel())
        top = ipywidgets.HBox([self._bar, self._button])
        self._box = ipywidgets.VBox([top, self._text, self._curves])
        threading.Thread(target=self._follow, name="surfcorr view", daemon=True).start()

    def bundle(self) -> dict[str, Any]:
        return dict(self._box._repr_mimebundle_())

    def _follow(self) -> None:
        from dask_surfcorr._live.sketch import sketch

        drawn = 0.0
        while True:
            status, start = self._status(), time.monotonic()
            self._bar.value, self._button.disabled = status.share_done, status.ended
            self._text.value = escape(status.text[0].upper() + status.text[1:])
            if (status.coverage > drawn or status.ended) and (result := self._partial()):
                self._curves.value, drawn = sketch(result, status.ended), status.coverage
            if status.ended:
                return
            time.sleep(max(SHORTEST_PAUSE, (time.monotonic() - start) / DRAWING_SHARE))

"""A tree reduction that grows as tasks finish, so that the graph is never held whole."""

import dataclasses
import queue
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dask_surfcorr._engine.pool import Pool, add_all
from dask_surfcorr._engine.work import Tally

FAN_IN = 8


@dataclass(eq=False)
class _Node:
    future: Any
    numbers: list[int]  # of the tasks that it sums
    height: int = 0
    children: Sequence["_Node"] = ()
    task: Any = None


class Tree:
    """Every task's outcome reaches the tally once, as part of a sum."""

    def __init__(self, pool: Pool, tally: Tally) -> None:
        self._pool, self._tally = pool, tally
        self._done = queue.SimpleQueue[_Node]()
        self._ready: dict[int, list[_Node]] = defaultdict(list)  # by height
        self.running: set[_Node] = set()
        self.submitted = self.finished = 0  # tasks

    @property
    def is_empty(self) -> bool:
        return not (self.running or any(self._ready.values()))

    def submit(self, number: int, task: Any) -> None:
        self._launch(_Node(self._pool.submit(task, self.submitted), [number], task=task))
        self.submitted += 1

    def advance(self, timeout: float) -> bool:
        """Wait for one task or addition to end, and start the addition that it completes."""
        try:
            node = self._done.get(timeout=timeout)
        except queue.Empty:
            return False
        if node not in self.running:  # it has been moved
            return False
        if not self._pool.succeeded(node.future):
            if self._pool.is_lost(node.future):
                time.sleep(timeout / (1 + self._done.qsize()))
                self._done.put(node)
                return False
            node.future.result()  # raises its error
        self.running.remove(node)
        node.children = ()
        self.finished += not node.height
        self._ready[node.height].append(node)
        if len(self._ready[node.height]) == FAN_IN:
            parts = self._ready.pop(node.height)
            numbers = [number for part in parts for number in part.numbers]
            merged = self._pool.merge([part.future for part in parts])
            self._launch(_Node(merged, numbers, node.height + 1, parts))
        return True

    def collect(self, salvage: bool = False) -> bool:
        """Hand what is ready to the tally. To `salvage` takes all that has finished anywhere."""
        nodes = [node for nodes in self._ready.values() for node in nodes]
        if salvage:
            nodes += [part for node in self.running for part in node.children or [node]]
        for node in nodes:
            if not (
                salvage or self._pool.succeeded(node.future) or self._pool.is_lost(node.future)
            ):
                node.future.result()  # it failed when it was computed again
        nodes = [node for node in nodes if self._pool.succeeded(node.future)]
        if not (outcomes := nodes and self._pool.fetch([node.future for node in nodes])):
            return False
        for waiting in self._ready.values():
            waiting[:] = [node for node in waiting if node not in nodes]
        self._tally.add([number for node in nodes for number in node.numbers], add_all(*outcomes))
        return True

    def unstick(self) -> str:
        """Move work off workers that cannot do it. Returns what the run waits for, if anything."""
        trouble = self._pool.trouble([node.future for node in self.running])
        for node in [node for node in self.running if any(node.future is f for f in trouble.stuck)]:
            self.running.remove(node)
            if node.children:
                future = self._pool.merge([part.future for part in node.children])
            else:
                future = self._pool.submit(node.task, self.submitted)
            self._launch(dataclasses.replace(node, future=future))
            node.future.release()
        return trouble.waiting_for

    def _launch(self, node: _Node) -> None:
        self.running.add(node)
        node.future.add_done_callback(lambda _: self._done.put(node))

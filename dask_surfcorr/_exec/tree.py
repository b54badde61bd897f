"""A tree reduction that grows as tasks finish, so that the graph is never held whole."""

import queue
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dask_surfcorr._exec.pool import Pool, add_all
from dask_surfcorr._exec.work import Tally

FAN_IN = 8


@dataclass(eq=False)
class _Node:
    future: Any
    numbers: list[int]  # of the tasks that it sums
    height: int = 0
    children: Sequence["_Node"] = ()


class Tree:
    """Every task's outcome reaches the tally once, as part of a sum."""

    def __init__(self, pool: Pool, tally: Tally) -> None:
        self._pool, self._tally = pool, tally
        self._done = queue.SimpleQueue[_Node]()
        self._ready: dict[int, list[_Node]] = defaultdict(list)  # by height
        self.running: set[_Node] = set()
        self.submitted = self.finished = 0  # tasks

    def submit(self, number: int, task: Any) -> None:
        self._launch(_Node(self._pool.submit(task, self.submitted), [number]))
        self.submitted += 1

    def advance(self, timeout: float) -> None:
        """Wait for one task or addition to end, and start the addition that it completes."""
        try:
            node = self._done.get(timeout=timeout)
        except queue.Empty:
            return
        if not self._pool.succeeded(node.future):
            node.future.result()  # raises its error, or waits if only its worker was lost
        self.running.remove(node)
        node.children = ()
        self.finished += not node.height
        self._ready[node.height].append(node)
        if len(self._ready[node.height]) == FAN_IN:
            parts = self._ready.pop(node.height)
            numbers = [number for part in parts for number in part.numbers]
            merged = self._pool.merge([part.future for part in parts])
            self._launch(_Node(merged, numbers, node.height + 1, parts))

    def collect(self, salvage: bool = False) -> bool:
        """Hand what is ready to the tally. To `salvage` takes all that has finished anywhere."""
        nodes = [node for nodes in self._ready.values() for node in nodes]
        if salvage:
            nodes += [part for node in self.running for part in node.children or [node]]
            nodes = [node for node in nodes if self._pool.succeeded(node.future)]
        if nodes:
            total = add_all(*(node.future.result() for node in nodes))
            self._ready.clear()
            self._tally.add([number for node in nodes for number in node.numbers], total)
        return bool(nodes)

    def _launch(self, node: _Node) -> None:
        self.running.add(node)
        node.future.add_done_callback(lambda _: self._done.put(node))

"""What the executor is given: tasks whose outcomes add in any order, and a place for their sum."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple


class Schedule:
    """Which tasks, in what order, until when. This one takes all of a list, in its order."""

    unit = "task"  # for a progress bar, which counts up to `size` of them

    def __init__(self, tasks: Sequence[Any]) -> None:
        self._tasks, self.count = tasks, len(tasks)

    @property
    def size(self) -> int | None:
        """None if the end is not known."""
        return self.count

    def tasks(self) -> Iterator[tuple[int, Any]]:
        """Each with the number that a checkpoint knows it by."""
        return enumerate(self._tasks)

    def round_ends(self) -> Iterable[int]:
        """The counts of tasks after which `is_enough` is asked, and last the count of all."""
        return [self.count]

    def is_enough(self, total: Any) -> bool:
        return False


class Work(NamedTuple):
    name: str  # on Dask's dashboard
    title: str  # on the progress bar
    function: Callable[[Any, Any], Any]  # of the context and a task
    context: Any  # sent to each worker once
    schedule: Schedule
    task_memory: int = 0  # where that is much, fewer threads run


def merged(
    one: Mapping[str, Any], other: Mapping[str, Any], add: Callable[..., Any] = operator.add
) -> dict[str, Any]:
    """The sum of two outcomes that are kept by name."""
    return {**one, **other} | {name: add(one[name], other[name]) for name in one if name in other}


class Tally:
    """The tasks that are done, and the sum of their outcomes."""

    eager = False  # whether outcomes should arrive as they come, to be stored or shown

    def __init__(self, total: Any, done: Iterable[int] = ()) -> None:
        self.state = frozenset(done), total  # replaced whole, so that other threads may read it

    @property
    def done(self) -> frozenset[int]:
        return self.state[0]

    @property
    def total(self) -> Any:
        return self.state[1]

    def add(self, tasks: Sequence[int], outcome: Any) -> None:
        self.state = self.done.union(tasks), self.total + outcome

    def close(self) -> None:
        """The schedule has come to its end."""

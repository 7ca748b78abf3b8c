"""Runs those tasks of a stage that have no record yet."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from coastgrid.cluster.engine import Engine
from coastgrid.cluster.graph import Node
from coastgrid.store.integrity import journal
from coastgrid.store.records import Records
from coastgrid.store.workspace import Workspace


class Task(NamedTuple):
    slot: str  # the output that this task alone writes
    key: str  # a digest of all that the output depends on
    arguments: tuple
    after: tuple[str, ...] = ()  # in a graph: the slots, in any earlier step, whose output it reads
    # If the task of its slot in the step before is still to do as well, this does both, and yields each result in turn.
    joint: Callable[[], Iterator[Any]] | None = None


class Step(NamedTuple):
    """The tasks of one stage in a graph."""

    stage: str
    function: Callable[..., Any]
    tasks: Sequence[Task]

    def beside(self, results: Sequence[Any]) -> Iterator[tuple[Task, Any]]:
        """Each task with its result."""
        return zip(self.tasks, results, strict=True)


@dataclass(frozen=True)
class Work:
    workspace: Workspace
    engine: Engine

    def run(self, stage: str, function: Callable[..., Any], tasks: Sequence[Task]) -> list[Any]:
        """The results, in the order of the tasks. They must be small, and plain JSON values."""
        return self.run_graph(Step(stage, function, tasks))[0]

    def run_graph(self, *steps: Step) -> list[list[Any]]:
        """The results of each step, as `run` gives them. A task waits only for the slots that it is `after`."""
        jobs: list[_Job] = []
        results: dict[str, dict[str, Any]] = {step.stage: {} for step in steps}
        earlier: dict[str, list[int]] = {}  # the jobs of the steps before, by slot
        latest: dict[str, int] = {}  # those of the last step alone
        for step in steps:
            records = Records(self.workspace, step.stage)
            recorded, missing = resume(records, step.tasks)
            results[step.stage] |= recorded
            own = {}
            for task in missing:
                receipt = _Receipt(records, task.slot, task.key)
                if task.joint and task.slot in latest:
                    first = jobs[latest[task.slot]]
                    jobs[latest[task.slot]] = _Job(task.joint, [*first.receipts, receipt], first.after)
                else:
                    after = tuple(index for slot in task.after for index in earlier.get(slot, ()))
                    own[task.slot] = len(jobs)
                    jobs.append(_Job(partial(_alone, step.function, task.arguments), [receipt], after))
            for slot, index in own.items():
                earlier.setdefault(slot, []).append(index)
            latest = own
        for index, found in self.engine.run_graph([job.node() for job in jobs]):
            for receipt, result in zip(jobs[index].receipts, found, strict=True):
                results[receipt.records.stage][receipt.slot] = result
        return [[results[step.stage][task.slot] for task in step.tasks] for step in steps]

    def discard(self, stage: str, tasks: Sequence[Task], names: Iterable[str]) -> None:
        """Delete files that none of the tasks writes. Records go first: one without its data would pass for done."""
        records = Records(self.workspace, stage)
        slots = {task.slot for task in tasks}
        records.forget_all({slot: keys for slot, keys in records.keys().items() if slot not in slots})
        self.workspace.delete(*names)


def resume(records: Records, tasks: Sequence[Task]) -> tuple[dict[str, Any], list[Task]]:
    """The recorded results by slot, and the tasks that are still to do."""
    recorded = records.keys()
    results = records.results({task.slot: task.key for task in tasks if task.key in recorded.get(task.slot, ())})
    missing = [task for task in tasks if task.slot not in results]
    # First, or a crash would leave the old record beside new data.
    records.forget_all({task.slot: recorded.get(task.slot, []) for task in missing})
    return results, missing


class _Receipt(NamedTuple):
    """Where a task's result is recorded."""

    records: Records
    slot: str
    key: str


class _Job(NamedTuple):
    """One task, or a joint pair, as the engine runs it."""

    results: Callable[[], Iterator[Any]]
    receipts: list[_Receipt]
    after: tuple[int, ...]

    def node(self) -> Node:
        records, slot, _ = self.receipts[0]
        return Node(records.stage, slot, _recorded, (self.results, self.receipts, journal.permit.get()), self.after)


def _alone(function: Callable[..., Any], arguments: tuple) -> Iterator[Any]:
    yield function(*arguments)


def _recorded(work: Callable[[], Iterator[Any]], receipts: list[_Receipt], permit: Callable[[], None] | None) -> list:
    results = []
    with journal.permitted_by(permit):
        journal.check_permit()  # before it reads: in a store that it cannot see, all would look empty
        pending = work()
        for records, slot, key in receipts:
            with journal.noting(records.workspace.address) as files:
                results.append(next(pending))
            records.write(slot, key, results[-1], files)
    return results

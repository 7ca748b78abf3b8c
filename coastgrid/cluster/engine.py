"""Runs tasks: in threads of this process, on a local Dask cluster, or on one that is already running."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

from coastgrid.cluster import graph, local, threads
from coastgrid.cluster.graph import Node
from coastgrid.cluster.progress import progress
from coastgrid.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
Scheduler: TypeAlias = "str | Client | None"  # a running cluster: its address, or the user's own client
log = logging.getLogger("coastgrid")
_FEW_CORES = 2  # the scheduler would take a tenth of their time
_MANY_TASKS = 300  # in one graph; so many repay the start of a cluster


class Engine:
    """A context manager. Tasks run in this process, unless the job is large or the user has a cluster or wants one.

    A cluster starts with the first task, so a finished job needs none.
    """

    def __init__(self, workers: int | None = None, scheduler: Scheduler = None) -> None:
        if workers and scheduler:
            raise InputError("--workers starts a local cluster, and --scheduler uses a running one. Give only one.")
        self._workers = workers
        self._scheduler = None if workers else scheduler or _default_client()
        self._uses_cluster = bool(workers or self._scheduler)
        self._threads_suffice = False
        self._client: Any = None
        self._folders: list[str] = []
        self._chores: list[Callable[[], object]] = []
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self._client = None

    def require(self, folders: Iterable[str]) -> None:
        """Folders of this machine that the workers must see too."""
        self._folders += folders

    def expect_large_job(self) -> None:
        """Use a cluster from now on: the work will repay its start."""
        self._uses_cluster |= not self._threads_suffice

    def expect_compiled_work(self) -> None:
        """The tasks will run outside Python's global lock. On few cores, threads are then faster than a cluster."""
        self._threads_suffice = local.default_threads() <= _FEW_CORES

    def meanwhile(self, chore: Callable[[], object]) -> None:
        """Do this when the driver next waits for a lone task, and so has a core to itself, if it ever does."""
        self._chores.append(chore)

    def map(self, label: str, function: Callable[..., Result], arguments: Sequence[tuple]) -> list[Result]:
        """`function(*each)` for each tuple of arguments, in their order."""
        results = dict(self.as_finished(label, function, arguments))
        return [results[index] for index in range(len(arguments))]

    def as_finished(
        self, label: str, function: Callable[..., Result], arguments: Sequence[tuple]
    ) -> Iterator[tuple[int, Result]]:
        """The index and result of each task, in no fixed order."""
        return self.run_graph([Node(label, str(index), function, each) for index, each in enumerate(arguments)])

    def run_graph(self, nodes: Sequence[Node]) -> Iterator[tuple[int, Any]]:
        """The index and result of each node, as it finishes. A node starts as soon as those before it are done."""
        if not nodes:
            return
        if len(nodes) >= _MANY_TASKS:
            self.expect_large_job()
        with ExitStack() as stack:
            finished = stack.enter_context(closing(self._start(nodes)))
            totals = Counter(node.stage for node in nodes)
            advance = {stage: stack.enter_context(progress(stage, total)) for stage, total in totals.items()}
            for index, result in finished:
                advance[nodes[index].stage]()
                yield index, result

    def _start(self, nodes: Sequence[Node]) -> Any:
        if not self._uses_cluster:
            return threads.run(nodes, local.default_threads())
        if not self._scheduler:
            local.prepare_workers()  # first, since importing Dask takes a second
        from coastgrid.cluster import futures

        sharing_cores = None if self._scheduler else self._workers or local.default_workers()
        return futures.run(self.client, nodes, graph.batches(nodes, sharing_cores), self._chores)

    @property
    def client(self) -> "Client":
        """That of the cluster, which is started or checked on first use."""
        if self._client is None:
            self._client = self._connect()
            if "dashboard" in self._client.scheduler_info()["services"]:
                link = self._client.dashboard_link.partition("?")[0]  # a hosted cluster's query holds a token
                log.info("Dask's dashboard is at %s", link)
        elif not self._folders:
            return self._client
        if self._scheduler:
            self._check_workers()
        self._folders = []
        return self._client

    def _connect(self) -> "Client":
        if not self._scheduler:
            return self._resources.enter_context(local.local_client(self._workers or local.default_workers()))
        from coastgrid.cluster import remote

        client = self._scheduler  # the user's own stays open
        if isinstance(client, str):
            client = self._resources.enter_context(remote.connect(client))
        if client.status != "running":
            raise InputError("The Dask client is closed. Give a running one as the scheduler.")
        remote.check_scheduler(client)
        return client

    def _check_workers(self) -> None:
        from coastgrid.cluster import remote

        workers = list(self._client.nthreads())
        if workers:
            remote.check_workers(self._client, workers, self._folders)
        else:
            log.warning("The cluster has no workers yet. Waiting for one.")


def is_client(value: object) -> bool:
    """Whether this is a Dask client. Whoever has one has imported Dask already."""
    return "distributed" in sys.modules and isinstance(value, sys.modules["distributed"].Client)


def _default_client() -> "Client | None":
    """The client that the user has made, which Dask's own collections would use too."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None

"""Runs tasks on dask.distributed: on a local cluster, or on one that is already running."""

import itertools
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Self, TypeVar

from coastgrid.cluster.progress import progress
from coastgrid.errors import ClusterError, CoastgridError

Result = TypeVar("Result")
_WORKER_BYTES = 2 << 30
_IN_FLIGHT = 1000  # tasks that the scheduler knows at once, whatever the size of the job


class Engine:
    """A context manager. The cluster starts with the first task, so a finished job needs none."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self._workers = workers
        self._scheduler = scheduler
        self._client: Any = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self._client = None

    def map(self, label: str, function: Callable[..., Result], arguments: Sequence[tuple]) -> list[Result]:
        """`function(*each)` for each tuple of arguments, in their order."""
        results = dict(self.as_finished(label, function, arguments))
        return [results[index] for index in range(len(arguments))]

    def as_finished(
        self, label: str, function: Callable[..., Result], arguments: Sequence[tuple]
    ) -> Iterator[tuple[int, Result]]:
        """The index and result of each task, in no fixed order."""
        if not arguments:
            return
        from distributed import as_completed

        client, waiting, running = self.client, iter(enumerate(arguments)), {}
        finished = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for index, each in itertools.islice(waiting, count):
                future = client.submit(_Call(function, each), pure=False)
                running[future] = index
                finished.add(future)

        try:
            with progress(label, len(arguments)) as advance:
                submit(_IN_FLIGHT)
                for future in finished:
                    result = future.result()
                    if isinstance(result, CoastgridError):
                        raise result
                    submit(1)
                    advance()
                    yield running.pop(future), result
        finally:
            if running:
                client.cancel(list(running))

    @property
    def client(self) -> Any:
        if self._client is None:
            self._client = self._connect(self._scheduler) if self._scheduler else self._start()
        return self._client

    def _connect(self, address: str) -> Any:
        from distributed import Client

        try:
            return self._resources.enter_context(Client(address, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ClusterError(f"No Dask scheduler answers at {address}: {error}") from error

    def _start(self) -> Any:
        from dask import config
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT

        self._resources.enter_context(_main_hidden())
        # Dask has malloc return freed memory at once, and faulting it in again took a third of all time.
        self._resources.enter_context(config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}))
        cluster = LocalCluster(
            n_workers=self._workers or max(1, min(os.cpu_count() or 1, MEMORY_LIMIT // _WORKER_BYTES)),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
        )
        self._resources.enter_context(cluster)
        return self._resources.enter_context(Client(cluster, set_as_default=False))


class _Call:
    """Keeps arguments from Dask's eyes, and returns expected errors so that workers log no traceback."""

    def __init__(self, function: Callable[..., Any], arguments: tuple) -> None:
        self.function, self.arguments = function, arguments
        self.__name__ = getattr(function, "__name__", "task").strip("_")

    def __call__(self) -> Any:
        try:
            return self.function(*self.arguments)
        except CoastgridError as error:
            return error


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Spawned workers would run the user's script again, unless it had a `__main__` guard."""
    main = vars(sys.modules["__main__"])
    hidden = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)

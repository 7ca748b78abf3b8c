"""The cluster that a run starts for itself: worker processes on this machine, on loopback."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

from coastgrid.cluster.process import MALLOC

_WORKER_BYTES = 2 << 30
_MOST_THREADS = 4
_CONFIG = {
    **{f"distributed.nanny.pre-spawn-environ.{setting.variable}": setting.value for setting in MALLOC},
    # Tasks leave nothing to spill, so a worker that paused for memory would never go on.
    **{f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")},
    # Dask watches itself many times a second, which would take a twelfth of two cores from the tasks.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
}
_templates: list[str] = []  # modules that a process imports, before the workers are forked from it


def fork_workers_after_importing(module: str) -> None:
    """Then the libraries are imported once for all workers, and while the driver starts the scheduler.

    A program has only one fork server, which keeps its first environment. So only coastgrid's own process may ask.
    """
    if sys.platform == "linux":
        _templates[:] = [module]


def prepare_workers() -> str:
    """Start the fork server, if there is to be one. Returns the method by which workers start."""
    if not _templates:
        return "spawn"
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload(_templates)
    try:
        with _deaf_to_interrupts():
            forkserver.ensure_running()
    except OSError:  # the path of the temporary folder is too long for a socket
        return "spawn"
    return "forkserver"


def default_workers() -> int:
    from dask.system import CPU_COUNT

    return max(1, min(CPU_COUNT, memory() // _WORKER_BYTES))


def default_threads() -> int:
    """Known without importing Dask. Beyond a few, threads only wait for Python's global lock."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def memory() -> int:
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """The workers start in the background, so the driver can plan meanwhile."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        stack.enter_context(dask.config.set({"distributed.worker.multiprocessing-method": prepare_workers()}))
        stack.enter_context(_main_hidden())
        with _deaf_to_interrupts():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=memory() // workers,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": True},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            stack.callback(_kill_workers, cluster)
            cluster.scale(workers)
        yield client


def _kill_workers(cluster: Any) -> None:
    """Every write is whole or absent, so nothing is gained by waiting for a task to end."""
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # or it reports the closed connections
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()  # or it would start another
        with suppress(AttributeError, ValueError):  # it is gone already
            nanny.process.process.kill()


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Threads and processes inherit this. Ctrl-C then reaches the driver alone, which ends the workers."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    _start_resource_tracker()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_resource_tracker() -> None:
    """It removes the semaphores of killed workers, and need not warn that it does."""
    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    try:
        resource_tracker.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        os.environ.update({} if before is None else {"PYTHONWARNINGS": before})


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Spawned workers would run the user's script again, unless it had a `__main__` guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)

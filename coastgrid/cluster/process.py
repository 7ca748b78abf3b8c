"""Settings for a process that runs tasks. Workers get them from Dask, and the command sets them for itself."""

import atexit
import ctypes
import gc
import importlib
import os
import sys
from contextlib import suppress
from typing import NamedTuple


class MallocSetting(NamedTuple):
    variable: str  # in the environment of a process that is yet to start
    parameter: int  # of glibc's mallopt, in one that runs
    value: int


# By default, malloc gives a tile's arrays back at once, and faulting them in again takes a third of all time.
MALLOC = (
    MallocSetting("MALLOC_TRIM_THRESHOLD_", -1, 1 << 30),
    MallocSetting("MALLOC_MMAP_MAX_", -4, 0),
    MallocSetting("MALLOC_ARENA_MAX", -8, 1),
)
# New objects between two searches for cycles. At Python's 700, the searches take a fifth of the time of imports.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_for_tasks() -> None:
    """Call this before NumPy is imported, and only in a process that is coastgrid's own."""
    # The tasks are the parallelism. Idle threads of the linear algebra library would spin on their cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python ends by searching all modules for cycles
    if sys.platform == "linux":
        with suppress(AttributeError):  # not every C library has it
            for setting in MALLOC:
                ctypes.CDLL(None).mallopt(setting.parameter, setting.value)


def import_for_good(module: str) -> None:
    """Modules are no garbage, so no search for cycles need look at them, now or later."""
    if module not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(module)
        finally:
            gc.freeze()
            gc.enable()


def release_memory() -> None:
    """Give back what the process has freed, but `MALLOC` would have it keep."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)

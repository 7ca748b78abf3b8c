"""Progress on standard error: a bar on a terminal, plain log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

log = logging.getLogger("coastgrid")
_SECONDS_BETWEEN_LINES = 15


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each finished task."""
    started = time.monotonic()
    with (_bar if sys.stderr.isatty() and log.isEnabledFor(logging.INFO) else _lines)(label, total) as advance:
        yield advance
    log.info("%s: %d task%s in %.1f s", label, total, "s" * (total != 1), time.monotonic() - started)


@contextmanager
def _bar(label: str, total: int) -> Iterator[Callable[[], None]]:
    name = bars.TextColumn("{task.description}", markup=False)
    columns = name, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        bar = display.add_task(label, total=total)
        yield lambda: display.advance(bar)


@contextmanager
def _lines(label: str, total: int) -> Iterator[Callable[[], None]]:
    done, last_line = 0, time.monotonic()

    def advance() -> None:
        nonlocal done, last_line
        done += 1
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info("%s: %d of %d", label, done, total)

    yield advance

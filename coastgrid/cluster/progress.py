"""One progress display for a whole job, on standard error.

A terminal gets bars for the stages that are running, which vanish when the job ends. A log file gets a line now and
then, so a short job writes none.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

log = logging.getLogger("coastgrid")
_SECONDS_BETWEEN_LINES = 15  # shows that a long job is alive, without flooding its log


class _Display:
    """The stages that are running. Several may run at once."""

    def __init__(self) -> None:
        is_live = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
        self.bars = _bars() if is_live else None
        self._last_line = time.monotonic()

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        bar: Any = self.bars and self.bars.add_task(label, total=total, count=f"0 of {total}")
        started = time.monotonic()
        done = 0

        def advance() -> None:
            nonlocal done
            done += 1
            if self.bars:
                self.bars.update(bar, completed=done, count=f"{done} of {total}")
            elif time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
                self._last_line = time.monotonic()
                log.info("%s: %d of %d", label, done, total)

        try:
            yield advance
        finally:
            if self.bars:
                self.bars.remove_task(bar)
        log.debug("%s: %d tasks in %.1f s", label, total, time.monotonic() - started)


def _bars() -> "Progress":
    from rich import progress as rich
    from rich.console import Console

    return rich.Progress(
        rich.SpinnerColumn("line"),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TextColumn("{task.fields[count]}"),
        rich.TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,  # results must stay on standard output
    )


_current: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def job_display(title: str = "") -> Iterator[_Display]:
    """All stages within this block share one display. A line with the `title` stays on it between the stages."""
    display = _Display()
    if title and display.bars:
        display.bars.add_task(title, total=None, count="")
    outer = _current.get()
    _current.set(display)
    try:
        with display.bars or nullcontext():
            yield display
    finally:
        _current.set(outer)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Show a stage of `total` tasks. Yields the function to call after each finished task."""
    with ExitStack() as stack:
        display = _current.get() or stack.enter_context(job_display())
        yield stack.enter_context(display.stage(label, total))

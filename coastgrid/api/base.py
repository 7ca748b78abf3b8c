"""What every part of `Project` builds on."""

from functools import cached_property
from pathlib import Path

from coastgrid.cluster.engine import Engine
from coastgrid.store.cube import Cube
from coastgrid.store.workspace import Workspace


class ProjectBase:
    def __init__(self, location: str | Path, *, workers: int | None = None, scheduler: str | None = None) -> None:
        self._workspace = Workspace.at(location)
        self._workers = workers
        self._scheduler = scheduler

    @cached_property
    def _cube(self) -> Cube:
        return Cube.open(self._workspace)

    def _forget(self) -> None:
        """Drop what was read from the store, which is about to change."""
        for name in [name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(self, name)

    def _engine(self) -> Engine:
        """Use it in a `with` block."""
        return Engine(self._workers, self._scheduler)

"""A finished project, opened for questions."""

from pathlib import Path

from coastgrid.api.base import ProjectBase


class Project(ProjectBase):
    """The results in an output folder."""


def open(location: str | Path, *, workers: int | None = None, scheduler: str | None = None) -> Project:
    """Open an output folder or URL. `workers` and `scheduler` serve questions about large areas."""
    return Project(location, workers=workers, scheduler=scheduler)

"""Writes `report.html`."""

from coastgrid.stages.work import Work


def write_report(work: Work) -> None:
    """From the finished cube and `summary.json` in `work.workspace`."""

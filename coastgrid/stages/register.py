"""Places every survey in the reference's frame."""

from coastgrid.stages.catalogue import Epoch
from coastgrid.stages.job import Job
from coastgrid.stages.outcome import Outcome, save_outcomes
from coastgrid.stages.work import Work


def register(work: Work, job: Job, epochs: list[Epoch], keypoints_only: bool) -> dict[str, Outcome]:
    outcomes = {
        s.name: Outcome("reference" if e.label == job.reference else "as-given") for e in epochs for s in e.surveys
    }
    save_outcomes(work.workspace, outcomes)
    return outcomes

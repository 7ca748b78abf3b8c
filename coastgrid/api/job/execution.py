"""Takes a planned job through its stages."""

import importlib
import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from coastgrid.api.job import stac_item, summary
from coastgrid.cluster.engine import Engine
from coastgrid.cluster.process import release_memory
from coastgrid.cluster.progress import job_display
from coastgrid.errors import InputError
from coastgrid.stages.cover.inputs import prepare_inputs
from coastgrid.stages.cube.aligned import AlignedEpoch
from coastgrid.stages.cube.build import build_cube
from coastgrid.stages.cube.layout import default_resolution
from coastgrid.stages.ingest.epochs import damaged_epochs, ingest_epochs, stored_labels
from coastgrid.stages.job import Job
from coastgrid.stages.register.registration import register, solved_before, store_keypoints
from coastgrid.stages.work import Work
from coastgrid.store import relayout
from coastgrid.store.cube import Cube, read_state, withdraw
from coastgrid.store.integrity import audit, lock
from coastgrid.store.project import read_project, write_project
from coastgrid.store.workspace import Workspace

log = logging.getLogger("coastgrid")
# Points, or cells of DEMs. With fewer, a cluster costs more time to start than it saves.
_LARGE_INPUT = {"cloud": 15_000_000, "raster": 50_000_000}
_FINE_CELL_M = 2.0  # a tile then has 300,000 cells or more


def writing(workspace: Workspace, workers: int | None, scheduler: str | None) -> AbstractContextManager[Work]:
    return writing_with(workspace, Engine(workers, scheduler))


@contextmanager
def writing_with(workspace: Workspace, engine: Engine) -> Iterator[Work]:
    """Closes the engine. The lock outlives the workers, so that none of them writes without it."""
    with lock.locked(workspace), job_display("coastgrid"), engine:
        engine.require([workspace.address] * workspace.is_local)
        yield Work(workspace, engine)


def carry_out(work: Work, job: Job, until: str) -> None:
    workspace = work.workspace
    project = read_project(work.workspace)
    for note in (f"{epoch.label}, {note}" for epoch in job.epochs for note in epoch.notes):
        log.warning("%s", note)
    if project:
        relayout.finish(workspace)
        _clear_damage(workspace, job)
    write_project(workspace, project)
    _prepare_engine(work, job)
    epochs = ingest_epochs(work, job)
    cover = prepare_inputs(work, epochs, job.cover)
    # Kept only now, so that a run that bad input stopped fixes nothing.
    project |= {"reference": job.reference, "crs": job.crs, "tile_size": job.tile_size, "resolution": job.resolution}
    write_project(workspace, project)
    job.save(workspace)
    if until == "keypoints":
        store_keypoints(work, job, epochs, cover)
    if until == "cube":
        work.engine.meanwhile(lambda: importlib.import_module("coastgrid.report.contents"))
    registers = until in ("register", "cube")
    outcomes = register(work, job, epochs, cover) if registers else solved_before(workspace, job, epochs)
    release_memory()
    if until == "cube":
        placed = list(filter(None, (AlignedEpoch.of(epoch, outcomes) for epoch in epochs)))
        resolution = job.resolution or default_resolution(placed)
        write_project(workspace, project | {"resolution": resolution})
        cube: Cube | None = build_cube(work, job, resolution, placed, outcomes, cover)
    else:
        cube = _earlier_cube(workspace, {epoch.label for epoch in epochs if AlignedEpoch.of(epoch, outcomes)})
    described = summary.summarise(job, epochs, outcomes, cube, workspace.read_json(summary.NAME))
    workspace.write_json(summary.NAME, described, indent=2)
    for warning in described["warnings"]:
        log.warning("%s", warning)
    if until == "cube":
        from coastgrid.report.page import write_report

        write_report(work)
        stac_item.write_item(Cube.open(workspace), job.shown.get("title"))
    for label, epoch in described["epochs"].items():
        if epoch["status"] == "failed":
            log.error("Epoch %s is not registered. %s %s", label, epoch["reason"], epoch["advice"])
        for block in epoch.get("left_out", []):
            log.error("Block %s is left out of the cube. %s %s", block["name"], block["reason"], block["advice"])


def _prepare_engine(work: Work, job: Job) -> None:
    """LAZ and text are decoded under Python's global lock, and the small tiles of a coarse DEM mostly hold it too."""
    stored = stored_labels(work.workspace)
    files = [file for epoch in job.epochs if epoch.label not in stored for file in epoch.files]
    if files and all(
        file.kind == "raster" and max(file.spacing, job.resolution or 0) <= _FINE_CELL_M for file in files
    ):
        work.engine.expect_compiled_work()
    if sum(file.count / _LARGE_INPUT[file.kind] for file in files) >= 1:
        work.engine.expect_large_job()


def _clear_damage(workspace: Workspace, job: Job) -> None:
    faults = audit.known_faults(workspace)
    unnamed = sorted(damaged_epochs(faults) - {epoch.label for epoch in job.epochs})
    if unnamed:
        raise InputError(
            f"The stored tiles of {', '.join(unnamed)} are damaged, and only their files can repair them. "
            f"Run again with --epoch {unnamed[0]}=SOURCE."
        )
    audit.clear(workspace, faults)


def _earlier_cube(workspace: Workspace, placed: set[str]) -> Cube | None:
    """A run that stops early leaves the cube in use, as long as its epochs are placed as they were."""
    if read_state(workspace)["finished"]:
        cube = Cube.open(workspace)
        if placed.issuperset(cube.layout.labels):
            return cube
        withdraw(workspace)
    return None

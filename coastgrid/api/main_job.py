"""The main job: surveys in, an aligned difference cube out."""

import logging
from pathlib import Path
from typing import Any

from coastgrid.api import photos, planning, summary
from coastgrid.api.project import Project
from coastgrid.cluster.engine import Engine
from coastgrid.formats.streams import display_name
from coastgrid.settings import Settings, read_project_file
from coastgrid.stages.aligned import AlignedEpoch
from coastgrid.stages.catalogue import ingest_epochs, stored_labels
from coastgrid.stages.cube import build_cube
from coastgrid.stages.job import Job
from coastgrid.stages.layout import default_resolution
from coastgrid.stages.register import register
from coastgrid.stages.work import Work
from coastgrid.store.project import read_project, write_project
from coastgrid.store.workspace import Workspace

log = logging.getLogger("coastgrid")
_PATHS = "out", "stable", "unstable"


def run(project_file: str | Path | None = None, /, **settings: Any) -> Project:
    """Run the main job, or the part of it that is still missing, and open the result.

    The settings are those of a project file, and override it: `epochs={"1990": "old.laz", ...}`,
    `out`, and the others in docs/commands.md. An epoch that cannot be registered raises nothing:
    it is listed in `Project.failed`.
    """
    checked, base = _settings(project_file, settings)
    workspace = Workspace.at(planning.locate(checked.out, base))
    project = read_project(workspace)
    pictured = [label for label, epoch in checked.epochs.items() if photos.has_photographs(epoch, base)]
    files = {
        label: planning.probe_epoch(label, epoch, checked.assume_crs, base)
        for label, epoch in checked.epochs.items()
        if label not in pictured
    }
    with Engine(checked.workers, checked.scheduler) as engine:
        work = Work(workspace, engine)
        for label in pictured:
            write_project(workspace, project)
            files[label] = planning.probe_epoch(
                label, photos.as_cloud(work, label, checked.epochs[label], base), None, None
            )
        stored = stored_labels(workspace) if project else []
        job = planning.plan(checked, [files[label] for label in checked.epochs], project, stored, base)
        if kept := [label for label in stored if label not in files]:
            log.info("Keeping %s from earlier runs. `coastgrid remove` takes an epoch out.", ", ".join(kept))
        _carry_out(work, job, checked, project)
    return Project(workspace.address, workers=checked.workers, scheduler=checked.scheduler)


def _carry_out(work: Work, job: Job, settings: Settings, project: dict[str, Any]) -> None:
    workspace, outcomes, cube = work.workspace, {}, None
    for note in (f"{epoch.label}, {note}" for epoch in job.epochs for note in epoch.notes):
        log.warning("%s", note)
    write_project(workspace, project)
    epochs = ingest_epochs(work, job)
    # Kept only now, so that a run that bad input stopped fixes nothing.
    project = project | {"reference": job.reference, "crs": job.crs, "tile_size": job.tile_size}
    write_project(workspace, project)
    if settings.until != "ingest":
        outcomes = register(work, job, epochs, keypoints_only=settings.until == "keypoints")
    if settings.until == "cube":
        placed = [aligned for epoch in epochs if (aligned := AlignedEpoch.of(epoch, outcomes))]
        resolution = job.resolution or default_resolution(placed)
        write_project(workspace, project | {"resolution": resolution})
        cube = build_cube(work, job, resolution, placed, outcomes)
    described = summary.summarise(job, _shown(settings), epochs, outcomes, cube)
    workspace.write_json(summary.NAME, described, indent=2)
    for warning in described["warnings"]:
        log.warning("%s", warning)
    if cube:
        _report(work)
    for label, epoch in described["epochs"].items():
        if epoch["status"] == "failed":
            log.error("Epoch %s is not registered. %s %s", label, epoch["reason"], epoch["advice"])


def _report(work: Work) -> None:
    from coastgrid.report.page import write_report

    write_report(work)


def _settings(project_file: str | Path | None, given: dict[str, Any]) -> tuple[Settings, Path | None]:
    """The settings, and the folder that their relative paths start from."""
    given = {key: value for key, value in given.items() if value is not None}
    if project_file is None:
        return Settings.checked(given), None
    filed = read_project_file(project_file)
    overriding = Settings.checked({"out": "."} | given)
    # Paths given beside the file stay relative to the working folder.
    for key in given.keys() & _PATHS:
        paths = getattr(overriding, key)
        given[key] = planning.locate(paths, None) if key == "out" else [planning.locate(each, None) for each in paths]
    if "epochs" in given and isinstance(filed.get("epochs", {}), dict):
        given["epochs"] = filed.get("epochs", {}) | {
            label: epoch.model_copy(update={"sources": tuple(planning.locate(each, None) for each in epoch.sources)})
            for label, epoch in overriding.epochs.items()
        }
    return Settings.checked(filed | given, str(project_file)), Path(project_file).resolve().parent


def _shown(settings: Settings) -> dict[str, Any]:
    """Without addresses that may hold credentials, and without what does not affect the result."""

    def safe(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: safe(each) for key, each in value.items()}
        if isinstance(value, list):
            return [safe(each) for each in value]
        return display_name(value) if isinstance(value, str) and "://" in value else value

    return safe(settings.model_dump(mode="json", exclude={"out", "workers", "scheduler"}))

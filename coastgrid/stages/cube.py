"""Builds the cube from the tiles and the transforms, or brings it up to date."""

from typing import Any

from coastgrid.errors import InputError
from coastgrid.geometry.bounds import Bounds
from coastgrid.stages import difference, grid, stable
from coastgrid.stages.aligned import AlignedEpoch
from coastgrid.stages.job import Job
from coastgrid.stages.layout import cube_layout, cube_tiling
from coastgrid.stages.outcome import Outcome
from coastgrid.stages.work import Work
from coastgrid.store import journal
from coastgrid.store.cube import NAME, Cube, read_state
from coastgrid.store.layout import Layout
from coastgrid.store.records import Records, key_of

_STAGE = "cube"
_LAYOUT = "records/layout.json"  # of the shards that are in the store, whether the cube is finished or not


def build_cube(
    work: Work, job: Job, resolution: float, epochs: list[AlignedEpoch], outcomes: dict[str, Outcome]
) -> Cube:
    layout = cube_layout(epochs, cube_tiling(job.tile_size, resolution, job.crs), resolution, job.crs, job.area)
    own = {epoch.label: [outcomes[survey.name] for survey in epoch.surveys] for epoch in epochs}
    data = [survey.key for epoch in epochs for survey in epoch.surveys]
    key = key_of(layout, data, own, job.gridding, job.ground.key, job.reference, job.area and job.area.shape.wkb)
    state = read_state(work.workspace)
    if state["finished"] and state.get("key") == key:
        return Cube(work.workspace, layout)

    records = Records(work.workspace, _STAGE)
    records.forget_all(records.keys())
    _prepare(work, layout)
    with journal.noting(work.workspace.address) as metadata:
        cube = Cube.create(work.workspace, layout)
    records.write("metadata", key, None, {name: each for name, each in metadata.items() if name != f"{NAME}/zarr.json"})
    tiles, extents = grid.grid_epochs(work, cube, epochs, job.gridding, job.area)
    if not extents:
        raise InputError(f"No epoch has points that make a {job.gridding.surface}. Check their classes with `inspect`.")
    standing = {epoch.label: _standing(epoch, own[epoch.label]) for epoch in epochs}
    tiles = stable.mark_stable(work, cube, tiles, standing, job.reference, job.ground)
    precision = {label: [each.precision for each in own[label] if each.precision] for label in own}
    facts: dict[str, Any] = difference.difference(work, cube, tiles, precision, job.reference)
    occupied = {label: sorted(keys) for label, keys in tiles.items()}
    cube.finish(occupied, Bounds.union(Bounds(*extent) for extent in extents), key=key, **facts)
    return cube


def _standing(epoch: AlignedEpoch, outcomes: list[Outcome]) -> stable.Standing:
    levels = [level for each in outcomes if (level := each.facts.get("water_level")) is not None]
    area = sum(survey.area for survey in epoch.surveys)
    return stable.Standing(area, outcomes[0].status != "as-given", min(levels, default=None))


def _prepare(work: Work, layout: Layout) -> None:
    """Shards are kept when epochs only come or go at the end. Anything else moves them all."""
    workspace = work.workspace
    Cube(workspace, layout).mark_unfinished()
    stored = workspace.read_json(_LAYOUT)
    before = Layout.from_json(stored) if stored else None
    common = min(len(layout.labels), len(before.labels)) if before else 0
    if before is None or key_of(before.labels[:common], before.grid, before.tiling) != key_of(
        layout.labels[:common], layout.grid, layout.tiling
    ):
        workspace.delete(_LAYOUT)
        for stage in grid.STAGE, stable.STAGE, difference.STAGE:
            work.discard(stage, (), ())
        workspace.delete(*(name for name in workspace.names(NAME) if name != f"{NAME}/zarr.json"))
    workspace.write_json(_LAYOUT, layout.to_json())

"""Builds the cube from the tiles and the transforms, or brings it up to date."""

from dataclasses import replace
from typing import Any

from coastgrid.cover.kinds import MEASURED
from coastgrid.errors import InputError
from coastgrid.geometry.bounds import Bounds
from coastgrid.stages.cover.inputs import CoverInputs
from coastgrid.stages.cover.plan import cover_tasks, gather_cover, plan_cover, plan_evidence
from coastgrid.stages.cube import grid, stable
from coastgrid.stages.cube.agreement import EpochFacts
from coastgrid.stages.cube.aligned import AlignedEpoch
from coastgrid.stages.cube.difference import change_between, plan_differences
from coastgrid.stages.cube.errors import Doubts, fit_errors
from coastgrid.stages.cube.layout import cube_layout, cube_tiling
from coastgrid.stages.cube.overviews import plan_overviews
from coastgrid.stages.job import Job
from coastgrid.stages.register.outcome import Outcome
from coastgrid.stages.work import Work
from coastgrid.store.counted import counting
from coastgrid.store.cube import NAME, Cube, read_state
from coastgrid.store.integrity import journal
from coastgrid.store.overviews import Overviews
from coastgrid.store.records import Records, key_of
from coastgrid.store.revisions import REVISIONS

_STAGE = "cube"


def build_cube(
    work: Work,
    job: Job,
    resolution: float,
    epochs: list[AlignedEpoch],
    outcomes: dict[str, Outcome],
    cover: dict[str, CoverInputs],
) -> Cube:
    layout = cube_layout(epochs, cube_tiling(job.tile_size, resolution, job.crs), resolution, job.crs, job.area)
    own = {epoch.label: [outcomes[survey.name] for survey in epoch.surveys] for epoch in epochs}
    data = [survey.key for epoch in epochs for survey in epoch.surveys]
    revisions: dict[str, Any] = {stage: REVISIONS[stage] for stage in ("cover", "stable", "errors")}
    area = job.area and job.area.shape.wkb
    stated = [cover[epoch.label].key for epoch in epochs]
    inputs = key_of(layout, data, own, stated, job.gridding, job.ground.key, job.reference, area, revisions)
    state = read_state(work.workspace)
    if state["finished"] and state.get("inputs") == inputs:
        is_current = set(state["revisions"]["grid"].values()) == {REVISIONS["grid"]}
        if is_current or not job.readjust:
            return Cube(work.workspace, layout)

    cube = Cube(work.workspace, layout)
    cube.mark_unfinished()
    records = Records(work.workspace, _STAGE)
    records.forget_all(records.keys())
    measured = counting(cube, MEASURED)
    known = {epoch.label: _epoch_facts(epoch, own[epoch.label], job) for epoch in epochs}

    # The first graph: heights, cover, and samples of how the epochs differ.
    schemes = {label: each.scheme for label, each in cover.items()}
    heights = grid.plan_grid(work, cube, epochs, job.gridding, schemes, job.area, job.readjust)
    evidence = plan_evidence(work, cube, epochs, heights.keys, cover, job.gridding)
    classes = plan_cover(work, cube, epochs, heights.keys, evidence, cover, job.reference, job.gridding.surface)
    samples = stable.plan_samples(work, measured, cover_tasks(classes), known, job.reference, job.ground)
    gridded, dates, covers, sampled = work.run_graph(heights.step, evidence, classes, samples)
    extents = grid.extents_of(heights, gridded)
    if not extents:
        raise InputError(f"No epoch has points that make a {job.gridding.surface}. Check their classes with `inspect`.")
    revisions["grid"] = heights.revisions
    key = key_of(inputs, revisions)
    with journal.noting(work.workspace.address) as metadata:
        Cube.create(work.workspace, layout)
    records.write("metadata", key, None, {name: each for name, each in metadata.items() if name != f"{NAME}/zarr.json"})
    covered = gather_cover(cube, cover, evidence.beside(dates), classes.beside(covers))
    tiles: stable.Keys = {label: {} for label in layout.labels}
    for label, tile in extents:
        tiles[label][tile] = key_of(heights.keys[label][tile], covered.digests[label][tile])

    # The error fit, which waits for all tiles: which ground is stable, and how much the epochs scatter on it.
    marking = stable.plan_marks(work, measured, tiles, samples.beside(sampled), known, job.reference)
    doubts = Doubts(
        as_given=frozenset(label for label in own if not known[label].is_registered and job.ground.stable is None),
        repeating=frozenset(marking.repeating),
        unconfirmed=frozenset(
            label for label in own if any(each.facts.get("calibrated") is False for each in own[label])
        ),
    )
    precision = {label: [block for each in own[label] for block in each.precision] for label in own}
    # The reference's own stable ground has no say, so a new epoch beside it leaves the fit of the others alone.
    bearing = {label: tiles[label] if label == job.reference else marking.keys[label] for label in tiles}
    model = fit_errors(work, cube, bearing, precision, job.reference, doubts, marking.steps)
    for survey in (survey for epoch in epochs for survey in epoch.surveys):
        if survey.lines:
            model.epochs[survey.label] = replace(model.epochs[survey.label], filling_error=survey.lines.filling_error)

    # The last graph: differences and overviews.
    differences = plan_differences(work, cube, marking.keys, model, job.reference)
    sums, *_ = work.run_graph(differences, *plan_overviews(work, Overviews(work.workspace, layout), differences))
    cube.finish(
        {label: sorted(keys) for label, keys in tiles.items()},
        Bounds.union(extents.values()),
        key=key,
        inputs=inputs,
        revisions=revisions,
        cover=covered.facts,
        errors=model.to_json() | {"reference": job.reference},
        change=change_between(cube, differences.beside(sums)),
    )
    return cube


def _epoch_facts(epoch: AlignedEpoch, outcomes: list[Outcome], job: Job) -> EpochFacts:
    placed = [outcome for outcome in outcomes if outcome.status != "failed"]
    levels = [outcome.facts["water_level"] for outcome in placed if outcome.facts.get("water_level") is not None]
    has_stable_ground = any(outcome.facts.get("has_stable_ground", True) for outcome in placed)
    return EpochFacts(
        area=sum(survey.area for survey in epoch.surveys),
        is_registered=any(outcome.status != "as-given" for outcome in placed),
        water_level=min(levels, default=None),
        has_stable_ground=has_stable_ground or job.ground.stable is not None,
    )

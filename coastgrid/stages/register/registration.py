"""Places every survey in the reference's frame: mask, coarse registration, ties, adjustment and verdict."""

from dataclasses import replace

import numpy as np
import shapely

from coastgrid.align.adjustment import surveyor
from coastgrid.align.adjustment.frame import Frame
from coastgrid.align.adjustment.network import Unknown, stated_covariance
from coastgrid.align.assembly import strips_in_place
from coastgrid.align.coarse.thresholds import FEWEST_OUTLINE_POINTS
from coastgrid.errors import InputError
from coastgrid.stages.cover.inputs import CoverInputs, stated_exclusions
from coastgrid.stages.cover.unmeasured import with_stated_exclusions
from coastgrid.stages.ingest.epochs import Epoch
from coastgrid.stages.job import Job
from coastgrid.stages.register.coarse.keypoints import find_keypoints, lone_request
from coastgrid.stages.register.coarse.schedule import CoarseRegistration
from coastgrid.stages.register.conclusions import conclude, failure, reference_strips
from coastgrid.stages.register.mask import Masked, far_apart, mask_surveys, survey_name
from coastgrid.stages.register.match import matching_for
from coastgrid.stages.register.outcome import Outcome, load_outcomes, save_outcomes
from coastgrid.stages.register.precision import as_delivered
from coastgrid.stages.register.remarks import strips_remark
from coastgrid.stages.register.solve import part_of, place_parts, place_reference
from coastgrid.stages.register.tie_tables import save_ties
from coastgrid.stages.survey import Survey
from coastgrid.stages.work import Work
from coastgrid.store.cube import withdraw
from coastgrid.store.records import key_of
from coastgrid.store.revisions import REVISIONS
from coastgrid.store.workspace import Workspace
from coastgrid.uncertainty.precision import Precision


def solved_before(workspace: Workspace, job: Job, epochs: list[Epoch]) -> dict[str, Outcome]:
    """The stored outcomes that still hold."""
    keys = {survey.name: _key(survey, job) for epoch in epochs for survey in epoch.surveys}
    return _still_valid(load_outcomes(workspace), keys)


def store_keypoints(work: Work, job: Job, epochs: list[Epoch], cover: dict[str, CoverInputs]) -> None:
    masked = _masked(work, job, [survey for epoch in epochs for survey in epoch.surveys], cover)
    find_keypoints(work, [lone_request(each) for each in masked.values() if len(each.outline) >= FEWEST_OUTLINE_POINTS])


def register(work: Work, job: Job, epochs: list[Epoch], cover: dict[str, CoverInputs]) -> dict[str, Outcome]:
    """By the name of the survey. What was solved stays, unless its files, its settings or the reference change."""
    surveys = {survey.name: survey for epoch in epochs for survey in epoch.surveys}
    keys = {name: _key(survey, job) for name, survey in surveys.items()}
    stored = load_outcomes(work.workspace)
    outcomes = {} if job.readjust else _still_valid(stored, keys)
    for name, survey in surveys.items():
        if survey.label == job.reference or job.method.model == "none":
            if not survey.georeferenced:
                raise InputError(f"Epoch {survey.label} is not georeferenced, so it cannot stay as it was delivered.")
            if name not in outcomes or outcomes[name].placement.is_identity:
                is_reference = survey.label == job.reference
                outcome = _reference(work, job, survey, cover) if is_reference else _as_given(job, survey)
                outcomes[name] = replace(outcome, inputs={name: keys[name]}, revision=REVISIONS["register"])
    if outcomes.keys() != surveys.keys():
        failed = {name for name, outcome in outcomes.items() if outcome.status == "failed"}
        masked = _masked(work, job, [survey for name, survey in surveys.items() if name not in failed], cover)
        fixed = {name: masked[name].placed(each.placement) for name, each in outcomes.items() if name not in failed}
        new = {name: each for name, each in masked.items() if name not in fixed}
        for name, outcome in _solve(work, job, new, fixed).items():
            # A survey that failed is tried again when any other comes or changes.
            rests_on = keys if outcome.status == "failed" else [name, *outcome.facts["tied_to"]]
            inputs = {each: keys[each] for each in rests_on}
            outcomes[name] = replace(outcome, inputs=inputs, revision=REVISIONS["register"])
    if any(_bearing(old) != _bearing(outcomes.get(name)) for name, old in stored.items() if old.status != "failed"):
        withdraw(work.workspace)
    save_outcomes(work.workspace, outcomes)
    return load_outcomes(work.workspace)  # so that this run goes on from exactly what a later one would


def _masked(work: Work, job: Job, surveys: list[Survey], cover: dict[str, CoverInputs]) -> dict[str, Masked]:
    return mask_surveys(work, [with_stated_exclusions(each, cover[each.label]) for each in surveys], job.tiling)


def _key(survey: Survey, job: Job) -> str:
    stated = stated_exclusions(survey.workspace, survey.label)
    own = job.known_of(survey.label)
    if survey.label == job.reference:
        moves = [own.control, own.adjust_strips] if own.control is not None or own.adjust_strips else []
        return key_of(survey.key, *moves, *stated)
    known = [] if own.is_empty else [own, job.known_of(job.reference)]
    return key_of(survey.key, job.reference, job.method, job.ground.key, job.starts.get(survey.label), *known, *stated)


def _bearing(outcome: Outcome | None) -> str:
    """Changes when the cube that rests on this outcome must."""
    return key_of(outcome and replace(outcome, revision=0))


def _still_valid(stored: dict[str, Outcome], keys: dict[str, str]) -> dict[str, Outcome]:
    """A transform leads into the reference's frame, and so outlives the other surveys that it was tied to."""
    unchanged = {name: outcome for name, outcome in stored.items() if outcome.inputs.get(name) == keys.get(name)}
    if any(outcome.status == "reference" and name not in unchanged for name, outcome in stored.items()):
        return {}
    return {
        name: outcome
        for name, outcome in unchanged.items()
        if outcome.status != "failed" or (outcome.inputs == keys and outcome.revision == REVISIONS["register"])
    }


def _reference(work: Work, job: Job, survey: Survey, cover: dict[str, CoverInputs]) -> Outcome:
    known = job.known_of(survey.label)
    if known.control is None and not known.adjust_strips:
        return Outcome("reference")
    masked = _masked(work, job, [survey], cover)[survey.name]
    solved, strips = place_reference(work, job, masked)
    if solved:
        outcome = conclude(masked, [solved], {}, job.method)
        kept = {key: value for key, value in outcome.facts.items() if key not in ("calibrated", "has_stable_ground")}
        return Outcome("reference", outcome.placement, facts=kept)
    if known.control is not None:
        raise InputError(f"No control point of {survey.label} lies on its data. Check their CRS.")
    if not strips:
        return Outcome("reference", facts={"remarks": ["Its strips stay as delivered: adjusting them gains nothing."]})
    part = part_of(job, masked, matching_for(masked, masked, job.method), "delivered")
    placement = strips_in_place(part, strips, masked.grouping)
    blocks = reference_strips(part, strips)
    remarks = [strips_remark(strips.error_before, strips.error_after)]
    return Outcome("reference", placement, facts={"matrix": np.eye(4).tolist(), "blocks": blocks, "remarks": remarks})


def _as_given(job: Job, survey: Survey) -> Outcome:
    """A stated accuracy is then the precision of its position."""
    known = surveyor.relative_to(job.known_of(survey.label), job.known_of(job.reference))
    if known.control is not None:
        raise InputError(f"--model none leaves {survey.label} as delivered, so it cannot use control points.")
    if not (known.accuracy_xy or known.accuracy_z):
        return Outcome("as-given")
    boxes = survey.usable_boxes
    corners = np.vstack([boxes[:, [0, 1, 2]], boxes[:, [3, 4, 5]], boxes[:, [0, 4, 2]], boxes[:, [3, 1, 5]]])
    frame = Frame.of(corners, survey.spacing)
    unknown = Unknown(survey.label, frame, np.eye(4), survey.spacing, "auto", True, known.accuracy_xy, known.accuracy_z)
    covariance = tuple(map(tuple, stated_covariance(unknown).tolist()))
    precision = Precision(tuple(frame.centre.tolist()), covariance, survey.bounds)
    return Outcome(
        "as-given", precision=(precision,), facts={"rests_on": "stated accuracy", "has_stable_ground": False}
    )


def _check_flight_blocks(job: Job, surveys: list[Survey]) -> None:
    label = surveys[0].label
    polygons = job.known_of(label).polygons
    extent = shapely.union_all([shapely.box(*survey.bounds) for survey in surveys])
    if polygons and surveys[0].georeferenced and not shapely.intersects(polygons, extent).any():
        raise InputError(f"No flight block of {label} lies on its data. Check their CRS.")


def _without_start(job: Job, masked: Masked, fault: str) -> Outcome:
    """It fails, unless it is a named block that the user wants kept as delivered."""
    survey = masked.survey
    failed = failure(survey.label, fault)
    if not (job.known_of(survey.label).keep_unplaced and survey.georeferenced and survey.name != survey.label):
        return failed
    centre = survey.usable_boxes.reshape(-1, 3).mean(axis=0)
    precision = as_delivered(centre, matching_for(masked, masked, job.method).cell, survey.bounds)
    return replace(failed, status="as-given", precision=(precision,), facts=failed.facts | {"tied_to": []})


def _solve(work: Work, job: Job, new: dict[str, Masked], fixed: dict[str, Masked]) -> dict[str, Outcome]:
    parts = {part.name: part for masked in new.values() for part in far_apart(masked)}
    for label in {masked.survey.label for masked in new.values()}:
        _check_flight_blocks(job, [each.survey for each in (fixed | new).values() if each.survey.label == label])
    coarse = CoarseRegistration(work, job, parts, fixed)
    coarse.run()
    solved = place_parts(work, job, parts, fixed, coarse.found) if coarse.found else {}
    outcomes = {}
    for name, masked in new.items():
        own = [each for part, each in solved.items() if survey_name(part) == name]
        if not own:
            fault = next(fault for part, fault in coarse.faults.items() if survey_name(part) == name)
            outcomes[name] = _without_start(job, masked, fault)
            save_ties(work.workspace, name, own, outcomes[name])
            continue
        label = masked.survey.label
        is_controlled = any(each.part.control for each in solved.values() if each.part.epoch == label)
        if job.known_of(label).control is not None and not is_controlled:
            raise InputError(f"No control point of {label} lies on its data. Check their CRS.")
        outcomes[name] = conclude(masked, own, coarse.found, job.method)
        save_ties(work.workspace, name, own, outcomes[name])
    return outcomes

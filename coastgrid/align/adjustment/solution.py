"""From ties to a transform and a verdict for every block of every survey."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from coastgrid.align import thresholds
from coastgrid.align.adjustment import surveyor
from coastgrid.align.adjustment.evidence import Evidence, gather_evidence
from coastgrid.align.adjustment.frame import Frame
from coastgrid.align.adjustment.layout import Layout, lay_out, spacing_of_series
from coastgrid.align.adjustment.network import Estimate, Observation, Unknown, adjust
from coastgrid.align.adjustment.parts import Pair, Part
from coastgrid.align.adjustment.smooth import Smoothed
from coastgrid.align.blocks.finding import Division
from coastgrid.align.blocks.steps import united
from coastgrid.align.blocks.strips import Strips
from coastgrid.align.fine.agreement import contradicts, matching_ground
from coastgrid.align.fine.ties import Ties
from coastgrid.align.method import Method
from coastgrid.align.placement import Placement

OTHER_TERRAIN = "Its relief contradicts that of the other survey, so it shows other ground or lies far out of place."


@dataclass
class SolvedBlock:
    part: Part
    number: int  # in its part's division, or among its strips
    group: int | None  # if it is a strip
    initial: np.ndarray  # the matrix with which its ties were measured
    places: np.ndarray  # a sample of its ground
    smoothed: Smoothed | None = None
    evidence: list[Evidence] = field(default_factory=list)  # in which it is the moving block
    tied_to: set[str] = field(default_factory=set)
    control: Ties | None = None
    rests_on: str = "neighbours"  # or ties, control, stated accuracy
    fault: str | None = None  # why it is not placed
    frame: Frame | None = None
    estimate: Estimate | None = None

    @property
    def movement(self) -> np.ndarray:
        return self.estimate.movement if self.estimate else np.eye(4)

    @property
    def placement(self) -> Placement:
        is_corrected = self.smoothed and self.rests_on == "ties" and not self.fault
        return Placement(
            self.movement @ self.initial, self.smoothed.correction if self.smoothed and is_corrected else None
        )

    @property
    def main_evidence(self) -> Evidence | None:
        """That against its first partner, if it was used."""
        ranked = sorted(self.evidence, key=lambda each: not each.is_used)
        of_partner = [each for each in ranked if each.pair is ranked[0].pair and each.is_used == ranked[0].is_used]
        return max(of_partner, key=lambda each: len(each.link.ties), default=None)


@dataclass(frozen=True)
class SolvedPart:
    part: Part
    blocks: list[SolvedBlock]
    division: Division
    strips: Strips | None

    def territories(self) -> list[shapely.Geometry]:
        """Of each block, where its ties were measured."""
        own = self.division.territories
        return [
            own[block.number] if block.group is None or not self.strips else self.strips.territories[block.number]
            for block in self.blocks
        ]


@dataclass(frozen=True)
class Problem:
    parts: Sequence[Part]  # each comes after one that it overlaps
    pairs: Sequence[Pair]
    method: Method
    strips: Mapping[str, Strips] = field(default_factory=dict)  # of the parts whose strips were adjusted
    is_vouched: bool = False  # the user has named the stable ground
    reference_error: float = 0.0  # metres: how far the reference may lie from the control points' frame


def solve(problem: Problem) -> dict[str, SolvedPart]:
    """In an epoch of which no block can be placed, every block has a `fault`."""
    parts = {part.name: part for part in problem.parts}
    layouts = lay_out(problem.parts, problem.pairs, problem.method)
    evidence, lasting = gather_evidence(parts, problem.pairs, layouts, problem.method, problem.is_vouched)
    surveys = {name.partition("/")[0] for pair in problem.pairs for name in (pair.moving, pair.fixed)}
    if len(surveys) < thresholds.SURVEYS_FOR_LASTING_GROUND or problem.method.correction != "auto":
        lasting = {}
    divisions = {name: _believed(layout.division, parts[name], evidence) for name, layout in layouts.items()}
    if lasting or any(divisions[name] is not layout.division for name, layout in layouts.items()):
        evidence.clear()  # to make room for the new
        layouts = lay_out(problem.parts, problem.pairs, problem.method, divisions, lasting)
        spacing = spacing_of_series(layouts)
        if spacing:
            layouts = lay_out(problem.parts, problem.pairs, problem.method, divisions, lasting, spacing)
        evidence, _ = gather_evidence(parts, problem.pairs, layouts, problem.method, problem.is_vouched)
    solved = {
        name: _blocks_of(
            part, layouts[name], problem.strips.get(name), [each for each in evidence if each.pair.moving == name]
        )
        for name, part in parts.items()
    }
    blocks = [block for part in solved.values() for block in part.blocks]
    _judge_unplaced(blocks)
    observations = _observations(problem, solved, blocks, evidence)
    while True:  # no block may rest on one that turns out to be wrong
        _adjust(blocks, observations, problem.method)
        if not _judge_estimates(blocks, problem.method):
            return solved


def _believed(division: Division, part: Part, evidence: list[Evidence]) -> Division:
    """Without any stable ground, the steps in a survey that its surveyor vouches for are change."""
    has_stable_ground = any(each.is_used for each in evidence if each.pair.moving == part.name)
    is_found = len(division) > 1 and not part.knowledge.flight_blocks
    return Division.whole(part.bounds) if is_found and part.knowledge.vouches and not has_stable_ground else division


def _blocks_of(part: Part, layout: Layout, strips: Strips | None, evidence: list[Evidence]) -> SolvedPart:
    division = layout.division
    places = np.vstack([part.footprint, *(each.link.ties.centre for each in evidence)])
    numbers = division.blocks_of(places)
    blocks = []
    for number, territory in enumerate(division.territories):
        if strips and number not in division.other_terrain:
            continue
        own = places[numbers == number]
        if not len(own):
            own = np.array([[*(territory.centroid.coords or [places[0, :2]])[0], places[0, 2]]])
        block = SolvedBlock(part, number, None, part.matrix, own, layout.smoothed[number])
        block.evidence = [each for each in evidence if each.moving_block == number]
        block.fault = OTHER_TERRAIN if number in division.other_terrain else None
        if part.control is not None:
            block.control = part.control[division.blocks_of(part.control.centre) == number]
        blocks.append(block)
    for number, group in enumerate(strips.groups if strips else ()):
        assert strips is not None
        zone = int(np.bincount(division.blocks_of(strips.places[number])).argmax())
        initial = strips.movements[number] @ part.matrix
        block = SolvedBlock(part, number, group, initial, strips.places[number], layout.smoothed[zone])
        block.evidence = [each for each in evidence if (each.link.ties.strips[:, 0] == group).any()]
        if part.control is not None:
            block.control = part.control[shapely.contains_xy(strips.territories[number], *part.control.centre.T[:2])]
        blocks.append(block)
    return SolvedPart(part, blocks, division, strips)


def _judge_unplaced(blocks: list[SolvedBlock]) -> None:
    """A block without usable ties merely lacks evidence, unless its ties speak against it."""
    for epoch in {block.part.epoch for block in blocks}:
        own = [block for block in blocks if block.part.epoch == epoch and block.main_evidence]
        unplaced = [block for block in own if not any(each.is_used for each in block.evidence)]
        if unplaced:
            placed = [each.link.ties for block in own for each in block.evidence if each.is_used]
            ground = matching_ground(Ties.joined(placed))
        for block in (block for block in unplaced if not block.part.knowledge.vouches):
            evidence = block.main_evidence
            assert evidence is not None
            if evidence.verdict.refuted:
                block.fault = evidence.verdict.fault
            elif contradicts(evidence.link.residuals, evidence.link.cell, *ground):
                block.fault = OTHER_TERRAIN


def _observations(
    problem: Problem, solved: Mapping[str, SolvedPart], blocks: list[SolvedBlock], evidence: list[Evidence]
) -> list[tuple[Observation, str]]:
    """Each with what it ties to: the name of a survey, `control` or `strips`."""
    index = {(block.part.name, block.group is None, block.number): at for at, block in enumerate(blocks)}

    def indices(name: str, number: int, groups: np.ndarray) -> np.ndarray:
        """Of the block that each tie belongs to. -1 in a survey that stays where it is, and -2 in no known strip."""
        if name not in solved:
            return np.full(len(groups), -1)
        strips = solved[name].strips
        if strips is None:
            return np.full(len(groups), index[name, True, number])
        by_group = {group: index[name, False, at] for at, group in enumerate(strips.groups)}
        return np.array([by_group.get(group, -2) for group in groups.tolist()])

    used = [each for each in evidence if each.is_used]
    partners = Counter(name for pair in {(each.pair.moving, each.pair.fixed) for each in used} for name in pair)
    observations = []
    for each in used:
        ties = each.link.ties
        moving = indices(each.pair.moving, each.moving_block, ties.strips[:, 0])
        fixed = indices(each.pair.fixed, each.fixed_block, ties.strips[:, 1])
        # All the pairs of one survey share its noise, so together they are worth less than their number.
        widening = each.verdict.widening * np.sqrt(partners[each.pair.moving] + partners[each.pair.fixed] + 2) / 2
        ends, counts = np.unique(
            np.column_stack([moving, fixed])[each.link.screening.stable], axis=0, return_counts=True
        )
        for one, other in ends[(counts >= thresholds.FEWEST_PATCHES // 2) & (ends.min(axis=1) > -2)].tolist():
            is_whole = len(ends) == 1
            equations = each.link.equations if is_whole else each.link.equations_of((moving == one) & (fixed == other))
            observations.append(
                (Observation(one, other if other >= 0 else None, equations.widened(widening)), each.pair.fixed)
            )
    for name, strips in problem.strips.items():
        for moving_strip, fixed_strip, link in strips.links:
            observation = Observation(index[name, False, moving_strip], index[name, False, fixed_strip], link.equations)
            observations.append((observation, "strips"))
    for at, block in enumerate(blocks):
        if block.control:
            equations = surveyor.control_equations(block.control, block.part.matching.cell, problem.reference_error)
            observations.append((Observation(at, None, equations), "control"))
    return observations


def _adjust(blocks: list[SolvedBlock], observations: list[tuple[Observation, str]], method: Method) -> None:
    usable = _usable(blocks, observations)
    _set_footing(blocks, usable)
    placed_epochs = {block.part.epoch for block in blocks if not block.fault and block.rests_on != "neighbours"}
    for block in blocks:
        block.estimate = None
        if block.part.epoch not in placed_epochs and not block.fault:
            evidence = block.main_evidence
            block.fault = (evidence and evidence.verdict.fault) or "They share too little stable ground."
    kept = [at for at, block in enumerate(blocks) if not block.fault]
    if not kept:
        return
    number = {at: own for own, at in enumerate(kept)}
    renumbered = [
        Observation(number[each.moving], None if each.fixed is None else number[each.fixed], each.equations)
        for each, _ in _usable(blocks, usable)
    ]
    unknowns = [_unknown(blocks[at], method) for at in kept]
    for at, unknown, estimate in zip(kept, unknowns, adjust(unknowns, renumbered), strict=True):
        if method.matcher == "icp":  # ICP has placed it, and the ties only judge the result
            moves = unknown.frame.movement(unknown.frame.parameters(estimate.movement), blocks[at].places)
            estimate = replace(estimate, movement=np.eye(4), model_misfit=float(np.linalg.norm(moves, axis=1).mean()))
        blocks[at].frame = unknown.frame
        blocks[at].estimate = estimate


def _usable(blocks: list[SolvedBlock], observations: list[tuple[Observation, str]]) -> list[tuple[Observation, str]]:
    return [
        (each, name)
        for each, name in observations
        if not blocks[each.moving].fault and (each.fixed is None or not blocks[each.fixed].fault)
    ]


def _set_footing(blocks: list[SolvedBlock], observations: list[tuple[Observation, str]]) -> None:
    """Finds what each block rests on, be it through other blocks."""
    fixed = len(blocks)  # stands for all that stays where it is
    ties = [
        (each.moving, fixed if each.fixed is None else each.fixed) for each, name in observations if name != "control"
    ]
    connected = united(fixed + 1, np.array(ties))
    controlled = {connected[each.moving] for each, name in observations if name == "control"}
    stated = {connected[at] for at, block in enumerate(blocks) if block.part.knowledge.accuracy_z and not block.fault}
    for at, block in enumerate(blocks):
        footings = {"ties": {connected[fixed]}, "control": controlled, "stated accuracy": stated}
        block.rests_on = next((name for name, groups in footings.items() if connected[at] in groups), "neighbours")
        block.tied_to = set()
    for each, name in observations:
        if name not in ("control", "strips"):
            blocks[each.moving].tied_to.add(name)
            if each.fixed is not None:
                blocks[each.fixed].tied_to.add(blocks[each.moving].part.name)


def _unknown(block: SolvedBlock, method: Method) -> Unknown:
    part = block.part
    relief = np.zeros((2, 2))
    for link in (each.link for each in block.evidence if each.is_used):
        relief += np.tensordot(link.ties.shape_weights(link.cell) * link.screening.stable, link.ties.shared, 1)
    has_control = block.control is not None and len(block.control) > 0
    accuracy_z = part.knowledge.accuracy_z
    if has_control and accuracy_z and block.control is not None and len(block.control) >= 3:
        accuracy_z = None  # the control points say more
    frame = Frame.of(block.places, part.matching.cell, relief)
    is_delivered = part.coarse_method == "delivered"
    accuracy_xy = part.knowledge.accuracy_xy
    return Unknown(
        part.epoch, frame, block.initial, part.matching.cell, method.model, is_delivered, accuracy_xy, accuracy_z
    )


def _judge_estimates(blocks: list[SolvedBlock], method: Method) -> bool:
    """Whether any block has got a fault."""
    has_changed = False
    for block in blocks:
        estimate = block.estimate
        if estimate is None or block.rests_on != "ties":
            continue
        misfit = estimate.model_misfit
        is_alone = sum(other.part is block.part for other in blocks) == 1
        if estimate.unconstrained and block.part.is_searched and is_alone:
            block.fault = f"The ground does not fix its {listed(estimate.unconstrained)}."
        elif misfit > thresholds.OUT_OF_PLACE_CELLS * block.part.matching.cell:
            block.fault = f"Model {method.model} with matcher {method.matcher} leaves it {misfit:.2f} m out of place."
        has_changed |= block.fault is not None
    return has_changed


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

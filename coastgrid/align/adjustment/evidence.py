"""Screens and judges the ties between every two blocks that overlap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coastgrid.align import thresholds
from coastgrid.align.adjustment import surveyor
from coastgrid.align.adjustment.layout import HeldOut, Layout
from coastgrid.align.adjustment.link import Link
from coastgrid.align.adjustment.parts import Pair, Part
from coastgrid.align.adjustment.verdict import Verdict, judge
from coastgrid.align.fine.screening import persistence
from coastgrid.align.fine.ties import Ties
from coastgrid.align.method import Method
from coastgrid.geometry.cells import pack, unpack

_FEWEST_PAIRS = 3  # from which it can be told whether ground lasts


@dataclass(frozen=True)
class Evidence:
    """The link between one block of a pair's moving survey and one of its fixed survey."""

    pair: Pair
    moving_block: int
    fixed_block: int
    link: Link
    verdict: Verdict
    objection: str | None = None  # the surveyor's

    @property
    def is_used(self) -> bool:
        return not (self.verdict.fault or self.objection)


def gather_evidence(
    parts: Mapping[str, Part], pairs: Sequence[Pair], layouts: Mapping[str, Layout], method: Method, is_vouched: bool
) -> tuple[list[Evidence], dict[float, np.ndarray]]:
    """Also the ids of the lasting patches, by their width. `is_vouched` if the user has named the stable ground."""
    held_out = HeldOut(pairs)
    found = []
    for pair in pairs:
        for moving_block, fixed_block, ties in _by_blocks(pair, layouts):
            fitted = held_out.fitted(ties.ids, pair.matching.patch)
            if len(ties) >= thresholds.FEWEST_PATCHES:
                even = layouts[pair.moving].division.is_even(ties.ids)
                link = Link.fit(ties, fitted, pair.matching.cell, method, even=even)
                found.append(
                    Evidence(pair, moving_block, fixed_block, link, judge(link, parts[pair.moving].is_searched))
                )
    lasting = {}
    for patch in {pair.matching.patch for pair in pairs} if method.screening == "auto" else ():
        alike = [index for index, each in enumerate(found) if each.pair.matching.patch == patch and each.is_used]
        if len({(found[index].pair.moving, found[index].pair.fixed) for index in alike}) < _FEWEST_PAIRS:
            continue
        trusts = persistence([(found[index].link.ties.ids, found[index].link.screening.stable) for index in alike])
        ids = []
        for index, trust in zip(alike, trusts, strict=True):
            each = found[index]
            ground = each.link.ground
            link = Link.fit(each.link.ties, ground.fitted, each.link.cell, method, trust=trust, even=ground.even)
            found[index] = replace(each, link=link, verdict=judge(link, parts[each.pair.moving].is_searched))
            ids.append(link.ties.ids[trust >= thresholds.LASTING_SHARE])
        lasting[patch] = np.unique(np.concatenate(ids))
    if not is_vouched:
        found = [replace(each, objection=_objection(each, parts, layouts)) if each.is_used else each for each in found]
    return found, lasting


def _by_blocks(pair: Pair, layouts: Mapping[str, Layout]) -> Iterator[tuple[int, int, Ties]]:
    """The ties with both surveys' corrections applied."""
    ties = pair.ties
    blocks = np.zeros((len(ties), 2), int)
    usable = np.ones(len(ties), bool)
    for side, name, sign in (0, pair.moving, 1), (1, pair.fixed, -1):
        if name in layouts:
            division = layouts[name].division
            blocks[:, side] = division.blocks_of(ties.centre)
            usable &= ~np.isin(blocks[:, side], list(division.other_terrain | division.without_evidence))
            ties = ties.displaced(sign * layouts[name].corrections(ties.centre, blocks[:, side]))
    both = pack(*blocks.T)
    for number in np.unique(both[usable]):
        moving_block, fixed_block = unpack(number)
        yield int(moving_block), int(fixed_block), ties[both == number]


def _objection(evidence: Evidence, parts: Mapping[str, Part], layouts: Mapping[str, Layout]) -> str | None:
    fixed = layouts[evidence.pair.fixed].matrices[evidence.fixed_block] if evidence.pair.fixed in layouts else None
    vouched_for = evidence.pair.fixed in parts and parts[evidence.pair.fixed].knowledge.accuracy_z
    movement = np.eye(4) if fixed is None or vouched_for else fixed
    return surveyor.objection(evidence.link, evidence.verdict, parts[evidence.pair.moving], movement)

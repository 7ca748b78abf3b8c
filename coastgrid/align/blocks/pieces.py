"""Numbered pieces of ground, and the borders between them."""

from collections.abc import Iterable

import numpy as np

from coastgrid.align import thresholds
from coastgrid.align.blocks.borders import Border
from coastgrid.align.blocks.steps import Displacements, neighbour_pairs
from coastgrid.align.fine import patches
from coastgrid.align.fine.matching import Matching
from coastgrid.align.fine.screening import plane_basis
from coastgrid.geometry import robust

NONE = -1  # the number of a patch that belongs to no piece
_REGION_PATCHES = 8  # along the squares by which the inside of a piece is told from its rim


def large_only(numbers: np.ndarray, landforms: np.ndarray) -> np.ndarray:
    """Numbers anew those pieces that could be a block. Water is smooth too, but it has no landforms."""
    sizes = np.bincount(numbers + 1)
    needed = np.maximum(thresholds.FEWEST_LANDFORMS, thresholds.LEAST_LANDFORM_SHARE * sizes)
    kept = (sizes >= thresholds.FEWEST_PATCHES_IN_BLOCK) & (np.bincount(numbers + 1, landforms) >= needed)
    kept[0] = False
    return np.where(kept, np.cumsum(kept) - 1, NONE)[numbers + 1]


def borders_of(
    every: Displacements, numbers: np.ndarray, matching: Matching, earlier: Iterable[Border] = ()
) -> dict[tuple[int, int], Border]:
    """By the numbers of their two pieces. An `earlier` border that has not changed is used again."""
    if numbers.max() < 1:
        return {}
    known = _outer_patches(every.ids, numbers)
    pairs = known[neighbour_pairs(every.places[known])]
    pairs = pairs[numbers[pairs[:, 0]] != numbers[pairs[:, 1]]]
    pairs = np.take_along_axis(pairs, np.argsort(numbers[pairs], axis=1), axis=1)
    order = np.argsort(numbers, kind="stable")
    pieces = [
        every[members] for members in np.split(order, np.searchsorted(numbers[order], np.arange(numbers.max() + 1)))[1:]
    ]
    neighbours, member = np.unique(numbers[pairs], axis=0, return_inverse=True)
    borders = {}
    measured = {_signature(border): border for border in earlier}
    for index, (first, second) in enumerate(neighbours.tolist()):
        own = pairs[member.ravel() == index]
        follows_edge = _follows_edge(every, own, matching.patch)
        border = Border(pieces[first], pieces[second], every.places[own], follows_edge, matching)
        borders[first, second] = measured.get(_signature(border), border)
    # The triangulation also joins far pieces along the outside of the survey, past others that lie between.
    connected = np.arange(len(pieces))
    kept = {}
    for (first, second), border in sorted(borders.items(), key=lambda item: item[1].gap):
        if not border.spans_gap or connected[first] != connected[second]:
            kept[first, second] = border
            connected[connected == connected[second]] = connected[first]
    return kept


def _outer_patches(ids: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The indices of those with a number, but for those so deep inside their piece that they border on no other."""
    known = np.flatnonzero(numbers != NONE)
    regions, member = np.unique(patches.region_ids(ids[known], _REGION_PATCHES), return_inverse=True)
    owners = np.full(len(regions) + 1, NONE)
    owners[member] = numbers[known]
    owners[member[owners[member] != numbers[known]]] = NONE  # a region that several pieces share
    is_inner = (owners[patches.neighbours_of(regions)] == owners[:-1, None]).all(axis=1) & (owners[:-1] != NONE)
    return known[~is_inner[member]]


def _signature(border: Border) -> tuple[bytes, bytes, int]:
    return border.first.ids.tobytes(), border.second.ids.tobytes(), len(border.crossings)


def _follows_edge(every: Displacements, pairs: np.ndarray, patch: float) -> bool:
    close = np.hypot(*np.diff(every.places[pairs, :2], axis=1)[:, 0].T) < thresholds.NEIGHBOUR_PATCHES * patch
    differs = np.diff(every.groups[pairs[close]], axis=1) != 0
    return bool(close.sum() >= 2 * thresholds.SHORTEST_SEAM_PATCHES and differs.mean() > thresholds.PURE_SHARE)


def without(numbers: np.ndarray, dropped: set[int]) -> np.ndarray:
    """Numbers the other pieces anew. The largest stays if none would."""
    sizes = np.bincount(numbers[numbers != NONE])
    kept = ~np.isin(np.arange(len(sizes)), list(dropped))
    kept[sizes.argmax()] |= not kept.any()
    return np.append(np.where(kept, np.cumsum(kept) - 1, NONE), NONE)[numbers]


def without_change(every: Displacements, numbers: np.ndarray, changed: set[int]) -> np.ndarray:
    """Drops these pieces. Of one that has grown over both stable and changed ground, the even part stays."""
    if not changed:
        return numbers
    usual = max(every[numbers != NONE].local_width, thresholds.LEAST_GAIN_M)
    trimmed = numbers.copy()
    dropped = set()
    for piece in changed:
        members = np.flatnonzero(numbers == piece)
        residuals = _residuals(every[members])
        agrees = np.abs(residuals) < thresholds.STABLE_SIGMAS * usual
        core = patches.with_agreeing_neighbours(every.ids[members], agrees)
        is_mixed = core.sum() >= thresholds.FEWEST_PATCHES_IN_BLOCK and (~agrees).sum() >= thresholds.FEWEST_CHECKS
        if is_mixed and robust.peak_width(residuals, usual) ** 2 < thresholds.LOOSE_RATIO * usual**2:
            trimmed[members[~core]] = NONE
        else:
            dropped.add(piece)
    return without(trimmed, dropped)


def _residuals(piece: Displacements) -> np.ndarray:
    """Of its height offsets, from the plane on which the tightest part of them agrees."""
    basis = plane_basis(piece.places)
    scales = piece.weights[:, 2] ** -0.5
    return (piece.values[:, 2] - basis @ robust.consensus(basis, piece.values[:, 2], scales)) / scales

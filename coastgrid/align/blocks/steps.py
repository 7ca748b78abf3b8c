"""Finds the pieces of ground within which one survey's displacement from another has no step.

Patches are joined by average-linkage clustering of the steps between neighbours. A slope or a dome is no step.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

from coastgrid.align import thresholds
from coastgrid.align.blocks.lines import sides_of_lines
from coastgrid.align.fine import patches
from coastgrid.align.fine.agreement import has_landforms
from coastgrid.align.fine.screening import local_width, relative_scales
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry import robust
from coastgrid.geometry.cells import pack, scrambled, unpack

_AROUND = pack(*np.mgrid[-2:3, -2:3]).ravel()
_LEAST_ROUNDNESS = 0.1  # of a patch's relief in its weakest direction, to give a shift in both
_ALIKE_SHIFT_CELLS = 0.25  # between two pieces as wholes; beyond it, their border is examined closely first
_INDEPENDENT_STEPS = 2  # along a border that the clustering itself has drawn where the noise is steepest
_INDEPENDENT_STEPS_AT_EDGE = 12  # along a straight line, or the edge of a strip or a file


@dataclass(frozen=True)
class Displacements:
    """What each patch alone says of the shift in x and y that the moving survey needs, and of its height offset."""

    ids: np.ndarray
    places: np.ndarray  # (n, 3)
    values: np.ndarray  # (n, 3)
    weights: np.ndarray  # (n, 3) inverse variances; zero in x and y for a patch without relief in both directions
    groups: np.ndarray  # the strip or file that gave most of its points
    landforms: np.ndarray

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: np.ndarray) -> "Displacements":
        return Displacements(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @cached_property
    def local_width(self) -> float:
        """Metres by which the height offsets of patches differ that lie near each other."""
        return local_width(self.ids, self.values[:, 2], self.weights[:, 2] ** -0.5)

    @classmethod
    def of(cls, ties: Ties, cell: float) -> "Displacements":
        relief = np.linalg.eigvalsh(ties.shared)
        firm = has_landforms(ties) & (relief[:, 0] > _LEAST_ROUNDNESS * relief[:, 1])
        inverse = np.linalg.inv(ties.shared[firm])
        shifts = ties.shift.copy()
        shifts[firm] = (inverse @ ties.pull[firm, :, None])[..., 0]
        weights = np.zeros((len(ties), 3))
        variances = np.einsum("nij,njk,nik->ni", inverse, ties.total[firm], inverse)
        weights[firm, :2] = ties.shape_weights(cell)[firm, None] / variances
        weights[:, 2] = relative_scales(ties) ** -2
        values = np.column_stack([shifts, ties.offset - (ties.slope * shifts).sum(axis=1)])
        return cls(ties.ids, ties.centre, values, weights, ties.strips[:, 0], has_landforms(ties))


def neighbour_pairs(places: np.ndarray) -> np.ndarray:
    """(m, 2): the edges of the Delaunay triangulation, each once."""
    if len(places) < 4:
        return np.column_stack(np.triu_indices(len(places), 1))
    arms = places[:, :2] - places[:, :2].mean(axis=0)
    jitter = scrambled(np.arange(arms.size)).reshape(arms.shape) * 1e-7 * np.abs(arms).max()  # a lattice has many ties
    starts, others = Delaunay(arms + jitter).vertex_neighbor_vertices
    pairs = np.column_stack([np.repeat(np.arange(len(places)), np.diff(starts)), others])
    return pairs[pairs[:, 0] < pairs[:, 1]]


def least_steps(cell: float) -> np.ndarray:
    """Metres in x, y and z."""
    return np.array([thresholds.LEAST_STEP_CELLS * cell, thresholds.LEAST_STEP_CELLS * cell, thresholds.LEAST_STEP_M])


def smooth_pieces(displacements: Displacements, cell: float, patch: float) -> np.ndarray:
    """A number for each patch. Patches that share one have no step between them."""
    # A patch that lies on a seam turns its step into a ramp, so those on both its sides are compared too.
    pairs = np.vstack([neighbour_pairs(displacements.places), patches.pairs_across_one(displacements.ids)])
    arms = displacements.places[pairs[:, 1], :2] - displacements.places[pairs[:, 0], :2]
    close = np.hypot(*arms.T) < thresholds.NEIGHBOUR_PATCHES * patch
    gradients = _gradients(displacements, patch)
    close &= np.equal(*_is_steep(gradients[:, 2])[pairs].T)
    pairs = pairs[close]
    gradients = gradients[pairs].mean(axis=1)
    steps = np.diff(displacements.values[pairs], axis=1)[:, 0] - (gradients @ arms[close, :, None])[..., 0]
    weights = displacements.weights[pairs].prod(axis=1) / (displacements.weights[pairs].sum(axis=1) + 1e-300)
    for axis in np.flatnonzero(weights.any(axis=0)):
        scores = (steps * np.sqrt(weights))[weights[:, axis] > 0, axis]
        weights[:, axis] /= robust.peak_width(scores, 1e-6) ** 2
    sides = sides_of_lines(displacements.places, pairs, steps, weights, patch)
    crosses_edge = np.not_equal(*displacements.groups[pairs].T) | np.not_equal(*sides[pairs].T)
    pieces = np.arange(len(displacements))
    for usable in ~crosses_edge, np.ones(len(pairs), bool):  # first within each strip or file, and each side
        outer = np.flatnonzero(usable)  # the pairs that still lie between two pieces
        while True:
            outer = outer[pieces[pairs[outer, 0]] != pieces[pairs[outer, 1]]]
            alike = outer[_have_alike_shifts(displacements, pieces, pairs[outer], cell)]
            joined = _join_once(pieces, pairs[alike], steps[alike], weights[alike], crosses_edge[alike], cell)
            if joined.max() == pieces.max():
                break
            pieces = joined
    return pieces


def _gradients(displacements: Displacements, patch: float) -> np.ndarray:
    """(n, 3, 2): of each value, per metre east and north. As a median over 5 x 5 patches, it ignores a step."""
    values = np.where(displacements.weights > 0, displacements.values, np.nan)
    values = np.vstack([values, np.full(3, np.nan)])
    around = np.ascontiguousarray(patches.neighbours_of(displacements.ids, _AROUND))
    gradients = np.zeros((len(displacements), 3, 2))
    for direction, following in enumerate(patches.neighbours_of(displacements.ids, pack(*np.eye(2))).T):
        differences = values[np.append(following, -1)] - values
        for axis in range(3):
            medians, count = patches.medians(differences[:, axis].take(around))
            gradients[:, axis, direction] = np.where(count >= thresholds.FEWEST_CHECKS, medians / patch, 0)
    return gradients


def _is_steep(gradients: np.ndarray) -> np.ndarray:
    """Where the height offset slopes far more than elsewhere. The flank of a change must not join its top and foot."""
    slopes = np.hypot(*(gradients - np.median(gradients, axis=0)).T)
    return slopes > max(thresholds.TUKEY * np.median(slopes), np.radians(thresholds.REMATCH_DEGREES))


def _have_alike_shifts(displacements: Displacements, pieces: np.ndarray, pairs: np.ndarray, cell: float) -> np.ndarray:
    """For the pieces of each pair. Two that meet only on featureless ground show no step sideways there."""
    is_firm = displacements.weights[:, 0] > 0
    counts = np.bincount(pieces, is_firm)
    sums = np.column_stack([np.bincount(pieces, is_firm * axis) for axis in displacements.values.T[:2]])
    first, second = pieces[pairs.T]
    east, north = sums.T / np.maximum(counts, 1)
    is_known = np.minimum(counts[first], counts[second]) >= thresholds.FEWEST_CHECKS
    distances = np.hypot(east[second] - east[first], north[second] - north[first])
    return ~is_known | (distances < _ALIKE_SHIFT_CELLS * cell)


def _join_once(
    pieces: np.ndarray, pairs: np.ndarray, steps: np.ndarray, weights: np.ndarray, crosses_edge: np.ndarray, cell: float
) -> np.ndarray:
    """Each piece joins the neighbour from which it differs least, if that is the larger and the step is noise."""
    if not len(pairs):
        return pieces
    one, other = pieces[pairs.T]
    signs = np.sign(other - one)
    borders, border = np.unique(pack(np.minimum(one, other), np.maximum(one, other)), return_inverse=True)
    lengths = np.bincount(border)
    at_edge = np.bincount(border, crosses_edge) > thresholds.PURE_SHARE * lengths
    independent = np.where(at_edge, _INDEPENDENT_STEPS_AT_EDGE, _INDEPENDENT_STEPS)
    sizes = np.zeros(len(lengths))
    for axis, least in enumerate(least_steps(cell)):
        weight = np.bincount(border, weights[:, axis]) + 1e-300
        mean = np.bincount(border, weights[:, axis] * steps[:, axis] * signs) / weight
        counted = np.bincount(border, weights[:, axis] > 0)
        noise = np.sqrt(np.maximum(counted / independent, 1) / weight)
        sizes = np.maximum(sizes, np.abs(mean) / np.maximum(thresholds.STEP_SIGMAS * noise, least))
    order = np.argsort(sizes + 1 / lengths, kind="stable")  # a long border is the better witness
    candidates = np.column_stack(unpack(borders[order[sizes[order] < 1]]))
    members = np.bincount(pieces)
    smaller_first = np.where(
        (members[candidates[:, 0]] > members[candidates[:, 1]])[:, None], candidates[:, ::-1], candidates
    )
    best = smaller_first[np.sort(np.unique(smaller_first[:, 0], return_index=True)[1])]
    # Large pieces join two at a time. Otherwise one that straddles a seam would join the blocks on both its sides.
    is_small = members[best[:, 0]] < thresholds.FEWEST_PATCHES_IN_BLOCK // 2
    joins = best[is_small].tolist()
    taken: set[int] = set()
    for pair in best[~is_small].tolist():
        if taken.isdisjoint(pair):
            taken.update(pair)
            joins.append(pair)
    return united(len(members), np.array(joins))[pieces]


def united(count: int, pairs: np.ndarray) -> np.ndarray:
    """For so many things, a number that those share which the pairs connect."""
    links = sparse.coo_array(
        (np.ones(len(pairs)), tuple(np.reshape(pairs, (-1, 2)).astype(int).T)), shape=(count, count)
    )
    return csgraph.connected_components(links, directed=False)[1]

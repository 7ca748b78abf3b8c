"""Reduces the ties between two blocks to at most seven equations on their relative movement.

Shapes fix the plan and offsets fix the heights. Offsets must not steer the scale, nor shapes the tilt, or real change
would leak from one to the other.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from coastgrid.align import thresholds
from coastgrid.align.adjustment.frame import HEIGHT, PLAN, Frame
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry import robust
from coastgrid.geometry.cells import cell_ids

_RAYLEIGH_MEDIAN = 1.177  # of the length of two standard normal errors
_BIWEIGHT_RESPONSE = 0.82  # the mean slope of its influence over its mean weight, for normal errors
_PLAN_STEPS = 5


@dataclass(frozen=True)
class Equations:
    """`rows @ parameters = values`, each with a standard deviation of one. The parameters are those of `frame`."""

    frame: Frame
    rows: np.ndarray  # (m, 7)
    values: np.ndarray
    is_tilt: np.ndarray  # of each row

    @classmethod
    def none(cls, frame: Frame) -> "Equations":
        return cls(frame, np.empty((0, 7)), np.empty(0), np.empty(0, bool))

    def __add__(self, other: "Equations") -> "Equations":
        rows = np.vstack([self.rows, other.rows])
        return Equations(self.frame, rows, np.append(self.values, other.values), np.append(self.is_tilt, other.is_tilt))

    def widened(self, factor: float) -> "Equations":
        """With standard deviations so many times as large."""
        return replace(self, rows=self.rows / factor, values=self.values / factor)

    def without_tilts(self) -> "Equations":
        kept = ~self.is_tilt
        return Equations(self.frame, self.rows[kept], self.values[kept], self.is_tilt[kept])

    def solve(self, cell: float, free: range | list[int] = range(7)) -> np.ndarray:
        """Parameters that are not free, or that the equations leave open, stay zero."""
        rows = self.rows[:, free]
        prior = np.eye(len(free)) / (thresholds.FREE_CELLS * cell) ** 2
        parameters = np.zeros(7)
        parameters[free] = np.linalg.solve(rows.T @ rows + prior, rows.T @ self.values)
        return parameters


def plan_equations(ties: Ties, frame: Frame, cell: float, tukey: float, damping: float = 0.0) -> Equations:
    """From the shapes of the patches. With `damping` they give a cautious step for surveys that are still apart."""
    if len(ties) < 3:
        return Equations.none(frame)
    prior_weights = ties.shape_weights(cell)
    total = ties.total
    jacobian = frame.jacobian(ties.centre)[:, :2]
    instruments = jacobian.take(PLAN, axis=2)
    design = (ties.shared + damping * (total - ties.shared)) @ jacobian
    relief = np.trace(total, axis1=1, axis2=2)
    xx, xy, _, yy = (total + (1e-3 * relief + 1e-14)[:, None, None] * np.eye(2)).reshape(-1, 4).T
    sharpness = prior_weights / (xx * yy - xy * xy)
    usual_shift = [weighted_median(axis, prior_weights * relief) for axis in ties.shift.T]
    residuals = ties.pull - ties.shared @ usual_shift
    ridge = np.eye(4) / (thresholds.FREE_CELLS * cell) ** 2
    parameters = np.zeros(7)
    for _ in range(_PLAN_STEPS):  # a dune that has moved pulls hard and alone
        east, north = residuals.T
        sizes = np.sqrt(np.abs(yy * east * east - 2 * xy * east * north + xx * north * north) * sharpness)
        usual = weighted_median(sizes, prior_weights * relief) / _RAYLEIGH_MEDIAN
        weights = prior_weights * robust.biweight(sizes, max(tukey, 2) * usual + 1e-9)
        weighted = instruments * weights[:, None, None]
        rows = np.tensordot(weighted, design, ((0, 1), (0, 1)))
        values = np.tensordot(ties.pull, weighted, 2)
        parameters[PLAN] = np.linalg.solve(rows[:, PLAN] + ridge, values)
        residuals = ties.pull - (design.reshape(-1, 7) @ parameters).reshape(-1, 2)
    # In these directions the equations are independent, and each is either fixed by shared relief or left open.
    scatter = np.tensordot(weighted, total @ instruments, ((0, 1), (0, 1))) + 1e-3 * ridge
    shared_relief, directions = linalg.eigh(rows[:, PLAN], scatter)
    if not damping:
        moves = np.tensordot(instruments, directions, 1)
        unshared = 2 * weights[:, None] * np.einsum("nik,nik->nk", moves, (total - ties.shared) @ moves)
        chance = np.sqrt(np.minimum(thresholds.FEWEST_CELLS_IN_TIE / ties.count, 1) @ np.square(unshared))
        directions = directions[:, shared_relief > thresholds.CHANCE_SIGMAS * chance + 1e-3]
    scores = np.einsum("ni,nik->nk", residuals, weighted) @ directions
    equations = Equations(frame, directions.T @ rows, directions.T @ values, np.zeros(directions.shape[1], bool))
    return equations.widened(score_deviation(ties.centre, scores, cell))


def height_equations(
    ties: Ties, weights: np.ndarray, frame: Frame, cell: float, plan: np.ndarray, least_deviation: float = 0.0
) -> Equations:
    """From the offsets, whose inverse variances are `weights`. `plan` are parameters that put the patches in place."""
    ties = ties[weights > 0]
    weights = weights[weights > 0]
    if not len(ties):
        return Equations.none(frame)
    jacobian = frame.jacobian(ties.centre)
    design = jacobian[:, 2] - np.einsum("ni,nik->nk", ties.slope, jacobian[:, :2])
    # The first direction is the mean height. The tilts are taken about the centre of the weights.
    tilts = jacobian[:, 2, HEIGHT[1:]]
    tilts = tilts - np.average(tilts, axis=0, weights=weights)
    sizes, directions = np.linalg.eigh((tilts.T * weights) @ tilts)
    seen = sizes > 1e-6 * weights.sum()
    instruments = np.column_stack(
        [np.full(len(ties), weights.sum() ** -0.5), tilts @ directions[:, seen] / sizes[seen] ** 0.5]
    )
    weighted = instruments * weights[:, None]
    residuals = ties.offset + design @ plan
    residuals -= instruments @ (weighted.T @ residuals)
    equations = Equations(frame, weighted.T @ design, -weighted.T @ ties.offset, np.arange(1 + seen.sum()) > 0)
    return equations.widened(max(score_deviation(ties.centre, weighted * residuals[:, None], cell), least_deviation))


def score_deviation(places: np.ndarray, scores: np.ndarray, cell: float) -> float:
    """By what factor the weights understate the error, from each patch's part in each equation.

    This is a cluster sandwich estimate (Liang and Zeger 1986): errors that are alike over a region do not average out.
    """
    terms = scores.shape[1]
    if not terms or len(places) <= 2 * terms:
        return 1.0
    size = float(np.ptp(places[:, :2], axis=0).max()) / 2 + cell
    while size > thresholds.PATCH_CELLS / 2 * cell and len(np.unique(cell_ids(places, size))) < thresholds.CLUSTERS:
        size /= 1.3
    clusters, member = np.unique(cell_ids(places, size), return_inverse=True)
    together = sum(np.square(np.bincount(member, column)).sum() for column in scores.T)
    together *= len(clusters) / max(len(clusters) - 2 * terms, 1)  # the fit has absorbed a part of it
    alone = np.square(scores).sum() * len(places) / (len(places) - terms)
    return float(np.sqrt(max(together, alone, 1e-4) / terms)) / _BIWEIGHT_RESPONSE


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order[min(np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2), len(order) - 1)]])

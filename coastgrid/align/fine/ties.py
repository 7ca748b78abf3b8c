"""Ties: what each patch says about how one survey lies against another.

A patch gives two kinds of evidence. Its `offset` says how far the moving survey lies above the
fixed one. Its shape says how far it lies aside, whatever the offset, so a wide change in height
cannot drag a survey sideways. If the moving survey is displaced by u, the patch asks for

    offset + u_z - slope . u_xy = 0     and     shared u_xy = pull.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from coastgrid.align import thresholds
from coastgrid.geometry import transforms
from coastgrid.geometry.cells import pack, unpack
from coastgrid.geometry.compiled import summing_kernel

# The rows of a table of distances, which has a column for each place at which two surveys were compared.
PLACE = slice(0, 3)
RESIDUAL = 3
MOVING_NORMAL = slice(4, 7)
FIXED_NORMAL = slice(7, 10)
ROUGHNESS = 10  # metres: how badly planes describe the two surfaces there
DISTANCE_ROWS = 11

# The columns of a stored table of ties, after the patch's column and row.
_SHAPES: dict[str, tuple[int, ...]] = {
    "centre": (3,),
    "offset": (),
    "slope": (2,),
    "spread": (),
    "count": (),
    "shared": (2, 2),
    "relief": (2, 2, 2),
    "pull": (2,),
    "flatness": (),
    "shift": (2,),
    "strips": (2,),
}
TIE_COLUMNS = 29
LEVEL = 4  # the column of the height of the centre
OFFSET = 5


@dataclass(frozen=True)
class Ties:
    """One row per patch."""

    ids: np.ndarray  # of the patch, in the lattice of patches
    centre: np.ndarray  # (n, 3)
    offset: np.ndarray
    slope: np.ndarray  # (n, 2)
    spread: np.ndarray  # of the distances within the patch
    count: np.ndarray
    # Covariances of slope within the patch. Noise makes any ground look rough, but the noise of two
    # surveys is independent: only `shared`, between one survey's slopes and the other's, is relief.
    shared: np.ndarray  # (n, 2, 2)
    relief: np.ndarray  # (n, 2, 2, 2), of each survey alone
    pull: np.ndarray  # (n, 2)
    flatness: np.ndarray  # the mean square of the normals' z: near 0 on a wall, which says nothing of height
    shift: np.ndarray  # (n, 2): the displacement at which the patch was matched, and near which its equations hold
    strips: np.ndarray  # (n, 2): the strip that gave most of its points, in the moving and in the fixed survey

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: np.ndarray) -> "Ties":
        if chosen.dtype == bool and chosen.all():
            return self  # the ties of a long coast are the largest thing that the driver holds
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen  # `take` is several times as fast
        return Ties(*(getattr(self, each.name).take(rows, axis=0) for each in fields(self)))

    @classmethod
    def from_table(cls, table: np.ndarray) -> "Ties":
        """In order of id, whatever the order of the rows."""
        ids = pack(table[:, 0], table[:, 1])
        order = np.argsort(ids, kind="stable")
        columns = {}
        first = 2
        for name, shape in _SHAPES.items():
            width = int(np.prod(shape))
            columns[name] = table[order, first : first + width].reshape(len(table), *shape)
            first += width
        columns["strips"] = columns["strips"].astype(np.int64)
        return cls(ids[order], **columns)

    def to_table(self) -> np.ndarray:
        columns = [getattr(self, name).reshape(len(self), int(np.prod(shape))) for name, shape in _SHAPES.items()]
        return np.column_stack([*unpack(self.ids), *columns])

    @classmethod
    def joined(cls, parts: Sequence["Ties"]) -> "Ties":
        return cls.from_table(np.concatenate([np.empty((0, TIE_COLUMNS)), *(part.to_table() for part in parts)]))

    @classmethod
    def of_heights(cls, places: np.ndarray, offsets: np.ndarray, slopes: np.ndarray, spreads: np.ndarray) -> "Ties":
        """Ties without shape, such as control points give."""
        blank = cls.from_table(np.zeros((len(places), TIE_COLUMNS)))
        ones = np.ones(len(places))
        return replace(blank, centre=places, offset=offsets, slope=slopes, spread=spreads, count=ones, flatness=ones)

    @property
    def own_relief(self) -> np.ndarray:
        """(n, 2): the variance of slope within the patch, in the moving and in the fixed survey."""
        return self.relief[..., 0, 0] + self.relief[..., 1, 1]

    @cached_property
    def correlation(self) -> np.ndarray:
        """Of the two surveys' slopes: near 1 where they show the same relief."""
        moving, fixed = self.own_relief.T
        return (self.shared[:, 0, 0] + self.shared[:, 1, 1]) / np.sqrt(moving * fixed + 1e-16)

    @property
    def total(self) -> np.ndarray:
        """The covariance of the mean of both surveys' slopes: relief and noise together."""
        return (self.relief[:, 0] + self.relief[:, 1]) / 4 + self.shared / 2

    def shape_weights(self, cell: float) -> np.ndarray:
        """Inverse variances, capped so that no patch counts as surer than `SHARPEST_MATCH_CELLS`."""
        smooth = np.quantile(self.spread, thresholds.SMOOTH_QUANTILE) if len(self) else 0.0
        sharpness = self.count / thresholds.CELLS_PER_SAMPLE / (self.spread**2 + smooth**2)
        relief = (self.own_relief @ np.ones(2)) / 4 + (self.shared[:, 0, 0] + self.shared[:, 1, 1]) / 2
        return sharpness / (1 + sharpness * relief * (cell * thresholds.SHARPEST_MATCH_CELLS) ** 2)

    def displaced(self, by: np.ndarray) -> "Ties":
        """As they would be with the moving survey displaced by (n, 3)."""
        sideways = by[:, :2]
        return replace(
            self,
            offset=self.offset + by[:, 2] - (self.slope * sideways).sum(axis=1),
            pull=self.pull - np.einsum("nij,nj->ni", self.shared, sideways),
            shift=self.shift - sideways,
        )

    def moved(self, matrix: np.ndarray) -> "Ties":
        """As they would be with the moving survey transformed a little."""
        return self.displaced(transforms.apply(matrix, self.centre) - self.centre)

    def as_matched(self) -> "Ties":
        """With each patch displaced sideways to where it was matched."""
        return self.displaced(np.column_stack([self.shift, np.zeros(len(self))]))


def blank_table(ids: np.ndarray) -> np.ndarray:
    """A table of ties for these patches, for `reduce_patch` to fill."""
    table = np.zeros((len(ids), TIE_COLUMNS))
    table[:, 0], table[:, 1] = unpack(ids)
    return table


@summing_kernel
def reduce_patch(distances: np.ndarray, count: int | np.int64, tukey: float, work: np.ndarray, tie: np.ndarray) -> None:
    """Robust least squares within one patch (Miller et al. 2008), reduced to its normal equations.

    It takes the first `count` distances, and fills `tie`, a row of a table of ties, as far as `flatness`. `work` is
    scratch space of three such rows, whose last is left holding the weights.
    """
    tie[2:25] = 0
    if count == 0:
        return
    up = work[0]
    prior = work[1]
    weights = work[2]
    residuals = distances[RESIDUAL]
    smoothness = 0.0
    for i in range(count):
        up[i] = (distances[6, i] + distances[9, i]) / 2
        smoothness += 1 / (distances[ROUGHNESS, i] + 1e-3)
    smoothness /= 3 * count
    for i in range(count):  # rough places count less
        prior[i] = 1 / (1 + (distances[ROUGHNESS, i] * smoothness) ** 2)
        weights[i] = prior[i]
    offset = spread = total = flatness = 0.0
    for step in range(4):
        total = flatness = offset = spread = 0.0
        for i in range(count):
            total += weights[i]
            flatness += weights[i] * up[i] * up[i]
            offset += weights[i] * up[i] * residuals[i]
        flatness = max(flatness / total, 1e-3)
        offset /= total * flatness
        for i in range(count):
            spread += weights[i] * abs(residuals[i] - offset * up[i])
        spread = 1.3 * spread / total + 1e-4  # the mean absolute deviation of normal errors is 0.8 of their sigma
        scale = 1 / (tukey * spread)
        for i in range(count if step < 3 else 0):
            score = (residuals[i] - offset * up[i]) * scale
            weights[i] = prior[i] * max(1 - score * score, 0.0) ** 2 + 1e-12
    # The part of each normal that a vertical shift of the patch explains is its mean slope. The rest is its shape.
    for i in range(count):
        weights[i] *= 1 / total
    moving_x = _product(weights, up, distances[4], count) / flatness
    moving_y = _product(weights, up, distances[5], count) / flatness
    fixed_x = _product(weights, up, distances[7], count) / flatness
    fixed_y = _product(weights, up, distances[8], count) / flatness
    x = y = z = pull_x = pull_y = 0.0
    shared = moving = fixed = (0.0, 0.0, 0.0)
    for i in range(count):
        weight = weights[i]
        rest = residuals[i] - offset * up[i]
        ax = distances[4, i] - moving_x * up[i]
        ay = distances[5, i] - moving_y * up[i]
        bx = distances[7, i] - fixed_x * up[i]
        by = distances[8, i] - fixed_y * up[i]
        x += weight * distances[0, i]
        y += weight * distances[1, i]
        z += weight * distances[2, i]
        shared = _with_products(shared, weight, ax, ay, bx, by)
        moving = _with_products(moving, weight, ax, ay, ax, ay)
        fixed = _with_products(fixed, weight, bx, by, bx, by)
        pull_x -= weight * rest * (ax + bx) / 2
        pull_y -= weight * rest * (ay + by) / 2
    slope = -(moving_x + fixed_x) / 2, -(moving_y + fixed_y) / 2
    head = (x, y, z, offset, *slope, spread, float(count))
    for column, value in enumerate((*head, *_matrix(shared), *_matrix(moving), *_matrix(fixed), pull_x, pull_y)):
        tie[2 + column] = value
    tie[24] = flatness


@summing_kernel
def _product(first: np.ndarray, second: np.ndarray, third: np.ndarray, count: int | np.int64) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i] * third[i]
    return total


@summing_kernel
def _with_products(sums: tuple, weight: float, ax: float, ay: float, bx: float, by: float) -> tuple:
    """The three entries of a symmetric covariance."""
    return sums[0] + weight * ax * bx, sums[1] + weight * (ax * by + ay * bx) / 2, sums[2] + weight * ay * by


@summing_kernel
def _matrix(entries: tuple) -> tuple:
    return entries[0], entries[1], entries[1], entries[2]

"""The error of a volume, from sums that are gathered window by window.

Errors that are correlated over a length L need sums over blocks of L / 2. Short lengths are summed first, and
only once the blocks are too many to keep. So sums stay small, and a small area is exact however it is cut.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from coastgrid.geometry.compiled import kernel, summing_kernel
from coastgrid.geometry.grid import Grid
from coastgrid.uncertainty.blocks import CUT_OFF, Blocks, gaussian
from coastgrid.uncertainty.epoch import Z95, EpochErrors
from coastgrid.uncertainty.precision import parameter_count, registration_variance, volume_gradients, volume_variance
from coastgrid.uncertainty.terrain import Terrain
from coastgrid.uncertainty.variogram import LENGTHS

_KEPT_BY_WINDOW = 8_000  # blocks that one task returns, which keeps its result small
_KEPT_BY_MERGE = 100_000  # blocks that the driver holds for one area


@dataclass(frozen=True)
class VolumeError:
    """Standard deviations in m³."""

    uncorrelated: float
    correlated: float
    registration: float

    @property
    def sigma(self) -> float:
        return math.hypot(self.uncorrelated, self.correlated, self.registration)

    @property
    def ci95(self) -> float:
        """The half-width."""
        return Z95 * self.sigma


@dataclass(frozen=True)
class AreaSums:
    uncorrelated: float  # variance
    correlated: float  # variance from the lengths that are summed
    blocks: Blocks  # area times correlated sigma, for both epochs
    gradients: np.ndarray  # the `volume_gradients` of one epoch, and then those of the other


@dataclass(frozen=True)
class PairErrors:
    """The errors of the difference between two epochs."""

    epochs: tuple[EpochErrors, EpochErrors]

    @property
    def calibrated(self) -> bool:
        return all(epoch.calibrated for epoch in self.epochs)

    @property
    def shared_sigma(self) -> float:
        """The part of a typical difference's error that averaging nearby points does not lessen."""
        shifts = [np.mean([block.covariance[2][2] for block in epoch.precision] or [0]) for epoch in self.epochs]
        return math.sqrt(sum(shifts) + sum(epoch.typical**2 * sum(epoch.sills[1:]) for epoch in self.epochs))

    def gather(
        self,
        grid: Grid,
        weights: np.ndarray,
        sigma_earlier: np.ndarray,
        sigma_later: np.ndarray,
        elevation: np.ndarray,
        stable: tuple[np.ndarray | int, np.ndarray | int] = (0, 0),
    ) -> AreaSums:
        """`weights` are the m² of each cell that belong to the area. A cell with a NaN counts for nothing."""
        weights = weights.astype(np.float32)
        np.copyto(weights, 0, where=~np.isfinite(weights + sigma_earlier + sigma_later + elevation))
        uncorrelated = 0.0
        fields = np.empty((2, *grid.shape), np.float32)
        gradients = []
        terrain = Terrain.of(np.pad(elevation, 1, constant_values=np.nan), grid.resolution)
        for epoch, sigma, field, is_stable in zip(
            self.epochs, (sigma_earlier, sigma_later), fields, stable, strict=True
        ):
            moved = registration_variance(epoch.precision, grid, terrain)
            own = np.ascontiguousarray(sigma, np.float32)
            uncorrelated += _split(
                weights, own, moved, np.float32(epoch.ceiling**2), np.float32(sum(epoch.sills)), field
            )
            gradients.append(volume_gradients(epoch.precision, grid, terrain, weights, is_stable))
        return AreaSums(uncorrelated, *self._pyramid(grid, fields[:, ::-1]), np.concatenate(gradients))

    def merge(self, parts: Iterable[AreaSums]) -> AreaSums:
        nothing = Blocks(0, np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 2)))
        total = AreaSums(0.0, 0.0, nothing, np.zeros(sum(parameter_count(epoch.precision) for epoch in self.epochs)))
        for part in parts:
            level = max(total.blocks.level, part.blocks.level)
            one = self._coarsened(total, level)
            other = self._coarsened(part, level)
            variances = one.uncorrelated + other.uncorrelated, one.correlated + other.correlated
            total = AreaSums(*variances, Blocks.joined([one.blocks, other.blocks]), one.gradients + other.gradients)
            while len(total.blocks) > _KEPT_BY_MERGE:
                total = self._coarsened(total, total.blocks.level + 1)
        return total

    def volume_error(self, sums: AreaSums) -> VolumeError:
        whole = self._coarsened(sums, len(LENGTHS) - 1)
        bias = np.square(whole.blocks.sums.sum(axis=0)) @ [epoch.sills[-1] for epoch in self.epochs]
        gradients = np.split(sums.gradients, [parameter_count(self.epochs[0].precision)])
        moved = sum(volume_variance(epoch.precision, own) for epoch, own in zip(self.epochs, gradients, strict=True))
        return VolumeError(math.sqrt(sums.uncorrelated), math.sqrt(whole.correlated + bias), math.sqrt(moved))

    def _terms_at(self, level: int) -> list[tuple[int, float, float]]:
        """Epoch, length in blocks and sill of what must be summed before the blocks of a level are joined."""
        lengths = [index for index in range(len(LENGTHS)) if max(index - 1, 0) == level]
        terms = [
            (at, 2.0 ** (index - level), epoch.sills[index])
            for at, epoch in enumerate(self.epochs)
            for index in lengths
        ]
        return [each for each in terms if each[2] > 0]

    def _coarsened(self, sums: AreaSums, level: int) -> AreaSums:
        blocks = sums.blocks
        correlated = sums.correlated
        while len(blocks) and blocks.level < level:
            correlated += sum(
                sill * blocks.correlated_square(at, length) for at, length, sill in self._terms_at(blocks.level)
            )
            blocks = blocks.coarser()
        return replace(sums, correlated=correlated, blocks=replace(blocks, level=max(level, blocks.level)))

    def _pyramid(self, grid: Grid, fields: np.ndarray) -> tuple[float, Blocks]:
        """The same as `_coarsened`, on the dense (epoch, northward, eastward) arrays of a window."""
        level = 0
        west = grid.west
        south = grid.north - grid.height
        fields = np.ascontiguousarray(fields)
        correlated = 0.0
        while np.count_nonzero((fields[0] != 0) | (fields[1] != 0)) > _KEPT_BY_WINDOW:
            for at, length, sill in self._terms_at(level):
                taps = gaussian(np.arange(int(CUT_OFF * length) + 1), length).astype(np.float32)
                correlated += sill * _correlated_square(fields[at], taps)
            fields = _halved(fields, south % 2, west % 2)
            level += 1
            west >>= 1
            south >>= 1
        rows, columns = np.nonzero(fields.any(axis=0))
        return correlated, Blocks(level, west + columns, south + rows, fields[:, rows, columns].T.astype(float))


@kernel
def _halved(fields: np.ndarray, south: int, west: int) -> np.ndarray:
    """The sums over squares of 2 x 2 cells, of which the first lack so many rows and columns."""
    count, height, width = fields.shape
    sums = np.zeros((count, (south + height + 1) // 2, (west + width + 1) // 2), np.float32)
    padded = np.zeros(2 * sums.shape[2], np.float32)
    inner = padded[west : west + width]
    for field in range(count):
        for row in range(height):
            line = fields[field, row]
            total = sums[field, (south + row) // 2]
            for column in range(width):
                inner[column] = line[column]
            for column in range(len(total)):
                total[column] += padded[2 * column] + padded[2 * column + 1]
    return sums


@kernel
def _correlated_square(field: np.ndarray, taps: np.ndarray) -> float:
    """The sum over all pairs of cells of their product, times `taps` at their distance along each axis."""
    height, width = field.shape
    reach = len(taps) - 1
    padded = np.zeros(width + 2 * reach, np.float32)
    spread = np.empty(width, np.float32)
    sums = np.zeros(width)
    down = padded[reach : reach + width]
    for row in range(height):  # whole rows at a time, so that the loops vectorise
        down[:] = 0
        spread[:] = 0
        for other in range(max(row - reach, 0), min(row + reach + 1, height)):
            _add_scaled(down, field[other], taps[abs(other - row)])
        for start in range(2 * reach + 1):
            _add_scaled(spread, padded[start : start + width], taps[abs(start - reach)])
        for column in range(width):
            sums[column] += field[row, column] * spread[column]
    return sums.sum()


@kernel
def _add_scaled(total: np.ndarray, values: np.ndarray, factor: np.float32) -> None:
    for index in range(len(total)):
        total[index] += factor * values[index]


@summing_kernel
def _split(
    weights: np.ndarray, sigma: np.ndarray, moved: np.ndarray, ceiling: np.float32, sill: np.float32, field: np.ndarray
) -> float:
    """Returns the uncorrelated variance, and fills `field` with each cell's area times its correlated sigma."""
    total = 0.0
    for row in range(weights.shape[0]):
        for column in range(weights.shape[1]):
            weight = weights[row, column]
            own = sigma[row, column] * sigma[row, column] - moved[row, column]
            own = own if (weight != 0) & (own > 0) else np.float32(0)
            shared = own if own < ceiling else ceiling
            alone = own - sill * shared
            total += np.float64(weight * weight * (alone if alone > 0 else np.float32(0)))
            field[row, column] = weight * math.sqrt(shared)
    return total

"""The errors of one epoch."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.grid import Grid
from coastgrid.uncertainty.precision import Precision, blocks_near, noise_factors, registration_variance
from coastgrid.uncertainty.terrain import Terrain
from coastgrid.uncertainty.variance import cell_variance

Z95 = 1.959964
CEILING = 2  # times the typical sigma
_CELLS_IN_CACHE = 250_000


@dataclass(frozen=True)
class EpochErrors:
    calibrated: bool  # its errors were measured on stable ground, and held-out ground bears them out
    typical: float  # the median sigma on stable ground, without the transform's part
    terms: tuple[float, ...]  # of `cell_variance`
    sills: tuple[float, ...]  # shares of the variance: one for each of the variogram's lengths, and last a bias
    precision: tuple[Precision, ...] = ()
    # Metres, between the lines of a walked survey. Two surveys of the same lines share it, so no difference shows it.
    filling_error: float = 0.0

    @property
    def ceiling(self) -> float:
        """The largest sigma that is taken as correlated. The large errors at walls and in bushes do not carry far."""
        return CEILING * self.typical * max([1.0, *(block.noise for block in self.precision)]) ** 0.5

    def near(self, bounds: Bounds) -> "EpochErrors":
        """Enough for `sigma` within the bounds."""
        return replace(self, precision=tuple(self.precision[index] for index in blocks_near(self.precision, bounds)))

    def sigma(self, grid: Grid, padded: np.ndarray, count: np.ndarray) -> np.ndarray:
        """`padded` is the elevation with one cell of halo."""
        sigma = np.empty(grid.shape, np.float32)
        for band in grid.blocks(max(1, _CELLS_IN_CACHE // grid.width), grid.width):
            rows, _ = grid.slices(band)
            np.sqrt(self._variance(band, padded[rows.start : rows.stop + 2], count[rows]), out=sigma[rows])
        return sigma

    def _variance(self, grid: Grid, padded: np.ndarray, count: np.ndarray) -> np.ndarray:
        terrain = Terrain.of(padded, grid.resolution)
        variance = cell_variance(self.terms, terrain.steepness, terrain.roughness, count)
        if self.filling_error:
            variance[count == 0] += self.filling_error**2
        if self.precision:
            variance *= noise_factors(self.precision, grid)
            variance += registration_variance(self.precision, grid, terrain)
        variance += 0 * terrain.elevation  # NaN where there is no height
        return variance

    def to_json(self) -> dict[str, Any]:
        listed = {"terms": list(self.terms), "sills": list(self.sills)}
        return vars(self) | listed | {"precision": [block.to_json() for block in self.precision]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "EpochErrors":
        precision = tuple(map(Precision.from_json, stored["precision"]))
        return cls(
            stored["calibrated"],
            stored["typical"],
            tuple(stored["terms"]),
            tuple(stored["sills"]),
            precision,
            stored.get("filling_error", 0.0),
        )

"""What cover adds to a volume: its parts by cover, what was left out, and the ground that the water took or gave."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from coastgrid.cover.kinds import NAMES, OF_CHANGE, Cover, bits_of, is_among
from coastgrid.geometry.compiled import summing_kernel
from coastgrid.uncertainty.epoch import Z95

_WATER = int(Cover.WATER)  # a plain number, for numba


class EpochCells(NamedTuple):
    """One epoch in a window, whatever its cover."""

    heights: np.ndarray
    sigma: np.ndarray
    cover: np.ndarray
    water_level: np.ndarray  # where it was classified or stated

    def part(self, cells: Any) -> "EpochCells":
        return EpochCells(*(layer[cells] for layer in self))


@dataclass(frozen=True)
class CoverSums:
    """Those of windows add up. The first four have an entry for each cover."""

    area: np.ndarray = field(default_factory=lambda: np.zeros(len(Cover)))  # m2 that count
    gain: np.ndarray = field(default_factory=lambda: np.zeros(len(Cover)))  # m3
    loss: np.ndarray = field(default_factory=lambda: np.zeros(len(Cover)))
    left_out: np.ndarray = field(default_factory=lambda: np.zeros(len(Cover)))  # m2 that both epochs saw
    land_to_water_m2: float = 0.0
    least_loss_m3: float = 0.0
    water_to_land_m2: float = 0.0
    least_gain_m3: float = 0.0

    @classmethod
    def of(cls, before: EpochCells, after: EpochCells, covers: frozenset[Cover], weights: np.ndarray) -> "CoverSums":
        """`weights` are the m² of each cell that belong to the area."""
        sums = np.zeros((len(Cover), 4))
        cells = before.heights, after.heights, before.cover, after.cover, weights
        _add_by_cover(tuple(map(np.ascontiguousarray, cells)), bits_of(covers), sums)
        area, gain, loss, left_out = sums.T
        taken = _least_moved(before, after, covers, weights)
        given = _least_moved(after, before, covers, weights)
        return cls(area, gain, loss, left_out, *taken, *given)

    def __add__(self, other: "CoverSums") -> "CoverSums":
        return CoverSums(*(value + getattr(other, name) for name, value in vars(self).items()))

    def water_figures(self) -> dict[str, float]:
        """What was left out, and what passed between land and water, as a `Volume` and the summary name it."""
        return {
            "water_m2": float(self.left_out[Cover.WATER]),
            "invented_m2": float(self.left_out[Cover.INVENTED]),
            "land_to_water_m2": self.land_to_water_m2,
            "least_loss_m3": self.least_loss_m3,
            "water_to_land_m2": self.water_to_land_m2,
            "least_gain_m3": self.least_gain_m3,
        }

    def as_fields(self) -> dict[str, Any]:
        """Those of a `Volume`."""
        by_cover = {
            name: {"area_m2": area, "gain_m3": gain, "loss_m3": loss, "net_m3": gain - loss}
            for name, area, gain, loss in zip(NAMES, *np.array([self.area, self.gain, self.loss]).tolist(), strict=True)
            if area
        }
        return self.water_figures() | {"by_cover": by_cover}


@summing_kernel
def _add_by_cover(cells: tuple, counted: int, sums: np.ndarray) -> None:
    """A row of `sums` for each cover: the area, gain and loss that count, and the area that is left out."""
    before, after, cover_before, cover_after, weights = cells
    height, width = before.shape
    for row in range(height):
        start = 0
        while start < width:  # a run of cells with the same two covers at a time
            earlier = cover_before[row, start]
            later = cover_after[row, start]
            stop = start + 1
            while stop < width and cover_before[row, stop] == earlier and cover_after[row, stop] == later:
                stop += 1
            area = moved = net = seen = 0.0
            for column in range(np.uint64(start), np.uint64(stop)):
                weight = weights[row, column]
                old = before[row, column]
                new = after[row, column]
                # Classified water has no height, and yet it was seen.
                seen += weight * (((old == old) | (earlier == _WATER)) & ((new == new) | (later == _WATER)))
                if new - old == new - old:
                    area += weight
                    moved += abs(weight * (new - old))
                    net += weight * (new - old)
            kind = OF_CHANGE[earlier * len(sums) + later]
            counts = counted >> earlier & counted >> later & 1
            sums[kind, 0] += counts * area
            sums[kind, 1] += counts * (moved + net) / 2
            sums[kind, 2] += counts * (moved - net) / 2
            sums[kind, 3] += seen - counts * area
            start = stop


def stands_above_water(dry: EpochCells, wet: EpochCells, covers: frozenset[Cover]) -> np.ndarray:
    """The land of one date that is significantly higher than the water that the other date has in its place.

    A beach that a higher tide merely covers is not. Where the water's level is not known, all such land is.
    """
    is_land = np.isfinite(dry.heights) & is_among(dry.cover, covers - {Cover.SEABED, Cover.WATER, Cover.INVENTED})
    limit = Z95 * np.hypot(dry.sigma, np.where(np.isfinite(wet.water_level), 0, wet.sigma))
    return is_land & (wet.cover == Cover.WATER) & ~(_above_water(dry, wet) <= limit)


def _above_water(dry: EpochCells, wet: EpochCells) -> np.ndarray:
    return dry.heights - np.where(np.isfinite(wet.water_level), wet.water_level, wet.heights)


class _Moved(NamedTuple):
    area: float  # m2
    volume: float  # m3


def _least_moved(dry: EpochCells, wet: EpochCells, covers: frozenset[Cover], weights: np.ndarray) -> _Moved:
    """The bed lies somewhere under the water, so at least what stood above the water's level has moved."""
    cells = wet.cover == _WATER
    if not cells.any():
        return _Moved(0.0, 0.0)
    if Cover.WATER in covers:
        cells &= np.isnan(wet.heights)  # the others count as change
    dry = dry.part(cells)
    wet = wet.part(cells)
    areas = weights[cells] * stands_above_water(dry, wet, covers)
    return _Moved(float(areas.sum()), float(np.nansum(areas * _above_water(dry, wet))))

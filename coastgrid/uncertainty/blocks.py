"""Sums over square blocks of cells, kept only where there are any."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coastgrid.geometry.cells import pack
from coastgrid.geometry.compiled import kernel

CUT_OFF = 3.5  # lengths; the correlation there is 0.2%


@dataclass(frozen=True)
class Blocks:
    """Blocks are 2 ** level cells wide, and `x` and `y` count them from the CRS origin. `sums` is (blocks, fields)."""

    level: int
    x: np.ndarray
    y: np.ndarray
    sums: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def keys(self) -> np.ndarray:
        """Ascending, after `joined`."""
        return pack(self.x, self.y)

    @classmethod
    def joined(cls, parts: Sequence["Blocks"]) -> "Blocks":
        """Parts of one level, with the sums of the same block added."""
        every = cls(
            parts[0].level, *(np.concatenate([getattr(part, name) for part in parts]) for name in ("x", "y", "sums"))
        )
        _, first, block = np.unique(every.keys, return_index=True, return_inverse=True)
        sums = np.column_stack([np.bincount(block, field, len(first)) for field in every.sums.T])
        return cls(every.level, every.x[first], every.y[first], sums)

    def coarser(self) -> "Blocks":
        halved = Blocks(self.level + 1, self.x >> 1, self.y >> 1, self.sums)
        return Blocks.joined([halved]) if len(self) > 1 else halved

    def products(self, east: int, north: int) -> np.ndarray:
        """The sums of each block that has another at this offset, times the sums of that other."""
        return _products(self.keys, int(pack(np.array(east), np.array(north))), self.sums)

    def correlated_square(self, field: int, length: float) -> float:
        """The sum over all pairs of blocks of their product times exp(-d² / 2 length²), with `length` in blocks."""
        if len(self) == 1:
            return float(self.sums[0, field]) ** 2
        order = np.lexsort((self.y, self.x))
        taps = gaussian(np.arange(int(CUT_OFF * length) + 1), length)
        x = self.x[order].astype(np.int64)
        y = self.y[order].astype(np.int64)
        return _sum_over_pairs(x, y, self.sums[order, field].astype(float), taps)


def gaussian(distance: np.ndarray, length: float) -> np.ndarray:
    return np.exp(-0.5 * np.square(distance / length)) * (np.abs(distance) <= CUT_OFF * length)


@kernel
def _products(keys: np.ndarray, offset: int, sums: np.ndarray) -> np.ndarray:
    products = np.empty(sums.shape)
    count = 0
    other = 0
    for block in range(len(keys)):
        while other < len(keys) and keys[other] < keys[block] + offset:
            other += 1
        if other < len(keys) and keys[other] == keys[block] + offset:
            for field in range(sums.shape[1]):
                products[count, field] = sums[block, field] * sums[other, field]
            count += 1
    return products[:count]


@kernel
def _sum_over_pairs(x: np.ndarray, y: np.ndarray, values: np.ndarray, taps: np.ndarray) -> float:
    """The blocks are sorted by x, and then by y. `taps` are the correlations at each distance along one axis."""
    reach = len(taps) - 1
    total = 0.0
    for east in range(reach + 1):
        first = 0  # of the blocks within reach, in the column that lies so far to the east
        in_column = 0.0
        for block in range(len(x)):
            column = x[block] + east
            while first < len(x) and (x[first] < column or (x[first] == column and y[first] < y[block] - reach)):
                first += 1
            near = 0.0
            other = first
            while other < len(x) and x[other] == column and y[other] <= y[block] + reach:
                near += taps[abs(y[other] - y[block])] * values[other]
                other += 1
            in_column += near * values[block]
        total += in_column * taps[east] * (2 if east else 1)  # the pairs to the west are the same
    return total

"""Statistics of more values than fit in memory, from summaries that add up."""

import base64
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coastgrid.geometry.compiled import kernel, summing_kernel
from coastgrid.geometry.robust import NMAD_FACTOR

# A value's bin is the leading bits of the float32 |value| + _OFFSET: 0.12 mm wide at zero, and 0.4% at most.
_OFFSET = 2.0**-5
_SHIFT = 15  # bits of a float32 that are dropped, which leaves 256 bins to each doubling
_FIRST = int(np.float32(_OFFSET).view(np.int32)) >> _SHIFT
_HALF = 22 * 256  # bins for each sign, which reach 131 km
_POSITIVE = ((np.arange(_HALF + 1, dtype=np.int32) + _FIRST) << _SHIFT).view(np.float32).astype(float) - _OFFSET
_EDGES = np.concatenate([-_POSITIVE[:0:-1], _POSITIVE])
_CENTRES = (_EDGES[:-1] + _EDGES[1:]) / 2


@dataclass(frozen=True)
class Statistics:
    """In the unit of the values. All but `count` are None if there were none."""

    count: int
    mean: float | None = None
    median: float | None = None
    std: float | None = None
    nmad: float | None = None
    mae: float | None = None
    rmse: float | None = None
    min: float | None = None
    max: float | None = None
    q05: float | None = None
    q25: float | None = None
    q75: float | None = None
    q95: float | None = None
    low_tail_mean: float | None = None  # of the values below q05
    high_tail_mean: float | None = None  # of those above q95


@dataclass(frozen=True)
class Distribution:
    """Moments and extremes are exact. Quantiles come from a fine histogram."""

    bins: np.ndarray = field(default_factory=lambda: np.zeros(2 * _HALF, np.int64))
    sums: np.ndarray = field(default_factory=lambda: np.zeros(3))  # of values, absolute values and squares
    low: float = np.inf
    high: float = -np.inf

    @classmethod
    def of(cls, values: np.ndarray) -> "Distribution":
        """Values that are not finite are left out."""
        flat = np.ascontiguousarray(values, np.float32).ravel()
        bins = np.zeros(2 * _HALF, np.int64)
        _count(flat, bins)
        sums = _sums(flat)
        low, high = _extremes(flat)
        return cls(bins, np.array(sums), low, high)

    def __add__(self, other: "Distribution") -> "Distribution":
        extremes = min(self.low, other.low), max(self.high, other.high)
        return Distribution(self.bins + other.bins, self.sums + other.sums, *extremes)

    def __reduce__(self) -> tuple:
        return Distribution.from_json, (self.to_json(),)

    @property
    def count(self) -> int:
        return int(self.bins.sum())

    def quantile(self, share: float) -> float:
        cumulative = np.cumsum(self.bins)
        rank = share * (cumulative[-1] - 1)
        ranks = np.array([np.floor(rank), np.ceil(rank)])
        found = np.searchsorted(cumulative, ranks, side="right")
        within = 1 - (cumulative[found] - ranks - 0.5) / self.bins[found]
        below, above = np.clip(_EDGES[found] + within * np.diff(_EDGES)[found], self.low, self.high)
        return float(below + (rank % 1) * (above - below))

    def count_below(self, limits: np.ndarray) -> np.ndarray:
        return np.interp(limits, _EDGES, np.concatenate([[0], np.cumsum(self.bins)]))

    def histogram(self, edges: np.ndarray) -> np.ndarray:
        return np.diff(np.round(self.count_below(edges))).astype(np.int64)

    def statistics(self) -> Statistics:
        count = self.count
        if not count:
            return Statistics(0)
        mean, mae, square = (self.sums / count).tolist()
        q05, q25, median, q75, q95 = map(self.quantile, (0.05, 0.25, 0.5, 0.75, 0.95))
        return Statistics(
            count=count,
            mean=mean,
            median=median,
            std=max(square - mean**2, 0) ** 0.5,
            nmad=NMAD_FACTOR * self._median_distance(median),
            mae=mae,
            rmse=square**0.5,
            min=self.low,
            max=self.high,
            q05=q05,
            q25=q25,
            q75=q75,
            q95=q95,
            low_tail_mean=self._tail_mean(slice(None)),
            high_tail_mean=self._tail_mean(slice(None, None, -1)),
        )

    def to_json(self) -> dict[str, Any]:
        bins = base64.b64encode(zlib.compress(self.bins.astype("<i8").tobytes(), 1)).decode()
        return {"bins": bins, "sums": self.sums.tolist(), "range": [self.low, self.high] if self.count else None}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Distribution":
        bins = np.frombuffer(zlib.decompress(base64.b64decode(stored["bins"])), "<i8")
        return cls(bins, np.array(stored["sums"]), *(stored["range"] or ()))

    def _median_distance(self, centre: float) -> float:
        reach = max(self.high - centre, centre - self.low)
        distances = np.sort(np.abs(_EDGES - centre), kind="stable")
        distances = distances[: np.searchsorted(distances, reach) + 3]
        inside = self.count_below(centre + distances) - self.count_below(centre - distances)
        return min(float(np.interp(self.count / 2, inside, distances)), (self.high - self.low) / 2)

    def _tail_mean(self, direction: slice) -> float:
        taken = np.diff(np.minimum(np.cumsum(self.bins[direction]), 0.05 * self.count), prepend=0)
        return float(np.average(np.clip(_CENTRES[direction], self.low, self.high), weights=taken))


def _extremes(values: np.ndarray) -> tuple[float, float]:
    low = np.fmin.reduce(values, initial=np.inf)
    high = np.fmax.reduce(values, initial=-np.inf)
    return _extremes(values[np.isfinite(values)]) if low == -np.inf or high == np.inf else (float(low), float(high))


@kernel
def _count(values: np.ndarray, bins: np.ndarray) -> None:
    for value in values:
        if abs(value) < np.inf:
            bits = np.float32(abs(value) + np.float32(_OFFSET)).view(np.int32)
            step = min(int(bits >> _SHIFT) - _FIRST, _HALF - 1)
            bins[np.uint64(_HALF + (step ^ -int(value < 0)))] += 1


@summing_kernel
def _sums(values: np.ndarray) -> tuple[float, float, float]:
    total = absolute = squares = 0.0
    for index in range(len(values)):
        value = np.float64(values[index]) if abs(values[index]) < np.inf else 0.0
        total += value
        absolute += abs(value)
        squares += value * value
    return total, absolute, squares

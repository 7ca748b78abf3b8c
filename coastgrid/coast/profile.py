"""A cross-shore profile, and where it crosses a level."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

Crossing = Literal["main", "seaward", "landward"]
NO_DATA = "no data on this profile"
_NARROW = 20.0  # metres: ground above the level that is narrower is taken for a bar, a boat or a wave
_SLOPE_REACH = 5.0  # metres to either side of a crossing
_LONGEST_STEP = 2.01  # sample steps that are no gap: one missing sample, and room for rounding
_SURELY_BELOW = 3  # standard deviations under the level, from which noise no longer lifts the ground above it
_FLATTEST = 1e-3  # rise per metre: it keeps the error of a position finite on level ground


class Place(NamedTuple):
    """A point of a profile, or the reason that there is none. `sigma` is that of the distance."""

    distance: float = np.nan
    elevation: float = np.nan
    sigma: float = np.nan
    reason: str = ""

    @property
    def found(self) -> bool:
        return not self.reason


@dataclass(frozen=True)
class Profile:
    """The measured samples only. Distance rises seaward. Nothing is read into a gap wider than `max_gap`."""

    distance: np.ndarray
    elevation: np.ndarray
    sigma: np.ndarray
    max_gap: float

    @classmethod
    def of(
        cls, distance: np.ndarray, elevation: np.ndarray, sigma: np.ndarray | float = np.nan, max_gap: float = 5.0
    ) -> "Profile":
        """From samples that may hold NaN. One missing sample never counts as a gap."""
        known = np.isfinite(elevation)
        steps = np.sort(distance[1:] - distance[:-1])  # for their median, which NumPy is slow to give of so few
        step = float(steps[(len(steps) - 1) // 2] + steps[len(steps) // 2]) / 2 if len(steps) else 0.0
        sigma = np.broadcast_to(sigma, known.shape)[known].astype(float)
        return cls(
            distance[known].astype(float), elevation[known].astype(float), sigma, max(max_gap, _LONGEST_STEP * step)
        )

    def __len__(self) -> int:
        return len(self.distance)

    def has_gap(self, start: float, end: float) -> bool:
        wide = np.diff(self.distance) > self.max_gap
        return bool((wide & (self.distance[1:] > start) & (self.distance[:-1] < end)).any())

    def at(self, distance: np.ndarray) -> np.ndarray:
        """Heights between the samples; NaN in gaps and beyond the ends."""
        if not len(self):
            return np.full(len(distance), np.nan)
        heights = np.interp(distance, self.distance, self.elevation, left=np.nan, right=np.nan)
        for index in np.flatnonzero(np.diff(self.distance) > self.max_gap):
            heights[(distance > self.distance[index]) & (distance < self.distance[index + 1])] = np.nan
        return heights

    def dry_runs(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """First and last sample of each stretch above the level. Water that was flattened to it is not."""
        is_dry = np.concatenate([[False], self.elevation > level, [False]])
        edges = np.flatnonzero(is_dry[1:] != is_dry[:-1])
        return edges[::2], edges[1::2] - 1

    def land_end(self, level: float) -> int | None:
        """The last sample of the most seaward stretch above the level that is more than a bar."""
        first, last = self.dry_runs(level)
        if not len(first):
            return None
        widths = self.distance[last] - self.distance[first]
        land = np.flatnonzero((widths >= _NARROW) | (first == 0))
        return int(last[land[-1] if len(land) else widths.argmax()])

    def crossing(self, level: float, which: Crossing = "main") -> Place:
        """Where the ground falls through the level on the way to the sea."""
        if not len(self):
            return Place(reason=NO_DATA)
        if np.isnan(level):
            return Place(reason="no level is given for this profile")
        index = self.land_end(level)
        if index is None:
            return Place(reason=f"the profile never rises above {level:g} m")
        falls = [int(last) for last in self.dry_runs(level)[1] if last < len(self) - 1]
        if which != "main" and falls:
            index = falls[-1 if which == "seaward" else 0]
        if index == len(self) - 1:
            return Place(reason=f"the profile ends above {level:g} m")
        if self.distance[index + 1] - self.distance[index] > self.max_gap:
            return Place(reason=f"the profile passes {level:g} m in a gap")
        last = self._end_of_noisy_crossings(index, level) if which == "main" else index + 1
        distance = self.distance[index] + self._dry_length(slice(index, last + 1), level)
        return Place(float(distance), level, self._position_error(distance))

    def _end_of_noisy_crossings(self, index: int, level: float) -> int:
        """The last wet sample up to where the ground is surely below the level.

        On a gentle beach noise makes many crossings, and the first lies landward of the true one.
        """
        excess = self.elevation[index + 1 :] - level
        sigma = self.sigma[index + 1 :]
        goes_on = (excess > -_SURELY_BELOW * sigma)[:-1] & (np.diff(self.distance[index + 1 :]) <= self.max_gap)
        count = np.append(goes_on, False).argmin() + 1
        return index + 1 + int(np.flatnonzero(excess[:count] <= 0)[-1])

    def _dry_length(self, part: slice, level: float) -> float:
        excess = self.elevation[part] - level
        above = np.maximum(excess, 0)
        swing = np.abs(excess[:-1]) + np.abs(excess[1:])
        return float(np.diff(self.distance[part]) @ ((above[:-1] + above[1:]) / np.maximum(swing, 1e-300)))

    def _position_error(self, distance: float) -> float:
        """Sigma over slope. Between two samples the slope is mostly noise, so it is fitted to more."""
        near = np.abs(self.distance - distance) <= _SLOPE_REACH
        after = int(np.searchsorted(self.distance, distance).clip(1, len(self) - 1))
        near[after - 1 : after + 1] = True
        offset = self.distance[near] - self.distance[near].mean()
        slope = abs(offset @ self.elevation[near] / (offset @ offset))
        return float(np.interp(distance, self.distance, self.sigma) / max(slope, _FLATTEST))

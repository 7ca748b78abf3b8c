"""How closely two epochs agree on stable ground, from a sample of the patches in their difference."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coastgrid.align import thresholds
from coastgrid.geometry import robust

_FEWEST_FOR_TILT = 30  # patches
_ROUGH_QUANTILE = 0.9  # of the spreads of agreeing patches, so that steep dunes still count as usual
_REPEATED_M = 0.0015  # where two epochs differ by less within a patch, they repeat one survey, but for rounding
# The columns of a table of patches, after x and y.
_OFFSET = 2
_SPREAD = 3
_LEVEL = 4
_NOISE = 5  # of the difference from cell to cell
COLUMNS = 6


@dataclass(frozen=True)
class EpochFacts:
    """What this stage must know of an epoch."""

    area: float
    is_registered: bool  # if not, its stable ground may lie at any offset and tilt
    water_level: float | None  # featureless ground below it was taken for sea or beach
    has_stable_ground: bool = True  # False if it rests on what the surveyor knows, so that all of it may have changed


class Agreement(NamedTuple):
    """How stable patches look in the difference of two epochs."""

    origin: tuple[float, float]
    plane: tuple[float, ...]  # offset at the origin, and slopes
    tolerance: float
    spread: float  # the most that heights may differ within a patch
    water_level: float | None
    repeats: bool  # the two repeat one survey in part, and that part says nothing of their errors

    def holds(self, table: np.ndarray) -> np.ndarray:
        expected = self.plane[0] + (table[:, :2] - self.origin) @ self.plane[1:]
        spread = table[:, _SPREAD]
        # Rough ground, such as steep dunes, is allowed to be a little farther off.
        agrees = np.abs(table[:, _OFFSET] - expected) <= np.hypot(self.tolerance, spread / 2)
        is_dry = table[:, _LEVEL] > (-np.inf if self.water_level is None else self.water_level)
        return agrees & (spread <= self.spread) & is_dry & ~(self.repeats & (spread < _REPEATED_M))


def agreement_of(table: np.ndarray, pair: list[EpochFacts]) -> Agreement:
    table = table[np.lexsort((table[:, 1], table[:, 0]))]  # whatever the tiles
    water_level = max((each.water_level for each in pair if each.water_level is not None), default=None)
    if water_level is not None and (table[:, _LEVEL] > water_level).any():
        table = table[table[:, _LEVEL] > water_level]
    # Generated surfaces also repeat each other, but what differs between them is smooth.
    is_repeated = table[:, _SPREAD] < _REPEATED_M
    is_own = (table[:, _NOISE] > np.maximum(2 * _REPEATED_M, table[:, _SPREAD] / 10)) & ~is_repeated
    enough = max(thresholds.FEWEST_PATCHES, thresholds.LEAST_STABLE_SHARE * len(table))
    repeats = bool(is_own.sum() >= enough and is_repeated.sum() >= thresholds.LEAST_LANDFORM_SHARE * len(table))
    if repeats:
        table = table[~is_repeated]
    origin = np.round(np.median(table[:, :2], axis=0))
    basis = np.column_stack([np.ones(len(table)), table[:, :2] - origin])
    plane = np.zeros(3)
    if repeats or not all(each.is_registered for each in pair):
        terms = 3 if len(table) >= _FEWEST_FOR_TILT else 1
        plane[:terms] = robust.consensus(basis[:, :terms], table[:, _OFFSET], np.ones(len(table)))
    residuals = table[:, _OFFSET] - basis @ plane
    tolerance = thresholds.STABLE_SIGMAS * robust.peak_width(residuals, thresholds.HEIGHT_STEP_M)
    usual_spread = float(np.quantile(table[np.abs(residuals) <= tolerance, _SPREAD], _ROUGH_QUANTILE))
    spread = thresholds.MISFIT_SPREADS * usual_spread + thresholds.HEIGHT_STEP_M
    return Agreement(tuple(origin.tolist()), tuple(plane.tolist()), tolerance, spread, water_level, repeats)

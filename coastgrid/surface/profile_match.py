"""The shift between two surfaces along one profile (Lin et al. 2019, 5.3), by robust least squares."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from coastgrid.align.robust import biweight, nmad

BAND = 8  # cells to either side of the profile, and beyond its ends
_FEWEST = 30
_TUKEY = 4.685


class ProfileShift(NamedTuple):
    """Where the second surface lies from the first. `along` is NaN where the ground is too even to tell."""

    cells: int
    along: float
    along_sigma: float
    vertical: float  # at the middle of the cells used
    vertical_sigma: float
    tilt_degrees: float  # positive where the second rises along the profile
    rmse: float  # after the fit


def match_profile(first: np.ndarray, second: np.ndarray, use: np.ndarray, resolution: float) -> ProfileShift | None:
    """The profile is the middle row of two bands, which have `BAND` more cells than `use` on every side.

    A shift across the profile is fitted too, or ground that slopes sideways would pass it off as one along it.
    """
    columns = BAND + np.flatnonzero(use)
    if len(columns) < _FEWEST:
        return None
    # Slopes from the cells around carry none of the noise of the cell itself.
    slopes = [ndimage.sobel(first, axis)[BAND, columns] / 8 for axis in (1, 0)]
    design = np.column_stack([-slopes[0], -slopes[1], np.ones(len(columns)), columns - columns.mean()])
    fit = np.zeros(4)
    for _ in range(40):
        moved = ndimage.map_coordinates(
            second, [np.full(len(columns), BAND + fit[1]), columns + fit[0]], order=1, cval=np.nan
        )
        residuals = moved - first[BAND, columns] - design[:, 2:] @ fit[2:]
        known = np.isfinite(residuals + design.sum(axis=1))
        if known.sum() < _FEWEST:
            return None
        rows, residuals = design[known], residuals[known]
        spread = max(nmad(residuals), 1e-3)
        weights = biweight(residuals - np.median(residuals), _TUKEY * spread)
        # The ridge holds a shift that the ground leaves loose.
        inverse = np.linalg.inv(rows.T @ (weights[:, None] * rows) + np.diag([spread**2, spread**2, 0, 1e-9]) / 4)
        step = inverse @ (rows.T @ (weights * residuals))
        fit += step
        if np.abs(step[:3]).max() < 1e-3:
            break
    sigma = spread * np.sqrt(np.diag(inverse))
    # Slopes that only one surface shows are noise, which fixes nothing.
    other = ndimage.sobel(second, 1)[BAND, np.clip(columns + round(fit[0]), 0, second.shape[1] - 1)][known]
    fixed = sigma[0] < 0.5 and _agree(-rows[:, 0], other)
    along = (fit[0] * resolution, sigma[0] * resolution) if fixed else (np.nan, np.nan)
    tilt, rmse = np.degrees(np.arctan(fit[3] / resolution)), np.sqrt(np.mean(residuals**2))
    return ProfileShift(int(known.sum()), *map(float, (*along, fit[2], sigma[2], tilt, rmse)))


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    if (known := np.isfinite(other)).sum() < _FEWEST:
        return False
    one, other = one[known] - one[known].mean(), other[known] - other[known].mean()
    return bool(one @ other > 0.5 * np.sqrt((one @ one) * (other @ other)))

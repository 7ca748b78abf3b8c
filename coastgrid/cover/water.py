"""The extent of water in a surface without classes: from where it is certain, up to where the land rises from it."""

import numpy as np
from scipy import ndimage

from coastgrid.cover import filters
from coastgrid.cover.colour import Colour
from coastgrid.cover.levels import LEAST_AREA, PATCH, Observation
from coastgrid.geometry.robust import nmad

_ABOVE_LOWEST_LAND = 0.5  # metres that water may seem to stand above the lowest tenth of the measured ground
_LARGEST_SPREAD = 0.6  # metres; fans from the waterline carry the height of the swash
_LEAST_RISE = 0.05  # metres by which the shore stands above it, some 15 m away
_LEAST_MARGIN = 0.02  # metres above the local level that still count as water
_COLOURED_MARGIN = 0.3  # the same, where the colour is that of water
_INLET_SPREADS = 2.0  # standard deviations of the sea's heights, within which an inlet is level with it
_HIGHEST_WAVE = 1.0  # metres; a higher island is a rock
_LARGEST_WAVE = 2500.0  # square metres
_BELOW_TIDE = 0.5  # metres; flat land that lies deeper under the stated tide is behind a dike
_FLAT_LAND = 0.5  # metres between the quartiles of its heights


def invented_water(heights: np.ndarray, invented: np.ndarray, cell_size: float) -> np.ndarray:
    """The invented cells that lie low and level below a shore. Matching fails on water, and software fills it in."""
    water = np.zeros(heights.shape, bool)
    if not invented.any():
        return water
    measured = filters.block_means(np.where(invented, np.nan, heights), PATCH)
    if np.isnan(measured).all():
        return water
    low = invented & (heights < np.nanquantile(measured, 0.1) + _ABOVE_LOWEST_LAND)
    patches = filters.block_means(np.where(low, heights, np.nan), PATCH)
    for part in filters.parts_larger_than(np.isfinite(patches), LEAST_AREA / (PATCH * cell_size) ** 2):
        rise = measured - filters.smoothed(np.where(part, patches, np.nan), 1.0)
        rise = rise[np.isfinite(rise)]
        if nmad(patches[part]) < _LARGEST_SPREAD and len(rise) and np.median(rise) > _LEAST_RISE:
            water |= low & filters.enlarged(filters.grown(part, 1), PATCH)
    return water


def below_tide(heights: np.ndarray, tide: float, cell_size: float) -> np.ndarray:
    """The cells at or below a stated water level, apart from polders and small hollows."""
    water = np.zeros(heights.shape, bool)
    below = filters.smoothed(heights, 1.0) <= tide + _LEAST_MARGIN
    below &= np.isfinite(heights)
    for part in filters.parts_larger_than(below, LEAST_AREA / cell_size**2):
        low, high = np.quantile(heights[part], [0.25, 0.75])
        if high > tide - _BELOW_TIDE or high - low > _FLAT_LAND:
            water |= part
    return water


def flooded(own: Observation, seeds: np.ndarray, cell_size: float, least_level: float = -np.inf) -> np.ndarray:
    """The seeds, and the cells near them that stand no higher than the water beside them.

    The level is local, because false sea is tilted and warped by decimetres.

    Parameters
    ----------
    own
        The survey.
    seeds
        Cells that are certainly water.
    cell_size
        In metres.
    least_level
        In metres: the mean level of the water, where that is known.

    Examples
    --------
    >>> heights = np.tile(np.maximum(0.1 * (np.arange(64, dtype="float32") - 30), 0), (32, 1))
    >>> seeds = np.tile(np.arange(64) < 16, (32, 1))
    >>> int(flooded(Observation(heights), seeds, 1.0)[0].sum())
    30
    """
    known = np.isfinite(own.heights)
    patches = filters.block_means(np.where(seeds, own.heights, np.nan), PATCH, least_share=0.25)
    level = filters.enlarged(filters.smoothed(patches, 1.0), PATCH)
    level = filters.smoothed(level, PATCH / 4) + 0 * level  # without steps, and reaching no farther
    smooth = filters.smoothed(own.heights, 1.0)
    above = smooth - level
    scatter = above[seeds & np.isfinite(above)]
    margin = max(2 * nmad(scatter[::7]), _LEAST_MARGIN) if len(scatter) else _LEAST_MARGIN
    wet = (above <= margin) | (above + level <= least_level)
    # An inlet is too narrow to be level over patches, and lies beyond the reach of the local level.
    sea = own.heights[seeds & known][::7]
    if len(sea):
        spread = min(max(_INLET_SPREADS * nmad(sea), margin), _LARGEST_SPREAD)
        wet |= np.isnan(level) & (np.abs(smooth - np.median(sea)) <= spread)
    if own.colour is not None:
        wet |= (own.colour == Colour.WATER) & (above <= margin + _COLOURED_MARGIN)
    water = filters.connected_to(seeds, seeds | (wet & known))
    crests = filters.islands(known & ~water, _LARGEST_WAVE / cell_size**2)
    crests = filters.connected_to(ndimage.binary_dilation(water), crests)
    return water | (crests & ~filters.connected_to(~(above <= _HIGHEST_WAVE), crests))

"""Whether two surveys show the same relief."""

import numpy as np

from coastgrid.align import thresholds
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry import robust

_ANGLES = np.radians(np.arange(0, 180, 15))
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_ALONG = np.einsum("di,dj->dij", _DIRECTIONS, _DIRECTIONS).reshape(-1, 4)  # from a covariance to each one's variance


def relief_agreement(ties: Ties, cell: float) -> float:
    """The mean correlation of slopes where both surveys have most relief, less its standard error.

    Unrelated terrain scores about 0, and the same terrain without noise 1. It is taken in the direction in which it
    is least, since a dike agrees with itself wherever it is slid to.
    """
    if len(ties) < 4:
        return 0.0
    shared, own, their = (_ALONG @ each.reshape(-1, 4).T for each in (ties.shared, *ties.relief.swapaxes(0, 1)))
    correlations = shared / np.sqrt(np.abs(own * their) + 1e-16) * is_in_place(ties, cell)
    # Ranked by the lesser, so that one survey's waves or new houses do not count against the other's flat.
    count = max(int(len(ties) * thresholds.TELLING_SHARE), min(len(ties), thresholds.FEWEST_PATCHES))
    telling = np.take_along_axis(correlations, np.argpartition(-np.minimum(own, their), count - 1)[:, :count], axis=1)
    error = np.maximum(telling.std(axis=1), thresholds.CHANCE_CORRELATION) / np.sqrt(count)
    return float((telling.mean(axis=1) - error).min())


def is_in_place(ties: Ties, cell: float) -> np.ndarray:
    """False for a patch that was matched too far from where the survey now lies to say anything about it."""
    return np.hypot(ties.shift[:, 0], ties.shift[:, 1]) < thresholds.IN_PLACE_CELLS * cell


def has_landforms(ties: Ties) -> np.ndarray:
    return ties.correlation > thresholds.SAME_LANDFORM


def contradicts(ties: Ties, cell: float, usual_spread: float, low_ground: float) -> bool:
    """Whether both surveys have clear relief here, and it is not the same relief."""
    return shows_other_surface(ties, cell, usual_spread, low_ground) and is_about_as_rough(ties)


def shows_other_surface(ties: Ties, cell: float, usual_spread: float, low_ground: float) -> bool:
    """Whether the two surveys show different land here.

    `usual_spread` is that of the patches that do match, and nearly all of those lie above `low_ground`.
    """
    if len(ties) < thresholds.FEWEST_PATCHES or relief_agreement(ties, cell) >= thresholds.RELIEF_AGREES:
        return False
    is_sea = np.quantile(ties.centre[:, 2] - ties.offset, 1 - thresholds.TELLING_SHARE) < low_ground
    # Waves and tree crowns differ, but the level of the ground under them agrees.
    is_only_rough = robust.nmad(ties.offset) < np.median(ties.spread)
    misfit = np.quantile(ties.spread, 1 - thresholds.TELLING_SHARE)
    is_clear = misfit > max(thresholds.MISFIT_SPREADS * usual_spread, thresholds.LEAST_MISFIT_M)
    # On a featureless beach, the flank of a change misfits too.
    has_relief = np.quantile(ties.own_relief.max(axis=1), 1 - thresholds.TELLING_SHARE) > thresholds.LEAST_RELIEF**2
    return bool(is_clear and has_relief and not is_sea and not is_only_rough)


def is_about_as_rough(ties: Ties) -> bool:
    """False where one survey's slopes are far gentler, as when the ground was levelled or built on."""
    lesser, greater = np.sort(np.quantile(ties.own_relief, 1 - thresholds.TELLING_SHARE, axis=0))
    return bool(lesser * thresholds.UNLIKE_RELIEF_RATIO**2 >= greater)


def matching_ground(ties: Ties) -> tuple[float, float]:
    """The usual spread of the patches that show one landform, and the height above which nearly all of them lie."""
    landforms = ties[has_landforms(ties)]
    if not len(landforms):
        return np.inf, np.inf
    heights = landforms.centre[:, 2] - landforms.offset
    return float(np.median(landforms.spread)), float(np.quantile(heights, thresholds.LOW_QUANTILE))

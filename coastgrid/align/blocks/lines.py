"""Finds straight lines across which the steps between patches add up, by a Hough transform.

A step that is lost in the noise of two patches stands out along a whole seam.
"""

import numpy as np

from coastgrid.align import thresholds
from coastgrid.geometry.cells import cell_ids
from coastgrid.geometry.compiled import inlined, kernel

_WINDOW_PATCHES = 24  # along the squares that are searched, each by itself
_MOST_LINES = 4  # in one window
_ANGLES = np.radians(np.arange(0, 180, 3))  # the ends of a line then miss a seam by less than half a patch
_NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_BINS_PER_PATCH = 2
_PAIRS_PER_PATCH = 3  # that cross a line and share that patch's error


def sides_of_lines(
    places: np.ndarray, pairs: np.ndarray, steps: np.ndarray, weights: np.ndarray, patch: float
) -> np.ndarray:
    """A number for each patch, which differs across every line that was found. It is 0 in a window without any.

    `steps` and their inverse variances, the `weights`, have a row for each of the `pairs` and a column for each axis.
    """
    size = _WINDOW_PATCHES * patch
    window = np.unique(cell_ids(places, size), return_inverse=True)[1]
    in_window = (places[:, :2] // size + 0.5) * size
    # One wild step must not make a line.
    limit = thresholds.STEP_SIGMAS * np.sqrt(weights)
    pulls = np.clip(steps * weights, -limit, limit)
    sides = np.zeros(len(places), np.int64)
    for number, (members, own) in enumerate(zip(_grouped(window), _grouped(window[pairs[:, 0]]), strict=False), 1):
        centre = in_window[members[0]]
        lines = _lines(np.ascontiguousarray(places[pairs[own], :2] - centre) / patch, pulls[own], weights[own])
        for bit, (normal, distance) in enumerate(lines):
            is_beyond = (places[members, :2] - centre) / patch @ normal > distance
            sides[members] |= number << _MOST_LINES | is_beyond << bit
    return sides


def _grouped(numbers: np.ndarray) -> list[np.ndarray]:
    """The indices that have each number, from 0 up."""
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])


def _lines(ends: np.ndarray, pulls: np.ndarray, weights: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The normal of each, and its distance from the origin. `ends` are (pairs, 2, 2), in patches."""
    width = 2 * _WINDOW_PATCHES * _BINS_PER_PATCH + 1
    lines: list[tuple[np.ndarray, float]] = []
    while len(lines) < _MOST_LINES:
        sums = np.zeros((len(_ANGLES), width, 2, pulls.shape[1]))
        _enter_and_leave(ends, pulls, weights, sums)
        pull, weight = np.moveaxis(sums.cumsum(axis=1), 2, 0)
        scores = pull**2 / (weight + weights.sum(axis=0) * 1e-6 + 1e-30) @ np.ones(3)
        if scores.max() < _PAIRS_PER_PATCH * thresholds.SEAM_SIGMAS**2:
            break
        angle, place = divmod(int(scores.argmax()), width)
        lines.append((_NORMALS[angle], (place + 1) / _BINS_PER_PATCH - _WINDOW_PATCHES))
        bins = np.floor((ends @ _NORMALS[angle] + _WINDOW_PATCHES) * _BINS_PER_PATCH)
        others = (bins.min(axis=1) > place + _BINS_PER_PATCH) | (bins.max(axis=1) <= place - _BINS_PER_PATCH)
        ends = ends[others]
        pulls = pulls[others]
        weights = weights[others]
    return lines


@kernel
def _enter_and_leave(ends: np.ndarray, pulls: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """`sums` is (angle, distance, pull or weight, axis). Added up by distance, it holds the pairs that cross each line.

    The pull of a pair that goes from beyond a line to before it counts negatively.
    """
    for angle in range(len(_NORMALS)):
        for pair in range(len(ends)):
            first = _bin(ends[pair, 0, 0], ends[pair, 0, 1], angle)
            second = _bin(ends[pair, 1, 0], ends[pair, 1, 1], angle)
            for axis in range(3):
                sums[angle, first, 0, axis] += pulls[pair, axis]
                sums[angle, second, 0, axis] -= pulls[pair, axis]
                sums[angle, min(first, second), 1, axis] += weights[pair, axis]
                sums[angle, max(first, second), 1, axis] -= weights[pair, axis]


@inlined
def _bin(x: float, y: float, angle: int) -> np.uint64:
    distance = x * _NORMALS[angle, 0] + y * _NORMALS[angle, 1]
    return np.uint64(min(max(distance + _WINDOW_PATCHES, 0.0), 2.0 * _WINDOW_PATCHES) * _BINS_PER_PATCH)

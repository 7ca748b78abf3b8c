"""Small operations on grids with gaps, which the classifiers share."""

import numpy as np
from scipy import ndimage

from coastgrid.geometry.compiled import kernel


def block_sums(values: np.ndarray, side: int) -> np.ndarray:
    """Sums over squares of cells. The array's sides must be multiples of `side`."""
    rows = values[::side].astype(np.float32)
    for offset in range(1, side):
        rows += values[offset::side]
    sums = rows[:, ::side].copy()
    for offset in range(1, side):
        sums += rows[:, offset::side]
    return sums


def block_shares(marked: np.ndarray, side: int) -> np.ndarray:
    """The share of each square of cells that is marked."""
    return block_sums(marked, side) / side**2


def block_means(values: np.ndarray, side: int, least_share: float = 0.5) -> np.ndarray:
    """Means over squares of cells; NaN where less than a share of them have a value."""
    means = np.empty((values.shape[0] // side, values.shape[1] // side), np.float32)
    _block_means(np.ascontiguousarray(values, np.float32), side, float(max(least_share * side**2, 1)), means)
    return means


def enlarged(values: np.ndarray, side: int) -> np.ndarray:
    """Each value repeated over a square of cells."""
    return values.repeat(side, axis=1).repeat(side, axis=0)


def smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian mean of the known values. It reaches three sigma into gaps, and is NaN beyond."""
    known = np.isfinite(values)
    weights = ndimage.gaussian_filter(known.astype(np.float32), sigma, mode="constant", truncate=3)
    weights[weights == 0] = np.nan
    return ndimage.gaussian_filter(np.where(known, values, 0), sigma, mode="constant", truncate=3) / weights


def laplacian(heights: np.ndarray) -> np.ndarray:
    """The sum of the second differences along both axes, in metres. It is NaN beside a gap or an edge."""
    result = np.full(heights.shape, np.nan, np.float32)
    _laplacian(np.ascontiguousarray(heights, np.float32), result)
    return result


def grown(marked: np.ndarray, cells: int) -> np.ndarray:
    """With all cells that lie within so many rows and columns of a marked one."""
    return _over_squares(np.maximum, marked, cells)


def shrunk(marked: np.ndarray, cells: int) -> np.ndarray:
    """Without the cells that lie within so many rows and columns of an unmarked one."""
    return _over_squares(np.minimum, marked, cells)


def marked_within(marked: np.ndarray, cells: int) -> np.ndarray:
    """How many cells are marked within so many rows and columns of each, which must be fewer than eight."""
    return _over_squares(np.add, marked.view(np.uint8), cells)


def _over_squares(combine: np.ufunc, values: np.ndarray, cells: int) -> np.ndarray:
    """The edges are mirrored. On small squares, this is several times as fast as SciPy's filters."""
    height, width = values.shape
    padded = np.pad(values, cells, "symmetric")
    rows = padded[:height].copy()
    for offset in range(1, 2 * cells + 1):
        combine(rows, padded[offset : offset + height], out=rows)
    squares = rows[:, :width].copy()
    for offset in range(1, 2 * cells + 1):
        combine(squares, rows[:, offset : offset + width], out=squares)
    return squares


def connected_to(seeds: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The connected parts of `allowed` that hold a seed."""
    labels, count = ndimage.label(allowed)
    seeded = np.zeros(count + 1, bool)
    seeded[labels[seeds]] = True
    seeded[0] = False
    return seeded[labels]


def parts_larger_than(marked: np.ndarray, cells: float) -> list[np.ndarray]:
    """A mask for each connected part with more cells than this."""
    labels, _ = ndimage.label(marked)
    sizes = np.bincount(labels.ravel())
    return [labels == label for label in np.flatnonzero(sizes > cells) if label]


def islands(marked: np.ndarray, cells: float) -> np.ndarray:
    """The connected parts with no more cells than this."""
    labels, _ = ndimage.label(marked)
    return (np.bincount(labels.ravel()) <= cells)[labels] & marked


@kernel
def _block_means(values: np.ndarray, side: int, fewest: float, means: np.ndarray) -> None:
    zero = np.float32(0)
    sums = np.empty(values.shape[1], np.float32)
    counts = np.empty(values.shape[1], np.float32)
    for down in range(means.shape[0]):
        for column in range(len(sums)):
            sums[column] = zero
            counts[column] = zero
        for row in range(down * side, (down + 1) * side):
            line = values[row]
            for column in range(len(sums)):
                is_known = abs(line[column]) < np.float32(np.inf)
                sums[column] += line[column] if is_known else zero
                counts[column] += np.float32(is_known)
        for across in range(means.shape[1]):
            total = zero
            count = zero
            for column in range(across * side, (across + 1) * side):
                total += sums[column]
                count += counts[column]
            means[down, across] = total / count if count >= fewest else np.nan


@kernel
def _laplacian(heights: np.ndarray, result: np.ndarray) -> None:
    for row in range(heights.shape[0] - 2):
        above = heights[row]
        level = heights[row + 1]
        below = heights[row + 2]
        line = result[row + 1]
        for column in range(heights.shape[1] - 2):
            centre = level[column + 1]
            down = (above[column + 1] - centre) + (below[column + 1] - centre)
            line[column + 1] = down + (level[column] - centre) + (level[column + 2] - centre)

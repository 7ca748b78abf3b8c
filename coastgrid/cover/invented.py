"""Heights that a survey's software interpolated: flat facets, and fans that run out from the last measured point.

Both are straight along at least one direction, more exactly than any measurement. The structure tensor
(Bigün and Granlund 1987) of the surface's curvature gives its roughness along the smoothest direction and across
it. A dike or a scarp also has a direction, but its measured heights scatter along that too.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from coastgrid.cover import filters
from coastgrid.geometry.compiled import kernel

_BLOCK = 2  # cells; the tensor is gathered on a lattice this much coarser
_WINDOW = 5  # blocks across which it is averaged
_FEWEST_IN_WINDOW = (_BLOCK * _WINDOW) ** 2 / 4  # gradients
# Roughness is scaled so that independent noise gives its standard deviation. No survey of natural ground is
# better than 3 mm from one metre to the next.
_STRAIGHT = 0.003  # metres along the smoothest direction
_PLANAR = 0.0002  # metres along the roughest direction; a spline through sparse points is rougher
_NOISE_GAIN = 0.405  # of the filters in `_roughness`, on independent noise
_ONE_DIRECTION = 0.15  # along over across; noise gives about 0.7
_FAN_DIRECTION = 0.25  # the same where a fan goes on; its rays converge
_FAN_ROUGHNESS = 0.05  # metres along; resampling makes rays from tall trees this rough
_RAY_DIRECTION = 0.1  # along over across, where such rays reach the edge of the survey
_LEAST_EDGE = 20  # blocks of that edge; a dike that crosses it is not half as wide
_EDGE_DEPTH = 2  # blocks inside the edge, from where the change of curvature is known
_LEAST_HALF_WIDTH = 2  # blocks; a narrower straight strip may be a road or a roof
_FAN_HALF_WIDTH = 4  # blocks; the window spreads a break of slope over seven
_LONGEST_TIP = 10  # blocks
_LEAST_CELLS = 400  # in the exactly straight core of a region
_LARGEST_ISLAND = 400  # cells; where facets meet, the seam is rough in both directions
_VISIBLE_CURVATURE = 0.015  # metres; noise that gives less is as straight as a facet
_ROUNDING_CURVATURE = 3.0  # times the step of rounded heights, which rounding alone seldom reaches
_COARSE_ROUNDING = 0.04  # metres; such steps turn gentle ground into flat terraces
_NOISY_SHARE = 0.35  # of the cells in a patch at which the curvature changes sign; noise gives 0.8 and a step 0.2
_LEAST_NOISY = 0.03  # of the patches


class _Roughness(NamedTuple):
    """In metres, for each block. NaN where there are too few heights."""

    along: np.ndarray
    across: np.ndarray


def find_invented(heights: np.ndarray) -> np.ndarray:
    """The cells that lie in facets and fans.

    Parameters
    ----------
    heights
        In metres, NaN for no data, on cells of about a metre or of the survey's spacing if that is wider.
        The sides of the array are multiples of 8.

    Examples
    --------
    >>> heights = np.random.default_rng(0).normal(0, 0.03, (80, 80)).astype("float32")
    >>> heights[:, 40:] = heights[:, 39:40]  # the last measured column, drawn out to the edge
    >>> invented = find_invented(heights)
    >>> bool(invented[:, 45:].all()), bool(invented[:, :38].any())
    (True, False)
    """
    nothing = np.zeros(heights.shape, bool)
    curvature = filters.laplacian(heights)
    along, across = _roughness(curvature)
    exact = (across < _PLANAR) | ((along < _STRAIGHT) & (along < _ONE_DIRECTION * across))
    rays = _rays_to_the_edge(heights, (along < _FAN_ROUGHNESS) & (along < _RAY_DIRECTION * across))
    if (np.count_nonzero(exact) * _BLOCK**2 < _LEAST_CELLS and not rays.any()) or not _shows_noise(heights, curvature):
        return nothing
    cores = filters.grown(filters.shrunk(exact, _LEAST_HALF_WIDTH), _LEAST_HALF_WIDTH)
    cores &= ~filters.islands(cores, _LEAST_CELLS / _BLOCK**2)
    fans = (along < _FAN_ROUGHNESS) & (along < _FAN_DIRECTION * across)
    # A scarp that touches a fan is straight too, but narrow. So are the fan's own tips, which are short.
    straight = exact | fans
    wide = filters.grown(filters.shrunk(straight | np.isnan(along), _FAN_HALF_WIDTH), _FAN_HALF_WIDTH) & straight
    invented = filters.connected_to(cores | rays, cores | rays | wide)
    invented = filters.connected_to(invented, invented | (straight & filters.grown(invented, _LONGEST_TIP)))
    # The window sees measured ground before it reaches it.
    invented = filters.grown(invented, _WINDOW // 2)
    known = np.isfinite(heights)
    rest = ~invented & (filters.block_sums(known, _BLOCK) > 0)
    invented |= filters.connected_to(filters.grown(invented, 1), filters.islands(rest, _LARGEST_ISLAND / _BLOCK**2))
    return filters.enlarged(invented, _BLOCK) & known


def _rays_to_the_edge(heights: np.ndarray, straight: np.ndarray) -> np.ndarray:
    """The straight blocks on long stretches of the survey's edge along which the height goes up and down.

    Rays from tall trees are not exactly straight once they are resampled. A dike is as straight as they are, but
    it either runs along the edge or crosses it in one place.
    """
    nothing = np.zeros(straight.shape, bool)
    if np.count_nonzero(straight) < _LEAST_EDGE:
        return nothing
    blocks = filters.block_means(heights, _BLOCK, least_share=1)
    inside = np.pad(ndimage.binary_fill_holes(np.isfinite(blocks)), 1)
    edge = (filters.shrunk(inside, _EDGE_DEPTH) & ~filters.shrunk(inside, _EDGE_DEPTH + 1))[1:-1, 1:-1] & straight
    if edge.sum() < _LEAST_EDGE:
        return nothing
    down, right = (part[1:-1, 1:-1] for part in np.gradient(ndimage.gaussian_filter(inside.astype(np.float32), 2)))
    south, east = np.gradient(filters.laplacian(blocks))
    lengthwise = np.nan_to_num(np.square(south * right - east * down))
    outwards = np.nan_to_num(np.square(south * down + east * right))
    crossing = edge & (ndimage.uniform_filter((lengthwise - outwards) * edge, _WINDOW) > 0)
    stretches, _ = ndimage.label(filters.grown(crossing, 1))
    lengths = np.bincount(stretches[crossing], minlength=stretches.max() + 1)
    return crossing & (lengths[stretches] >= _LEAST_EDGE)


def _roughness(curvature: np.ndarray) -> _Roughness:
    height, width = curvature.shape
    margin = _WINDOW // 2
    blocks = np.zeros((4, height // _BLOCK + 2 * margin, width // _BLOCK + 2 * margin), np.float32)
    _tensor_sums(curvature, margin + 1, blocks)
    along, across = np.empty((2, height // _BLOCK, width // _BLOCK), np.float32)
    _principal_roughness(blocks, along, across)
    return _Roughness(along, across)


@kernel
def _principal_roughness(blocks: np.ndarray, along: np.ndarray, across: np.ndarray) -> None:
    """The eigenvalues of the mean tensor in each window."""
    height, width = along.shape
    down = np.empty(blocks.shape[2], np.float32)
    sums = np.empty((4, width), np.float32)
    count, xx, xy, yy = sums[0], sums[1], sums[2], sums[3]
    half = np.float32(1 / 2)
    gain = np.float32(1 / _NOISE_GAIN)
    for row in range(height):
        for layer in range(4):
            _window_sums(blocks[layer, row : row + _WINDOW], down, sums[layer])
        least = along[row]
        most = across[row]
        for column in range(width):
            share = np.float32(1) / count[column] if count[column] >= _FEWEST_IN_WINDOW else np.float32(np.nan)
            mean = (xx[column] + yy[column]) * half * share
            difference = (xx[column] - yy[column]) * half
            radius = np.sqrt(difference * difference + xy[column] * xy[column]) * share
            least[column] = np.sqrt(np.float32(0) if mean < radius else mean - radius) * gain
            most[column] = np.sqrt(mean + radius) * gain


@kernel
def _window_sums(rows: np.ndarray, down: np.ndarray, sums: np.ndarray) -> None:
    """Not a running sum, whose rounding would carry a tree's roughness far into a facet."""
    for column in range(len(down)):
        total = np.float32(0)
        for row in range(_WINDOW):
            total += rows[row, column]
        down[column] = total
    for column in range(len(sums)):
        total = np.float32(0)
        for step in range(_WINDOW):
            total += down[column + step]
        sums[column] = total


@kernel
def _tensor_sums(curvature: np.ndarray, first: int, blocks: np.ndarray) -> None:
    """Over blocks of 2 x 2 cells, from the index `first` on: the count of gradients, and the sums of their products.

    Binomial smoothing takes out the stair steps of oblique rays, and Scharr's kernel favours no direction.
    """
    height, width = curvature.shape
    smooth = np.empty((3, max(width - 2, 0)), np.float32)  # the last three rows
    scratch = np.empty(width, np.float32)
    east = np.empty(max(width - 4, 0), np.float32)
    south = np.empty_like(east)
    known = np.empty_like(east)
    for row in range(height - 2):
        _smooth_row(curvature[row], curvature[row + 1], curvature[row + 2], scratch, smooth[row % 3])
        if row >= 2:
            _gradient_row(smooth[(row - 2) % 3], smooth[(row - 1) % 3], smooth[row % 3], east, south, known)
            down = first + (row - 2) // 2
            _add_pairs(known, known, blocks[0, down, first:])
            _add_pairs(east, east, blocks[1, down, first:])
            _add_pairs(east, south, blocks[2, down, first:])
            _add_pairs(south, south, blocks[3, down, first:])


@kernel
def _smooth_row(above: np.ndarray, level: np.ndarray, below: np.ndarray, down: np.ndarray, smooth: np.ndarray) -> None:
    two = np.float32(2)
    for column in range(len(down)):
        down[column] = above[column] + two * level[column] + below[column]
    for column in range(len(smooth)):
        smooth[column] = (down[column] + two * down[column + 1] + down[column + 2]) * np.float32(1 / 16)


@kernel
def _gradient_row(
    above: np.ndarray, level: np.ndarray, below: np.ndarray, east: np.ndarray, south: np.ndarray, known: np.ndarray
) -> None:
    outer = np.float32(3 / 32)
    inner = np.float32(10 / 32)
    for column in range(len(east)):
        x = outer * ((above[column + 2] - above[column]) + (below[column + 2] - below[column]))
        x += inner * (level[column + 2] - level[column])
        y = outer * ((below[column] - above[column]) + (below[column + 2] - above[column + 2]))
        y += inner * (below[column + 1] - above[column + 1])
        is_known = abs(x + y) < np.float32(np.inf)
        east[column] = x if is_known else np.float32(0)
        south[column] = y if is_known else np.float32(0)
        known[column] = np.float32(is_known)


@kernel
def _add_pairs(one: np.ndarray, other: np.ndarray, sums: np.ndarray) -> None:
    for block in range(len(one) // 2):
        sums[block] += one[2 * block] * other[2 * block] + one[2 * block + 1] * other[2 * block + 1]


def _shows_noise(heights: np.ndarray, curvature: np.ndarray) -> bool:
    """A surface without any is a model or a design. All of it is interpolated, and the user means to measure it."""
    step = _rounding(heights)
    if step >= _COARSE_ROUNDING:
        return False
    opposite = -(max(_VISIBLE_CURVATURE, _ROUNDING_CURVATURE * step) ** 2)
    flips = np.zeros(curvature.shape, bool)
    flips[1:] = curvature[1:] * curvature[:-1] < opposite
    flips[:, 1:] |= curvature[:, 1:] * curvature[:, :-1] < opposite
    noisy = ndimage.minimum_filter(filters.block_shares(flips, 8) > _NOISY_SHARE, 2)  # a wall marks one row of patches
    covered = filters.block_shares(np.isfinite(curvature), 8) > 0.5
    return bool(noisy.sum() > _LEAST_NOISY * covered.sum())


def _rounding(heights: np.ndarray) -> float:
    """The step in metres to which the heights were rounded. It is tiny if they were not."""
    gaps = np.diff(np.unique(heights[::5, ::5]))
    gaps = gaps[np.isfinite(gaps)]
    return float(np.median(gaps)) if len(gaps) else 0.0

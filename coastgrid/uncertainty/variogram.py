"""How errors hang together over distance: nested Gaussian variograms with fixed lengths of 1, 2, 4... cells."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coastgrid.uncertainty.blocks import Blocks
from coastgrid.uncertainty.variance import solve_non_negative

LENGTHS = 2.0 ** np.arange(14)  # cells
_CLIP = 4.0  # standard scores; beyond lies change that the stable mask let through
_OFFSETS = ((2, 0), (0, 2)), ((2, 2), (2, -2), (3, 0), (0, 3))  # blocks
_FIRST_OFFSETS = ((1, 0), (0, 1)), ((1, 1), (1, -1))
_WIDEST = 0.3  # a length over which the sample's mean keeps more of the variance cannot be told from a bias


class Covariogram(NamedTuple):
    """Mean products of the standard scores of one pair of epochs."""

    lags: np.ndarray  # cells
    covariance: np.ndarray
    error: np.ndarray  # standard error of each
    design: np.ndarray  # (lags, lengths): what a unit sill of each length would show
    variance: float
    mean: float


def covariogram(x: np.ndarray, y: np.ndarray, scores: np.ndarray) -> Covariogram:
    """Sums over blocks bring every pair of cells into play at the cost of a few sorts."""
    clipped = np.clip(scores, -_CLIP, _CLIP).astype(float)
    mean = float(clipped.mean())
    blocks = Blocks.joined([Blocks(0, x, y, np.column_stack([clipped - mean, np.ones(len(x))]))])
    rows, in_mean = [], np.zeros(len(LENGTHS))
    for level, length in enumerate(LENGTHS):
        # Sparse blocks make short lengths costly, and their share in the mean is next to nothing.
        if level + 1 < len(LENGTHS) and len(blocks) < 5000:
            in_mean[level + 1] = blocks.correlated_square(1, 2) / len(x) ** 2
        for offsets in _OFFSETS if level else _FIRST_OFFSETS + _OFFSETS:
            first, second = map(np.concatenate, zip(*(blocks.pairs(*offset) for offset in offsets), strict=True))
            if len(first) >= 16:
                products, pairs = (first * second).T
                lag = length * np.mean(np.hypot(*np.transpose(offsets)))
                error = np.sqrt(max(np.sum(products**2), 0.01 * pairs.sum())) / pairs.sum()
                rows.append((lag, products.sum() / pairs.sum(), error, (length**2 - 1) / 6))
        blocks = blocks.coarser()
    lags, covariance, error, blur = np.reshape(rows, (-1, 4)).T
    widths = LENGTHS**2 + blur[:, None]
    # Taking out the mean lowers every covariance by the variance of that mean.
    design = LENGTHS**2 / widths * np.exp(-0.5 * lags[:, None] ** 2 / widths) - in_mean
    design *= (in_mean < _WIDEST) & (lags.max(initial=0) >= LENGTHS)
    return Covariogram(lags, covariance, np.hypot(error, 0.05 * covariance), design, float(clipped.var()), mean)


def fit_sills(
    seen: Mapping[tuple[str, str], Covariogram], shares: Mapping[tuple[str, str], tuple[float, float]]
) -> dict[str, np.ndarray]:
    """By epoch, the share of its variance at each of `LENGTHS`, and last the share that is one bias throughout.

    `shares` say how much of a pair's variance each of its epochs brings.
    """
    labels, size = sorted({label for pair in seen for label in pair}), len(LENGTHS) + 1
    normal, right = np.zeros((len(labels) * size,) * 2), np.zeros(len(labels) * size)
    for pair, found in seen.items():
        design = np.zeros((len(found.lags) + 1, size))
        design[:-1, :-1], design[-1, -1] = found.design / found.error[:, None], 1e3
        observed = np.append(found.covariance / found.error, 1e3 * found.mean**2)
        both = np.hstack([share * design for share in shares[pair]])
        place = np.concatenate([labels.index(label) * size + np.arange(size) for label in pair])
        normal[np.ix_(place, place)] += both.T @ both
        right[place] += both.T @ observed
        # What the pairs cannot tell apart is the same share of each epoch.
        normal[place, place] += 1e-4 * np.outer(shares[pair], np.sum(design**2, axis=0)).ravel()
    return dict(zip(labels, solve_non_negative(normal, right).reshape(-1, size), strict=True))

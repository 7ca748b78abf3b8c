"""The variance of a height as a function of slope, roughness and point count.

It is a sum of terms with non-negative coefficients, so it never falls as ground gets steeper or rougher.
Only differences between epochs are seen, so all epochs are fitted at once.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from coastgrid.geometry.compiled import kernel

# The terms: a constant, 1 / count, a filled gap, then straight pieces in squared slope and in roughness.
SLOPES = 0.0, 0.15, 0.4, 1.0, np.inf  # tangents
ROUGHNESSES = 0.0, 0.02, 0.06, 0.15, 0.4, 1.0, np.inf  # metres
_STEEP = tuple(knot**2 for knot in SLOPES)
_ROUGH = tuple(knot**2 for knot in ROUGHNESSES)
_BY_SLOPE = slice(3, 2 + len(SLOPES))
_BY_ROUGHNESS = slice(_BY_SLOPE.stop, _BY_SLOPE.stop + len(ROUGHNESSES) - 1)
TERMS = _BY_ROUGHNESS.stop
FLOOR = 0.001**2  # m²: surveys are stored to the millimetre

_PULL = 0.3  # against 1 for the evidence of the differences
_TAIL = 2.5, 6.0  # squared standard scores around 1.96²
_ROUNDS = 16  # of reweighting
_VARIANCE_ROUNDS = 4  # the first of those, which fit the variance and not the tail
_CELLS_IN_CACHE = 4096
_SMOOTHEST = 0.25  # the share of the ground whose roughness is taken for the survey's own noise


def cell_variance(
    terms: Sequence[float], steepness: np.ndarray, roughness: np.ndarray, count: np.ndarray
) -> np.ndarray:
    variance = np.empty(steepness.shape, np.float32)
    _variance(tuple(map(float, terms)), steepness.ravel(), roughness.ravel(), count.ravel(), variance.ravel())
    return variance


def own_noise(surface: np.ndarray) -> float:
    """The variance of a survey's smoothest ground about its local planes."""
    return max(float(np.quantile(surface["roughness"], _SMOOTHEST)), FLOOR) if len(surface) else FLOOR


def assumed_terms(noise: float, resolution: float) -> np.ndarray:
    """For a survey that no other can check: its own noise, and a tenth of a cell of horizontal error."""
    terms = np.zeros(TERMS)
    terms[0] = 1.5 * noise
    terms[_BY_SLOPE] = (0.1 * resolution) ** 2
    terms[_BY_ROUGHNESS] = 0.5
    return terms


def fit_terms(samples: Mapping[tuple[str, str], np.ndarray], resolution: float) -> dict[str, np.ndarray]:
    """Coefficients by epoch, such that 5% of stable ground of every kind lies beyond 1.96 sigma.

    Reweighted least squares. The first rounds fit the variance; the rest fit the tail, since real errors are
    not Gaussian and it is the tail that a level of detection promises.
    """
    labels = sorted({label for pair in samples for label in pair})
    noise = np.array([np.mean([own_noise(side) for side in _sides(samples, label)]) for label in labels])
    prior = np.kron(np.eye(len(labels)), _continuity(resolution))
    evidence = {pair: _Evidence.of(sample) for pair, sample in samples.items()}
    terms = None
    for step in range(_ROUNDS):
        normal = np.zeros_like(prior)
        right = np.zeros(len(prior))
        for pair, own in evidence.items():
            epochs = np.array([labels.index(label) for label in pair])
            place = (TERMS * epochs[:, None] + np.arange(TERMS)).ravel()[own.used]
            left_part, right_part = _equations(
                own, None if terms is None else terms[place], noise[epochs], step >= _VARIANCE_ROUNDS
            )
            normal[np.ix_(place, place)] += left_part
            right[place] += right_part
        # What the pairs cannot tell apart goes to the epochs in proportion to their own noise.
        ridge = 1e-6 * np.diag(normal) * np.repeat(np.minimum(noise.max() / noise, 1e3), TERMS)
        terms = _solve_non_negative(normal + prior + np.diag(ridge), right)
    return dict(zip(labels, np.reshape(np.asarray(terms), (-1, TERMS)), strict=True))


class _Evidence(NamedTuple):
    """What stays the same of one pair's sample from round to round."""

    used: np.ndarray  # the terms of both epochs that bear on any of its cells
    design: np.ndarray  # a row for each of those
    squares: np.ndarray  # of the differences
    smooth: np.ndarray  # 1 on the smoothest ground
    first_variance: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> "_Evidence":
        squares = np.square(sample["dh"], dtype=float)
        roughness = sample["earlier"]["roughness"] + sample["later"]["roughness"]
        smooth = (roughness <= np.quantile(roughness, _SMOOTHEST)).astype(float)
        design = _design(sample)
        used = np.flatnonzero([row.any() for row in design])
        return cls(
            used,
            np.array([design[term] for term in used], float),
            squares,
            smooth,
            np.median(squares) / special.chdtri(1, 0.5) + roughness,
        )


def _equations(
    evidence: _Evidence, terms: np.ndarray | None, noise: np.ndarray, tail: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of one pair for the next round."""
    used, design, squares, smooth, variance = evidence
    if terms is not None:
        variance = terms @ design
    weights = 1 / (variance + 2 * FLOOR)
    targets = variance * weights + _excess(squares * weights, tail)
    normal = np.zeros((len(used), len(used)))
    right = np.zeros(len(used))
    on_smooth = np.zeros(len(used))
    for start in range(0, len(squares), _CELLS_IN_CACHE):
        part = slice(start, start + _CELLS_IN_CACHE)
        weighted = design[:, part] * weights[part]
        normal += weighted @ weighted.T
        right += weighted @ targets[part]
        on_smooth += weighted @ smooth[part]
    # Differences alone can leave an epoch with no error at all. So on smooth ground each is drawn to its share.
    imbalance = on_smooth / smooth.sum() * np.repeat([noise[1], -noise[0]], TERMS)[used] / noise.sum()
    return normal + _PULL * len(squares) * np.outer(imbalance, imbalance), right


def _solve_non_negative(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Normal equations. An unknown that nothing bears on is zero."""
    scale = np.sqrt(np.where(np.diag(normal) > 0, np.diag(normal), 1))
    root = linalg.cholesky(normal / np.outer(scale, scale) + 1e-10 * np.eye(len(right)))
    target = linalg.solve_triangular(root, right / scale, trans="T")
    return optimize.nnls(root, target, maxiter=100 * len(right))[0] / scale


def _sides(samples: Mapping[tuple[str, str], np.ndarray], label: str) -> list[np.ndarray]:
    return [sample["earlier" if pair[0] == label else "later"] for pair, sample in samples.items() if label in pair]


def _design(sample: np.ndarray) -> list[np.ndarray]:
    # Both epochs get one slope, or the error of a noisy survey would be put on the one that shows the slope best.
    steepness = (sample["earlier"]["steepness"] + sample["later"]["steepness"]) / 2
    columns = []
    for side in sample["earlier"], sample["later"]:
        columns += [np.ones(len(side)), 1 / np.maximum(side["count"], 1), side["count"] == 0]
        for values, knots in (steepness, _STEEP), (side["roughness"], _ROUGH):
            columns += [np.clip(values, low, high) - low for low, high in itertools.pairwise(knots)]
    return columns


def _continuity(resolution: float) -> np.ndarray:
    """Ties each straight piece to the next, so that ground unlike any stable ground continues the trend."""
    steps = np.diff(np.eye(TERMS), axis=0)
    slope = steps[_BY_SLOPE.start : _BY_SLOPE.stop - 1]
    rough = steps[_BY_ROUGHNESS.start : _BY_ROUGHNESS.stop - 1]
    return slope.T @ slope / (0.2 * resolution) ** 4 + rough.T @ rough / 0.5**2


def _excess(squares: np.ndarray, tail: bool) -> np.ndarray:
    """By what share each squared score asks the variance to grow. Its mean is zero for standard normal scores."""
    low, high = _TAIL if tail else (0.0, 9.0)
    rate = np.diff(special.chdtr(3, [low, high]))[0]
    expected = low * special.chdtr(1, low) + rate + high * special.chdtrc(1, high)
    return (np.clip(squares, low, high) - expected) / rate


@kernel
def _variance(
    terms: tuple, steepness: np.ndarray, roughness: np.ndarray, count: np.ndarray, variance: np.ndarray
) -> None:
    for start in range(0, len(variance), _CELLS_IN_CACHE):  # term by term, so that the loops vectorise
        part = slice(start, start + _CELLS_IN_CACHE)
        total = variance[part]
        points = count[part]
        for cell in range(len(total)):
            total[cell] = FLOOR + terms[0] + terms[1] / max(points[cell], 1) + terms[2] * (points[cell] == 0)
        for piece in range(len(_STEEP) - 1):
            _add_piece(total, steepness[part], terms[3 + piece], _STEEP[piece], _STEEP[piece + 1])
        for piece in range(len(_ROUGH) - 1):
            _add_piece(total, roughness[part], terms[2 + len(_STEEP) + piece], _ROUGH[piece], _ROUGH[piece + 1])


@kernel
def _add_piece(total: np.ndarray, values: np.ndarray, rise: float, start: float, end: float) -> None:
    factor = np.float32(rise)
    low = np.float32(start)
    high = np.float32(end)
    for cell in range(len(total)):
        value = values[cell] if values[cell] > low else low
        total[cell] += factor * ((value if value < high else high) - low)

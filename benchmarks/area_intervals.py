"""How often the 95% interval of an area's mean change holds the truth, on DEM pairs with correlated noise.

python benchmarks/area_intervals.py [CASES]
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from coastgrid.geometry.grid import Grid
from coastgrid.uncertainty.model import ErrorModel
from coastgrid.uncertainty.sample import draw, halvings_for, lattice_sample

# Name: correlation at a distance in lengths. Only the first is of the model's own family.
SHAPES = {
    "gaussian": lambda d: np.exp(-0.5 * d**2),
    "exponential": lambda d: np.exp(-d),
    "spherical": lambda d: np.where(d < 3, 1 - d / 2 + d**3 / 54, 0),
}


class Outcome(NamedTuple):
    shape: str
    side: int  # of the area, in cells
    score: float  # error of the volume over its stated sigma
    naive: float  # the same if cells were independent


def correlated_noise(rng, size, shape, length):
    lags = np.abs(fft.fftfreq(2 * size, 1 / (2 * size)))
    spectrum = fft.rfft2(SHAPES[shape](np.hypot(lags[:, None], lags) / length)).real.clip(0)
    return fft.irfft2(np.sqrt(spectrum) * fft.rfft2(rng.normal(size=(2 * size, 2 * size))))[:size, :size]


def case(seed, size=400):
    """The west of the ground has changed. Errors are fitted in the east, and judged on three areas in the west."""
    rng = np.random.default_rng(seed)
    shape = list(SHAPES)[seed % 3]
    grid = Grid(1.0, int(rng.integers(1e5)), int(rng.integers(1e6)), size, size)
    ground = 60 * ndimage.gaussian_filter(rng.normal(size=grid.shape), 8)
    change = (
        np.where(np.arange(size) < size // 3, 1.0, 0.0) * ndimage.gaussian_filter(rng.normal(size=grid.shape), 9) * 30
    )
    slope = np.hypot(*np.gradient(ground))
    surfaces = []
    for truth, level in (ground, rng.uniform(0.03, 0.3)), (ground + change, 0.03):
        white = rng.normal(size=grid.shape) * (1 + 2 * slope)
        smooth = rng.uniform(0.2, 1.2) * correlated_noise(rng, size, shape, rng.uniform(2, size / 25))
        heights = (truth + level * (white + smooth)).astype(np.float32)
        surfaces.append((np.pad(heights, 1, constant_values=np.nan), np.ones(grid.shape, np.uint16)))
    rows, columns = lattice_sample(grid, halvings_for(size * size * 2 // 3))
    stable = columns > size // 3
    model = ErrorModel.fit({("a", "b"): draw(grid, (rows[stable], columns[stable]), surfaces)}, {}, {}, 1.0)
    sigmas = [model.epochs[label].sigma(grid, *surface) for label, surface in zip("ab", surfaces, strict=True)]
    earlier, later = (padded[1:-1, 1:-1] for padded, _ in surfaces)
    errors, outcomes, top = model.between("a", "b"), [], 0
    for side in size // 40, size // 10, size * 3 // 10:
        weights = np.zeros(grid.shape)
        weights[top : top + side, :side] = 1
        top += side + size // 5
        stated = errors.volume_error(errors.merge([errors.gather(grid, weights, *sigmas, later)]))
        missed = np.sum(weights * (later - earlier - change))
        naive = np.sqrt(np.sum(weights * (sigmas[0] ** 2 + sigmas[1] ** 2)))
        outcomes.append(Outcome(shape, side, missed / stated.sigma, missed / naive))
    return outcomes


def held(scores):
    return float(np.mean(np.abs(scores) <= 1.96))


if __name__ == "__main__":
    outcomes = [outcome for seed in range(int(sys.argv[1]) if sys.argv[1:] else 300) for outcome in case(seed)]
    groups = {"all": outcomes}
    groups |= {shape: [each for each in outcomes if each.shape == shape] for shape in SHAPES}
    for side in sorted({each.side for each in outcomes}):
        groups[f"{side} x {side} cells"] = [each for each in outcomes if each.side == side]
    print("| areas | number | interval holds the truth | RMS of error / sigma | if cells were independent |")
    print("| --- | --- | --- | --- | --- |")
    for name, group in groups.items():
        scores, naive = np.array([(each.score, each.naive) for each in group]).T
        print(f"| {name} | {len(group)} | {held(scores):.1%} | {np.sqrt(np.mean(scores**2)):.2f} | {held(naive):.1%} |")

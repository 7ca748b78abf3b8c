import json

import numpy as np
import pytest
from scipy import stats

from coastgrid.geometry.grid import Grid
from coastgrid.uncertainty.distribution import Distribution, Statistics
from coastgrid.uncertainty.sample import lattice_sample
from coastgrid.uncertainty.terrain import Terrain


@pytest.mark.parametrize("centre, scale", [(0, 0.02), (-1.5, 0.1), (40, 5)])
def test_merged_summaries_give_the_statistics_of_all_values(centre, scale):
    values = (centre + scale * np.random.default_rng(0).standard_t(4, 50_000)).astype(np.float32)
    parts = [Distribution.of(part) for part in (values[:999], values[999:], np.array([np.nan, np.inf]))]
    found = sum((Distribution.from_json(json.loads(json.dumps(part.to_json()))) for part in parts), Distribution())
    low, high = np.quantile(values, [0.05, 0.95])
    expected = {
        "count": 50_000,
        "mean": values.mean(),
        "median": np.median(values),
        "std": values.std(),
        "nmad": stats.median_abs_deviation(values, scale="normal"),
        "rmse": np.sqrt(np.mean(values**2)),
        "max": values.max(),
        "q05": low,
        "q95": high,
        "low_tail_mean": values[values < low].mean(),
        "high_tail_mean": values[values > high].mean(),
    }
    assert {name: getattr(found.statistics(), name) for name in expected} == pytest.approx(expected, abs=0.004 * scale)


def test_no_values_and_equal_values():
    assert Distribution.of(np.empty(0)).statistics() == Statistics(0)
    equal = Distribution.of(np.full(9, 2.5)).statistics()
    assert (equal.median, equal.nmad, equal.q95, equal.low_tail_mean) == (2.5, 0, 2.5, 2.5)


@pytest.mark.parametrize("halvings", [0, 2, 7])
def test_the_sample_is_thin_has_close_pairs_and_ignores_windows(halvings):
    grid = Grid(1.0, -333, 471, 700, 900)
    whole, pieced = np.zeros((2, *grid.shape), bool)
    whole[lattice_sample(grid, halvings)] = True
    for window in grid.blocks(401, 313):
        pieced[grid.slices(window)][lattice_sample(window, halvings)] = True
    assert np.array_equal(whole, pieced)
    assert whole.mean() == pytest.approx(0.5**halvings, rel=0.1)
    assert (whole[1:] & whole[:-1]).sum() > 0.05 * whole.sum()


def test_terrain_is_the_least_squares_plane():
    z = np.random.default_rng(0).normal(size=(3, 3))
    y, x = np.mgrid[1:-2:-1, -1:2].reshape(2, -1) * 2.0
    (east, north, _), (squares,), *_ = np.linalg.lstsq(np.c_[x, y, np.ones(9)], z.ravel())
    assert [value.item() for value in Terrain.of(z, 2.0)[1:]] == pytest.approx([east, north, squares / 6], rel=1e-4)

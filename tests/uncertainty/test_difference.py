import json

import numpy as np
import pytest
from scipy import ndimage

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.grid import Grid
from coastgrid.stages.cube.difference import change_between, plan_differences
from coastgrid.stages.cube.errors import Doubts, fit_errors
from coastgrid.uncertainty import groups
from coastgrid.uncertainty.model import ErrorModel
from coastgrid.uncertainty.precision import Precision

GRID = Grid(1.0, -130, 170, 300, 260)  # across the CRS origin
GROUND = 60 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=GRID.shape), 10)
STABLE = np.broadcast_to(np.arange(300) >= 60, GRID.shape)


def difference(work, cube, tiles, precision, reference):
    model = fit_errors(work, cube, tiles, precision, reference, Doubts())
    step = plan_differences(work, cube, tiles, model, reference)
    (sums,) = work.run_graph(step)
    return {"errors": model.to_json(), "change": change_between(cube, step.beside(sums))}


def epoch(seed, noise, change=0.0, stable=STABLE):
    heights = GROUND + change + noise * np.random.default_rng(seed).normal(size=GRID.shape)
    return {"elevation": heights, "count": 1, "stable": stable}


def test_planted_change_is_found_and_summed(gridded):
    change = np.zeros(GRID.shape)
    change[20:60, 5:45], change[100:120, 5:55] = 1, -2
    work, cube, tiles = gridded(GRID, {"2000": epoch(1, 0.05), "2010": epoch(2, 0.05, change)}, (200, 200))
    result = json.loads(json.dumps(difference(work, cube, tiles, {}, "2010"), allow_nan=False))
    dh, significant = cube.read("dh", "2010", GRID), cube.read("significant", "2010", GRID)
    assert np.mean(significant[change != 0] == np.sign(change[change != 0])) > 0.99
    assert 0.04 < np.mean(significant[change == 0] != 0) < 0.06
    assert np.median(cube.read("lod", "2010", GRID)) == pytest.approx(1.96 * 0.05 * 2**0.5, rel=0.05)
    assert np.isnan(cube.read("dh", "2000", GRID)).all()
    summary = result["change"]["2010"]
    assert summary["net_m3"] == pytest.approx(-400, abs=60)
    assert summary["significant"]["gain_share"] == np.mean(significant == 1)
    assert summary["significant"]["loss_m3"] == pytest.approx(-dh[significant == -1].sum(), rel=1e-5)
    assert summary["dh_stable"]["nmad"] == pytest.approx(0.05 * 2**0.5, rel=0.02)


def test_tile_size_does_not_matter(gridded):
    epochs = {"2000": epoch(1, 0.1), "2010": epoch(2, 0.03)}
    covariance = tuple(map(tuple, np.diag([1e-2, 1e-2, 1e-4, 1e-8, 1e-8, 1e-8, 1e-8])))
    blocks = [Precision((x, 0, 0), covariance, Bounds(x - 50, -90, x + 50, 170)) for x in (-80, 90)]
    found = []
    for size in (200, 200), (110, 130):
        work, cube, tiles = gridded(GRID, epochs, size, str(size))
        errors = difference(work, cube, tiles, {"2000": blocks}, "2010")["errors"]
        found.append((errors, cube.read("sigma", "2000", GRID), cube.read("lod", "2010", GRID)))
    np.testing.assert_equal(*found)
    assert ErrorModel.from_json(errors).epochs["2000"].precision == tuple(blocks)


@pytest.mark.parametrize("noises", [(0.2, 0.03), (0.03, 0.2, 0.08)])
def test_each_epoch_gets_its_own_noise(gridded, noises):
    epochs = {str(2000 + index): epoch(index + 1, noise) for index, noise in enumerate(noises)}
    work, cube, tiles = gridded(GRID, epochs, (400, 400))
    difference(work, cube, tiles, {}, "2001")
    sigmas = [np.median(cube.read("sigma", label, GRID)) for label in epochs]
    assert sigmas == pytest.approx(noises, rel=0.25)


def test_a_long_series_is_fitted_in_groups_and_a_new_epoch_changes_only_its_own(gridded, monkeypatch):
    grid = Grid(1.0, 0, 100, 100, 100)
    noises = dict(zip(map(str, range(2000, 2015)), [0.03, 0.12, 0.06] * 5, strict=True))
    epochs = {}
    for label, noise in noises.items():
        heights = epoch(int(label), noise)["elevation"][:100, :100]
        epochs[label] = {"elevation": heights, "count": 1, "stable": True}
    work, cube, tiles = gridded(grid, dict(list(epochs.items())[:-1]), (100, 100))
    before = difference(work, cube, tiles, {}, "2004")["errors"]["epochs"]
    work, cube, tiles = gridded(grid, epochs, (100, 100))
    after = difference(work, cube, tiles, {}, "2004")["errors"]["epochs"]
    assert {label for label in after if after[label] != before.get(label)} == {"2013", "2014"}
    assert work.engine.tasks < 10
    for label in list(noises)[1:]:
        assert 0.04 < np.mean(cube.read("significant", label, grid) != 0) < 0.06
    assert after == difference(*gridded(grid, epochs, (100, 100), "fresh"), {}, "2004")["errors"]["epochs"]
    monkeypatch.setattr(groups, "_MOST_AT_ONCE", 99)
    joint = difference(*gridded(grid, epochs, (100, 100), "joint"), {}, "2004")["errors"]["epochs"]
    for label in noises:
        assert after[label]["typical"] == pytest.approx(joint[label]["typical"], rel=0.1)


def test_a_rerun_does_nothing_and_stale_shards_go(gridded):
    epochs = {"2000": epoch(1, 0.05), "2010": epoch(2, 0.05)}
    work, cube, tiles = gridded(GRID, epochs, (200, 200))
    first, done = difference(work, cube, tiles, {}, "2010"), work.engine.tasks
    assert difference(work, cube, tiles, {}, "2010") == first
    assert work.engine.tasks == done
    epochs["2000"]["elevation"][:, :130] = np.nan
    work, cube, tiles = gridded(GRID, epochs, (200, 200))
    difference(work, cube, tiles, {}, "2010")
    for layer, label in ("sigma", "2000"), ("dh", "2010"), ("lod", "2010"):
        assert np.array_equal(np.isnan(cube.read(layer, label, GRID)), np.isnan(epochs["2000"]["elevation"]))
    assert not cube.read("significant", "2010", GRID)[:, :130].any()


@pytest.mark.parametrize("labels", [["2000"], ["2000", "2010"]])
def test_without_stable_ground_the_errors_are_marked_as_assumed(gridded, labels):
    work, cube, tiles = gridded(GRID, {label: epoch(int(label), 0.1, stable=0) for label in labels}, (400, 400))
    errors = difference(work, cube, tiles, {}, "2000")["errors"]
    assert not any(each["calibrated"] for each in errors["epochs"].values())
    assert 0.1 < np.median(cube.read("sigma", "2000", GRID)) < 0.15


def test_identical_epochs_show_no_change(gridded):
    work, cube, tiles = gridded(GRID, {"2000": epoch(1, 0.05), "2010": epoch(1, 0.05)}, (400, 400))
    summary = difference(work, cube, tiles, {}, "2010")["change"]["2010"]
    assert summary["significant"]["stable_share"] == summary["dh"]["nmad"] == 0
    assert 0 < summary["median_lod_m"] < 0.01

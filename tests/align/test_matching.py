"""Fine matching, stable ground and the choice of parameters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import Points
from coastgrid.synthetic.surveys import Instrument, survey
from tests import scenes
from tests.scenes import COAST, NEAR, SPARSE_LIDAR, misplacement, moved, oldest, within


def raised(points, by):
    return Points(points.xyz + np.outer(by, (0, 0, 1)), points.attributes)


@pytest.mark.parametrize(
    ("settings", "limits"),
    [
        ({"matcher": "vertical"}, (0.05, 0.01)),
        ({"matcher": "plane"}, (0.05, 0.01)),
        ({"matcher": "icp"}, (0.5, 0.3)),  # it has no defence against the change on the beach
        ({"screening": "kmeans"}, (0.05, 0.03)),
    ],
)
def test_each_matcher_recovers_a_planted_transform(register, settings, limits):
    true = oldest(instrument=SPARSE_LIDAR)
    project = register(delivered := moved(true, *NEAR), **settings)
    assert np.less(misplacement(project, "1990", delivered, true), limits).all()
    assert project.summary["epochs"]["1990"]["matcher"] == settings.get("matcher", "vertical")


def test_auto_frees_no_scale_that_is_not_there_and_the_precision_covers_the_error(register):
    true = oldest(instrument=SPARSE_LIDAR)
    epoch = register(moved(true, NEAR[0])).summary["epochs"]["1990"]
    assert epoch["scale"] == pytest.approx(1, abs=1e-9)
    errors, precision = np.abs(np.add(epoch["shift"], NEAR[0])), np.array(epoch["precision"]["shift"])
    assert (errors < 4 * precision).all()
    assert (precision < 0.02).all()


def test_a_model_that_cannot_fit_fails_and_says_so(register):
    project = register(moved(oldest(), NEAR[0], scale=1.02), model="shift", starts=["delivered"])
    assert project.failed == ["1990"]


def test_nearly_half_the_area_changed_one_way_does_not_tilt_the_fit(register):
    true = within(oldest(replace(COAST, nourishment=0, erosion=0)), west=20_790)
    seaward = np.quantile(true.xyz[:, 0], 0.47) - true.xyz[:, 0]
    true = raised(true, -np.clip(seaward / 10, 0, 1) * (0.6 + seaward / 200))
    project = register(delivered := moved(true, *NEAR), scenes.latest(replace(COAST, nourishment=0, erosion=0)))
    assert misplacement(project, "1990", delivered, true)[1] < 0.04


def test_false_sea_in_both_surveys_does_not_win_the_vote(register):
    def with_sea(points, level, seed):
        rng = np.random.default_rng(seed)
        sea = rng.uniform((19_800, 396_000, level), (20_700, 396_500, level + 0.05), (135_000, 3))
        land = points.xyz.copy()
        land[land[:, 2] < level, 2] = level
        return Points(np.r_[sea, land])

    true = with_sea(oldest(), 0.9, 1)
    project = register(delivered := moved(true, *NEAR), with_sea(scenes.latest(), 0.0, 2))
    land = true.xyz[:, 2] > 1
    assert misplacement(project, "1990", delivered[land], true[land])[1] < 0.04


def test_flat_ground_fixes_the_height_and_names_what_it_leaves_loose(register):
    def flat(seed):
        rng = np.random.default_rng(seed)
        return Points(
            np.c_[rng.uniform(0, 300, (50_000, 2)) + np.array([21_000, 396_000]), rng.normal(2, 0.03, 50_000)]
        )

    epoch = register(moved(flat(1), (0, 0, 0.4)), flat(2), starts=["delivered"]).summary["epochs"]["1990"]
    assert epoch["shift"] == pytest.approx([0, 0, -0.4], abs=0.005)
    assert {"heading", "scale"} < set(epoch["loose"])
    assert epoch["precision"]["shift"][:2] == [None, None]


def test_a_straight_dike_fixes_the_shift_across_it_only(register):
    def dike(seed):
        rng = np.random.default_rng(seed)
        x, y = rng.uniform(0, 300, (2, 60_000))
        z = 6 * np.exp(-np.square((x - 100) / 15)) + 3 * np.exp(-np.square((x - 220) / 10))
        return Points(np.c_[x + 21_000, y + 396_000, z + rng.normal(0, 0.03, len(x))])

    epoch = register(moved(dike(1), (1.2, 0.7, 0.3)), dike(2), starts=["delivered"]).summary["epochs"]["1990"]
    assert epoch["shift"] == pytest.approx([-1.2, 0, -0.3], abs=0.03)
    assert any(name.startswith("shift along") for name in epoch["loose"])
    assert epoch["precision"]["shift"][0] < 0.02
    assert epoch["precision"]["shift"][1] is None


def test_a_village_is_matched_along_the_normals(register):
    village = replace(COAST, bounds=Bounds(20_700, 396_000, 21_400, 396_200))
    old, new = (within(survey(village, 0, Instrument(2.0, 0.03), seed), west=21_180) for seed in (1, 2))
    project = register(delivered := moved(old, *NEAR), new, matcher="plane")
    assert np.less(misplacement(project, "1990", delivered, old), (0.05, 0.01)).all()


def test_the_stable_layer_leaves_out_the_change(register):
    cube = register(moved(oldest(), *NEAR), until="cube", resolution=2).cube
    stable = cube["stable"].isel(time=0).values > 0
    change = np.abs(COAST.change(*np.meshgrid(cube["x"], cube["y"])))
    unchanged = ndimage.binary_erosion((change == 0) & (cube["elevation"].isel(time=1).values > 1), iterations=12)
    assert stable[change > 0.7].mean() < 0.02
    assert stable[unchanged].mean() > 0.7

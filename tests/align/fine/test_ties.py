"""Height fields, patches and ties against planted displacements."""

import numpy as np
import pytest

from coastgrid.align.fine import patches
from coastgrid.align.fine.agreement import contradicts, matching_ground, relief_agreement
from coastgrid.align.fine.height_field import EAST, HEIGHT, NORTH, HeightField
from coastgrid.align.fine.matching import Matching, match_window
from coastgrid.align.fine.screening import Ground, screen
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.cells import pack
from coastgrid.geometry.grid import Grid
from tests.align.planted import dunes, surveyed, ties_of

SQUARE = Bounds(0, 0, 240, 240)


def test_a_height_field_gives_a_plane_back_wherever_the_points_fall():
    points = surveyed(lambda x, y: 2 + 0.3 * x - 0.1 * y, site=Bounds(0, 0, 30, 30), noise=0)
    grid = Grid.covering(Bounds(0, 0, 30, 30), 1.0).padded(2)
    field = HeightField.of(points, grid)
    assert field.has_data.sum() >= 900
    plane = 2 + 0.3 * grid.x[None, :] - 0.1 * grid.y[:, None]
    assert np.nanmax(np.abs(field.values[HEIGHT] - plane)) < 1e-6
    assert np.abs(field.values[[EAST, NORTH]][:, field.has_data].T - (0.3, -0.1)).max() < 1e-6


@pytest.mark.parametrize("offset", [(0.3, -0.2, 0.5), (-4.0, 5.5, -2.0)])
@pytest.mark.parametrize("matcher", ["vertical", "plane"])
def test_each_patch_finds_its_own_shift(offset, matcher):
    old = surveyed(site=SQUARE, offset=offset)
    ties = match_window(old, surveyed(seed=1, site=SQUARE), SQUARE, Matching(1.0, matcher=matcher)).ties
    assert np.median(ties.shift, axis=0) == pytest.approx(-np.array(offset[:2]), abs=0.05)
    assert np.median(ties.as_matched().offset) == pytest.approx(offset[2], abs=0.005)


def test_ties_that_are_displaced_agree_with_those_of_the_displaced_survey():
    ties = ties_of(surveyed(site=SQUARE, offset=(0.4, -0.3, 0.2)), site=SQUARE)
    back = ties.displaced(np.tile([-0.4, 0.3, -0.2], (len(ties), 1)))
    assert np.abs(back.offset).mean() < 0.005
    assert np.abs(back.pull).mean() < np.abs(ties.pull).mean() / 5
    np.testing.assert_array_equal(Ties.from_table(ties.to_table()[::-1]).pull, ties.pull)


def test_other_terrain_contradicts_but_the_same_terrain_and_a_levelled_field_do_not():
    same = ties_of(surveyed(site=SQUARE), site=SQUARE)
    other = ties_of(surveyed(lambda x, y: dunes(x, y, seed=1), site=SQUARE), site=SQUARE)
    levelled = ties_of(surveyed(lambda x, y: 0 * x + 8, site=SQUARE), site=SQUARE)
    assert relief_agreement(same, 1.0) > 0.9
    assert relief_agreement(other, 1.0) < 0.1
    assert [contradicts(each, 1.0, *matching_ground(same)) for each in (same, other, levelled)] == [False, True, False]


def test_screening_finds_the_ground_that_lay_still():
    ties = ties_of(surveyed(lambda x, y: dunes(x, y) + 0.001 * y + (x < 96) * (0.5 + 0.2 * np.sin(y / 20))))
    screening = screen(ties, Ground.of(ties))
    assert not screening.stable[ties.centre[:, 0] < 96].any()
    assert screening.stable[ties.centre[:, 0] > 108].mean() > 0.9
    assert screening.predicted == pytest.approx(0.001 * ties.centre[:, 1], abs=0.005)


def test_a_fifth_of_the_ground_is_held_out_in_whole_regions():
    ids = np.sort(pack(*np.mgrid[-15:15, 0:30]).ravel())
    held = patches.held_out(ids, 3)
    assert held.mean() == pytest.approx(0.2)
    assert set(np.bincount(patches.connected_groups(ids[held]))) == {9}


def test_neighbours_are_found_in_any_order_of_the_patches():
    rng = np.random.default_rng(0)
    places = [(column, row) for column in range(-4, 5) for row in range(-4, 5) if rng.random() < 0.6]
    rng.shuffle(places)
    steps = [(-1, 0), (0, 2), (3, -1)]
    found = patches.neighbours_of(pack(*np.transpose(places)), pack(*np.transpose(steps)))
    index = {tuple(place): at for at, place in enumerate(places)}
    assert found.tolist() == [[index.get((x + east, y + north), -1) for east, north in steps] for x, y in places]


def test_a_corner_that_lies_far_off_is_found_although_the_rest_is_in_place():
    def offset(x, y):
        return np.outer((x > 144) & (y > 144), (-4.0, 5.5, 0))

    ties = ties_of(surveyed(site=SQUARE, offset=offset), site=SQUARE)
    corner = (ties.centre[:, :2] > 170).all(axis=1)
    assert np.median(ties.shift[corner], axis=0) == pytest.approx((4.0, -5.5), abs=0.1)
    assert np.abs(np.median(ties.shift[ties.centre[:, 0] < 100], axis=0)).max() < 0.05

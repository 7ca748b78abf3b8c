import numpy as np
import pytest
from affine import Affine
from scipy import ndimage

from coastgrid.geometry import transforms
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.raster import Raster
from coastgrid.surface import resample

PLACE = Affine(2, 0, 100, 0, -2, 500)


def plane(x, y):
    return 3 + 0.3 * (x - 100) - 0.2 * (y - 500)


@pytest.fixture
def holed():
    """A plane with a tenth of its cells missing."""
    columns, rows = np.meshgrid(np.arange(31) + 0.5, np.arange(41) + 0.5)
    heights = plane(100 + 2 * columns, 500 - 2 * rows).astype("float32")
    heights[np.random.default_rng(0).random(heights.shape) < 0.1] = np.nan
    return Raster(heights, PLACE)


def test_heights_between_cell_centres_are_scipys():
    rng = np.random.default_rng(0)
    heights = rng.normal(size=(20, 30)).astype("float32")
    rows, columns = rng.uniform(0, 19, 500), rng.uniform(0, 29, 500)
    found = resample.heights_at(Raster(heights, PLACE), 101 + 2 * columns, 499 - 2 * rows)
    np.testing.assert_allclose(found, ndimage.map_coordinates(heights, [rows, columns], float, order=1), atol=1e-9)


def test_a_tilted_raster_gives_the_heights_of_its_moved_points(holed):
    matrix = transforms.compose(np.array([130, 460, 20]), (1, -2, 0.5), (2, -1, 10), 1.01)
    x, y, z = transforms.apply(matrix, resample.cell_points(holed, np.flatnonzero(np.isfinite(holed.heights)))).T
    found = resample.moved_heights_at(holed, np.linalg.inv(matrix), 20.0, 4, x, y)
    assert np.mean(np.abs(found - z) < 1e-3) > 0.99


@pytest.mark.parametrize("side", [2, 5])
def test_the_means_of_blocks_with_holes_lie_on_the_surface(holed, side):
    x, y, z = resample.block_points(holed, side).T
    assert len(z) >= (31 // side) * (41 // side)
    np.testing.assert_allclose(z, plane(x, y), atol=1e-5)


def test_shifted_cells_are_cut_out_only_on_request_and_only_if_they_are_as_large(holed):
    grid = Grid(2.0, 50, 250, 31, 41)
    shifted = Raster(holed.heights, Affine.translation(0.7, -0.9) @ PLACE)
    assert resample.cut_out(shifted, grid) is None
    np.testing.assert_array_equal(resample.cut_out(shifted, grid, nearest=True), holed.heights)
    assert resample.cut_out(Raster(holed.heights, PLACE @ Affine.scale(1.05)), grid, nearest=True) is None

import csv

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from coastgrid.errors import InputError
from coastgrid.geometry import ahn
from coastgrid.geometry.area import Area
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile, Tiling

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
millimetres = st.integers(-9_000_000_000, 9_000_000_000).map(lambda count: count / 1000)
sides = st.sampled_from([50, 125, 250, 333, 1000, 1250])
resolutions = st.sampled_from([0.1, 0.25, 0.3, 0.5, 1, 2, 2.5, 7])


def test_every_published_sheet_has_its_name_and_bounds(data):
    rows = list(csv.DictReader((data / "ahn-index" / "sheets.csv").read_text().splitlines()))
    assert len(rows) > 1400
    for row in rows:
        assert ahn.bounds_of(row["sheet"]) == tuple(float(row[edge]) for edge in ("xmin", "ymin", "xmax", "ymax"))
        if row["in_pdok_ahn4"] == "1":
            assert ahn.tile_name(int(row["xmin"]) // 1000, int(row["ymin"]) // 1250) == f"{row['sheet']}_21"


def test_sub_tiles_run_row_by_row_from_the_north_west():
    west, _, _, north = ahn.bounds_of("65AZ1")
    assert ahn.bounds_of("65az1_07") == (west + 1000, north - 2500, west + 2000, north - 1250)
    with pytest.raises(InputError, match="not an AHN sheet"):
        ahn.bounds_of("65AZ1_26")


def test_only_dutch_tiles_of_the_usual_size_have_sheet_names():
    assert Tiling(dutch=True).name(Tile(20, 316)).startswith("65")
    assert Tiling().name(Tile(20, 316)) == Tiling(500, 500, True).name(Tile(20, 316)) == "x20_y316"


@seeded
@given(millimetres, millimetres, sides, sides)
def test_a_place_lies_in_its_tile_and_in_no_neighbour(x, y, width, height):
    tiling = Tiling(width, height)
    for place in np.array([[x, y], [x // width * width, y // height * height]]):
        tile = Tile(*map(int, tiling.locate(*place)))
        around = tiling.touching(tiling.bounds(tile).padded(1))
        assert [each for each in around if tiling.bounds(each).contains(*place)] == [tile]


@seeded
@given(st.integers(-5000, 5000), st.integers(-5000, 5000), sides, resolutions)
def test_the_cells_of_tiles_fit_together(column, row, side, resolution):
    tiling = Tiling(side, side).rounded(resolution)
    own, next_one = (tiling.grid(Tile(column + step, row + step), resolution) for step in (0, 1))
    assert own == Grid.covering(tiling.bounds(Tile(column, row)), resolution)
    assert (own.west + own.width, own.north + own.height) == (next_one.west, next_one.north)
    assert {*tiling.locate(own.x, own.y)[0]} == {column}
    np.testing.assert_array_equal(own.cell_of(own.x, own.y), [np.arange(own.height), np.arange(own.width)])


@settings(seeded, max_examples=25)
@given(st.integers(0, 1000))
def test_an_area_touches_the_tiles_that_intersect_it(seed):
    shape = shapely.LineString(np.random.default_rng(seed).uniform(-6000, 6000, (4, 2))).buffer(300)
    tiling, every = Tiling(), [Tile(column, row) for column in range(-8, 8) for row in range(-8, 8)]
    assert Area(shape).tiles(tiling) == {tile for tile in every if shape.intersects(shapely.box(*tiling.bounds(tile)))}

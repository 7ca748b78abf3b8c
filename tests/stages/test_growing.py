import shutil

import numpy as np
import pytest

import coastgrid
from coastgrid.geometry.bounds import Bounds
from coastgrid.store.cube import withdraw
from coastgrid.store.workspace import Workspace
from tests import scenes
from tests.scenes import assert_same_cube, contents, layers


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "out")


@pytest.mark.parametrize(("label", "kept", "gridded"), [("2024", [0, 1], 2), ("1980", [1, 2], 2)])
def test_a_new_epoch_moves_no_old_height_and_can_be_removed(clean, out, tmp_path, tasks, label, kept, gridded):
    project = coastgrid.run(epochs={label: scenes.write_dem(tmp_path / "new.tif", 0.5, raised=0.3)}, out=out)
    assert (tasks["ingest"], tasks["start"], tasks["grid"]) == (1, 1, gridded)
    assert not tasks["evidence"]  # that of the older cloud has moved with its heights
    assert project.summary["reference"] == "2020"
    assert project.summary["epochs"][label]["shift"][2] == pytest.approx(-0.3, abs=0.02)
    before = coastgrid.open(clean).cube["elevation"]
    np.testing.assert_array_equal(project.cube["elevation"][kept].sel(x=before["x"], y=before["y"]), before)
    project.remove(label)
    assert list(project.epochs) == ["1990", "2020"]
    assert_same_cube(out, layers(clean))
    assert not [name for name in contents(out) if f"/{label}/" in name or f"/{label}." in name]
    assert project.verify().sound


def test_the_reference_and_unknown_epochs_are_not_removed(clean, out, command):
    assert "reference" in command("remove", out, 2020)[2]
    assert "1990, 2020" in command("remove", out, 1999)[2]
    assert contents(out) == contents(clean)


def test_more_files_for_an_epoch_cost_only_their_own_tiles(tmp_path, tasks):
    files = [
        scenes.write_dem(tmp_path / f"{south}.tif", 1.0, Bounds(20_850, south, 20_950, south + 100))
        for south in (396_020, 396_700, 396_400)
    ]
    settings = {"model": "none", "tile_size": "1000x200"}
    coastgrid.run(epochs={"2020": files[:2]}, out=tmp_path / "grown", **settings)
    tasks.clear()
    coastgrid.run(epochs={"2020": files}, out=tmp_path / "grown", **settings)
    assert (tasks["ingest"], tasks["grid"]) == (1, 1)
    coastgrid.run(epochs={"2020": files}, out=tmp_path / "at-once", **settings)
    assert_same_cube(tmp_path / "grown", layers(tmp_path / "at-once"))


@pytest.mark.parametrize(
    ("change", "done"),
    [({"gridding": "idw"}, {"grid"}), ({"model": "shift"}, {"grid"}), ({"title": "A"}, set())],
)
def test_a_changed_setting_redoes_just_what_depends_on_it(small, out, tasks, change, done):
    coastgrid.run(epochs=small, out=out, **change)
    assert {stage for stage in ("ingest", "mask", "match", "grid") if tasks[stage]} == done


def test_a_changed_file_is_read_again_and_its_old_tiles_go(tmp_path, tasks):
    epochs = {"2020": tmp_path / "dem.tif"}
    heights = []
    for raised in 0, 1:
        scenes.write_dem(epochs["2020"], 1.0, raised=raised)
        heights.append(layers(coastgrid.run(epochs=epochs, out=tmp_path / "out").location)["elevation"])
    assert np.nanmax(np.abs(heights[1] - heights[0] - 1)) < 1e-5
    assert len(contents(tmp_path / "out", "tiles.zarr/2020/*/*/zarr.json")) == 1


def test_a_cube_is_withdrawn_when_its_transforms_change_and_kept_when_they_do_not(small, out, tmp_path, tasks):
    more = small | {"2024": scenes.write_dem(tmp_path / "new.tif", 0.5)}
    assert coastgrid.run(epochs=more, out=out, until="ingest").volume().covered_m2 > 0
    with pytest.raises(coastgrid.InputError, match="no finished cube"):
        coastgrid.run(epochs=small, out=out, model="none", until="register").volume()


def test_evidence_alone_equals_that_which_came_with_the_heights(clean, small, out, tasks):
    for name in "records/evidence", "cube.zarr/delivered_cover/c", "cube.zarr/water_level/c":
        shutil.rmtree(out / name)
    withdraw(Workspace.at(out))
    coastgrid.run(epochs=small, out=out)
    assert (tasks["grid"], tasks["evidence"] > 0) == (0, True)
    assert_same_cube(out, layers(clean))


def test_an_epoch_at_either_end_of_a_long_series_leaves_most_of_it_alone(tmp_path, tasks):
    site = Bounds(20_850, 396_020, 21_000, 396_150)
    epochs = {str(2000 + at): scenes.write_dem(tmp_path / f"{at}.tif", at / 100, site) for at in range(16)}
    settings = {"out": tmp_path / "out", "model": "none", "reference": "2014"}
    coastgrid.run(epochs={label: epochs[label] for label in list(epochs)[1:-1]}, **settings)
    for label in "2015", "2000":
        tasks.clear()
        coastgrid.run(epochs={label: epochs[label]}, **settings)
        for stage in "cover", "stable-sample", "stable", "difference", "overviews":
            assert tasks[stage] <= 7, (label, stage)
    coastgrid.run(epochs=epochs, **settings | {"out": tmp_path / "at-once"})
    assert_same_cube(tmp_path / "out", layers(tmp_path / "at-once"))
    assert contents(tmp_path / "out", "overviews.zarr/*/*/c/**/*") == contents(
        tmp_path / "at-once", "overviews.zarr/*/*/c/**/*"
    )

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, Crc32cCodec

import coastgrid
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import ATTRIBUTES, Points
from coastgrid.geometry.raster import Raster
from coastgrid.store import fragments
from coastgrid.store.metadata import declare_array
from coastgrid.store.workspace import Workspace

seeded = settings(derandomize=True, deadline=None, max_examples=20, database=None)


@seeded
@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 777, 140_000]),
    st.floats(-9e6, 9e6),
    st.sets(st.sampled_from(list(ATTRIBUTES))),
)
def test_points_come_back_to_half_a_millimetre(tmp_path_factory, seed, count, origin, names):
    rng, workspace = np.random.default_rng(seed), Workspace.at(tmp_path_factory.mktemp("store"))
    attributes = {name: rng.integers(0, 65_536, count).astype(ATTRIBUTES[name]) for name in sorted(names)}
    points = Points(rng.uniform(-600, 600, (count, 3)) + np.array([origin, -origin, 0]), attributes)
    fragment = fragments.write_points(workspace, "tiles.zarr/a/b/c", points, "")
    back = Points.joined(list(fragments.read_points(workspace, fragment)))
    np.testing.assert_allclose(back.xyz, points.xyz, atol=0.000501, rtol=0)
    np.testing.assert_equal(back.attributes, attributes)
    np.testing.assert_allclose(fragment.box, [*back.xyz.min(axis=0), *back.xyz.max(axis=0)], atol=1e-6, rtol=0)


@seeded
@given(st.integers(1, 70), st.integers(1, 70), st.floats(-180, 180))
def test_a_raster_comes_back_exactly(tmp_path_factory, height, width, angle):
    heights = np.random.default_rng(height).normal(0, 100, (height, width)).astype("float32")
    heights[1::3, ::2] = np.nan
    raster = Raster(heights, Affine.translation(5e5, 6e6) @ Affine.rotation(angle) @ Affine.scale(1.001, -0.9))
    workspace = Workspace.at(tmp_path_factory.mktemp("store"))
    back = fragments.read_raster(workspace, fragments.write_raster(workspace, "a/b", raster, Bounds(0, 0, 1, 1), ""))
    np.testing.assert_array_equal(back.heights, heights)
    assert back.affine == raster.affine


def test_a_store_of_format_1_opens_whole_and_can_be_built_on(tmp_path, tasks):
    """It holds a tilted plane as a cloud of 1990 and, 0.5 m higher, as a DEM of 2020."""
    zipfile.ZipFile(Path(__file__).with_name("format-1.zip")).extractall(tmp_path)
    project = coastgrid.open(tmp_path)
    assert project.verify().sound
    for _ in range(2):
        assert project.volume().mean_change_m == pytest.approx(0.5, abs=0.002)
        np.testing.assert_allclose(project.series(30_021, 400_021)["elevation"], [2.1, 2.6], atol=0.002)
        shutil.rmtree(tmp_path / "cube.zarr")
        project.resume()
    assert not tasks["ingest"]


def test_a_store_of_format_2_opens_whole_and_can_be_built_on(tmp_path, tasks):
    """It holds dunes as a DEM of 1990 in two displaced blocks, and as a cloud of 2020 with a fill of 400 m3."""
    zipfile.ZipFile(Path(__file__).with_name("format-2.zip")).extractall(tmp_path)
    project = coastgrid.open(tmp_path)
    assert project.verify().sound
    for _ in range(2):
        assert project.volume().net_m3 == pytest.approx(400, abs=20)
        shifts = sorted(block["shift"] for block in project.summary["epochs"]["1990"]["blocks"])
        np.testing.assert_allclose(shifts, [(-1, 0, -0.5), (1, 0, 0.25)], atol=0.01)
        assert len(project.ties(1990)) > 100
        shutil.rmtree(tmp_path / "cube.zarr")
        project.resume()
    assert not tasks["ingest"]


def test_a_store_of_a_later_format_is_refused(tmp_path, command):
    (tmp_path / "project.json").write_text('{"coastgrid_format": 99}')
    status, _, errors = command("info", tmp_path)
    assert status == 2
    assert "newer coastgrid" in errors


@pytest.mark.parametrize(
    ("dtype", "fill", "shard"), [("float32", np.nan, (8, 8)), ("uint8", 0, (8, 8)), ("float64", 0, None)]
)
def test_the_metadata_of_an_array_is_what_zarr_writes(tmp_path, dtype, fill, shard):
    declare_array(Workspace.at(tmp_path), "own", (9, 7), dtype, {"units": "m"}, (2, 4), shard, fill, ["y", "x"])
    zarr.create_array(
        tmp_path / "theirs",
        shape=(9, 7),
        dtype=dtype,
        chunks=(2, 4),
        shards=shard,
        fill_value=fill,
        compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
        attributes={"units": "m"},
        dimension_names=["y", "x"],
    )
    own, theirs = (json.loads((tmp_path / name / "zarr.json").read_text()) for name in ("own", "theirs"))
    assert own == theirs

"""Where tasks run."""

import os
import threading
import time
from functools import partial

import dask
import numpy as np
import pytest
import rasterio
from affine import Affine
from dask.utils import key_split
from distributed import Client, LocalCluster, get_task_stream, get_worker
from hypothesis import given, settings
from hypothesis import strategies as st

import coastgrid
from coastgrid.cluster import engine, local
from coastgrid.cluster.engine import Engine
from coastgrid.cluster.graph import Node, batches
from coastgrid.errors import ClusterError, InputError
from coastgrid.geometry.tiles import Tile
from coastgrid.report import page
from coastgrid.stages.cube import difference, grid
from coastgrid.stages.work import Step, Task, Work
from coastgrid.store.workspace import Workspace
from tests import scenes


@pytest.fixture
def no_cluster(monkeypatch):
    def refuse(*_):
        raise RuntimeError("a cluster was started")

    monkeypatch.setattr(local, "local_client", refuse)
    monkeypatch.setattr(local, "default_threads", lambda: 2)


def test_a_small_job_runs_in_this_process(no_cluster):
    with Engine() as small:
        assert small.map("pids", os.getpid, [()] * 3) == [os.getpid()] * 3


def test_a_large_job_or_a_wish_for_workers_starts_a_cluster(no_cluster):
    large = Engine()
    large.expect_large_job()
    for each, count in (large, 1), (Engine(workers=1), 1), (Engine(), engine._MANY_TASKS):
        with each, pytest.raises(RuntimeError, match="a cluster was started"):
            each.map("pids", os.getpid, [()] * count)


def test_compiled_work_stays_in_threads_only_on_few_cores(no_cluster, monkeypatch):
    def run():
        with Engine() as large:
            large.expect_compiled_work()
            return large.map("pids", os.getpid, [()] * engine._MANY_TASKS)

    assert set(run()) == {os.getpid()}
    monkeypatch.setattr(local, "default_threads", lambda: 4)
    with pytest.raises(RuntimeError, match="a cluster was started"):
        run()


def test_an_error_leaves_no_task_running(no_cluster):
    def fail_or_sleep(number):
        if number == 0:
            raise InputError("bad")
        time.sleep(0.1)

    with Engine() as small, pytest.raises(InputError, match="bad"):
        small.map("tasks", fail_or_sleep, [(number,) for number in range(50)])
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("coastgrid_")]


@pytest.fixture(scope="module")
def client():
    """Two workers in this process."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", memory_limit=0, **loopback
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["threads", "dask"])
def either(request, no_cluster):
    with Engine(scheduler=request.getfixturevalue("client") if request.param == "dask" else None) as engine:
        yield engine


def first_step(folder, tile):
    """Tile 0 is stalled until the most distant tile has finished its second step."""
    deadline = time.monotonic() + 60
    while tile == 0 and not (folder / "second-11").exists():
        assert time.monotonic() < deadline, "the distant tile never took its next step"
        time.sleep(0.01)
    (folder / f"first-{tile}").touch()


def second_step(folder, tile):
    seen = [other for other in range(12) if (folder / f"first-{other}").exists()]
    (folder / f"second-{tile}").touch()
    return seen


def test_with_one_tile_stalled_distant_tiles_finish_their_next_step(either, tmp_path):
    around = [[other for other in range(12) if abs(other - tile) <= 1] for tile in range(12)]
    first = [Task(str(tile), "0" * 20, (tmp_path, tile)) for tile in range(12)]
    second = [task._replace(after=tuple(map(str, near))) for task, near in zip(first, around, strict=True)]
    work = Work(Workspace.at(tmp_path), either)
    _, seen = work.run_graph(Step("grid", first_step, first), Step("stable", second_step, second))
    assert all(set(near) <= set(found) for near, found in zip(around, seen, strict=True))
    assert 0 not in seen[11]


def test_a_run_finds_the_cover_of_distant_tiles_while_the_gridding_of_one_is_stalled(client, tmp_path, monkeypatch):
    """A strip of eight tiles, whose southernmost waits until the northernmost has its cover."""
    place = {"crs": scenes.CRS, "transform": Affine(10, 0, 21_000, 0, -10, 405_000)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 20, 1000, 1, dtype="float32", **place) as file:
        file.write(np.random.default_rng(0).normal(5, 0.1, (1, 1000, 20)))
    out = tmp_path / "out"
    covers = out / "cube.zarr/cover/c/0"
    monkeypatch.setattr(grid, "_unstalled", grid._grid_tile, raising=False)

    def stalling(cube, label, tile, *arguments):
        deadline = time.monotonic() + 120
        while tile == Tile(21, 316) and not (covers / "0/0").exists():
            assert time.monotonic() < deadline, "the distant tile never took its next step"
            time.sleep(0.01)
        if tile == Tile(21, 316):
            (tmp_path / "meanwhile").write_text(" ".join(path.parent.name for path in covers.glob("*/0")))
        return grid._unstalled(cube, label, tile, *arguments)

    monkeypatch.setattr(grid, "_grid_tile", stalling)
    monkeypatch.setattr(page, "write_report", lambda _: None)
    coastgrid.run(epochs={"2020": tmp_path / "a.tif"}, out=out, scheduler=client)
    meanwhile = set((tmp_path / "meanwhile").read_text().split())
    assert "0" in meanwhile
    assert not meanwhile & {"6", "7"}  # the stalled tile and its neighbour
    assert len(list(covers.glob("*/0"))) == 8


def test_a_run_makes_distant_overviews_while_one_difference_is_stalled(client, tmp_path, monkeypatch):
    """Of eight tiles, the four in the north share a shard of the overviews."""
    place = {"crs": scenes.CRS, "transform": Affine(10, 0, 21_000, 0, -10, 405_000)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 20, 1000, 1, dtype="float32", **place) as file:
        file.write(np.random.default_rng(0).normal(5, 0.1, (1, 1000, 20)))
    shards = tmp_path / "out/overviews.zarr/4/sigma/c/0"
    monkeypatch.setattr(difference, "_unstalled", difference._write_tile, raising=False)

    def stalling(cube, tile, *arguments):
        deadline = time.monotonic() + 60
        while tile == Tile(21, 316) and not (shards / "0/0").exists():
            assert time.monotonic() < deadline, "the distant tiles never took their next step"
            time.sleep(0.01)
        assert tile != Tile(21, 316) or not (shards / "1/0").exists()
        return difference._unstalled(cube, tile, *arguments)

    monkeypatch.setattr(difference, "_write_tile", stalling)
    monkeypatch.setattr(page, "write_report", lambda _: None)
    coastgrid.run(epochs={"2020": tmp_path / "a.tif"}, out=tmp_path / "out", scheduler=client)
    assert (shards / "1/0").exists()


def test_a_joint_task_does_two_steps_only_where_both_are_missing(either, tmp_path):
    def both(slot):
        yield f"{slot} first, jointly"
        yield f"{slot} second, jointly"

    work = Work(Workspace.at(tmp_path), either)
    first = Step("grid", "{} first".format, [Task(slot, "0" * 20, (slot,)) for slot in "ab"])
    second = [Task(slot, "0" * 20, (slot,), (slot,), partial(both, slot)) for slot in "ab"]
    work.run("grid", first.function, first.tasks[:1])
    expected = [["a first", "b first, jointly"], ["a second", "b second, jointly"]]
    assert work.run_graph(first, Step("cover", "{} second".format, second)) == expected
    assert work.run("cover", print, second) == expected[1]  # from the records


def test_a_task_does_not_follow_one_that_failed(either, tmp_path):
    def fail():
        raise InputError("bad")

    nodes = [Node("first", "a", fail, ()), Node("second", "a", (tmp_path / "ran").touch, (), (0,))]
    with pytest.raises(InputError, match="bad"):
        list(either.run_graph(nodes))
    assert not (tmp_path / "ran").exists()


@given(st.lists(st.sets(st.integers(0, 99), max_size=4), max_size=80), st.sampled_from([None, 1, 2]))
@settings(max_examples=30, derandomize=True, deadline=None)
def test_batches_hold_each_node_once_and_after_those_that_it_needs(needs, workers):
    nodes = [Node("first", "", print, ())] * 100 + [Node("second", "", print, (), tuple(each)) for each in needs]
    done = {}
    for batch in batches(nodes, workers):
        assert {done[earlier] for index in batch.nodes for earlier in nodes[index].after} == batch.after
        assert done.keys().isdisjoint(batch.nodes)
        done |= dict.fromkeys(batch.nodes, batch.nodes.start)
    assert len(done) == len(nodes)


def test_the_users_client_runs_named_tasks_and_stays_open(client, tmp_path):
    dem = scenes.write_dem(tmp_path / "a.tif", 1.0)
    with get_task_stream(client) as stream:
        coastgrid.run(epochs={"2020": dem}, out=tmp_path / "out", scheduler=client, until="ingest")
    assert {key_split(task["key"]) for task in stream.data} >= {"ingest"}
    assert client.submit(abs, -1).result() == 1
    with pytest.raises(InputError, match=r"distributed\.Client"):
        coastgrid.run(epochs={"2020": dem}, out=tmp_path / "out", scheduler=client.cluster)


def test_the_default_client_is_used(client):
    with client.as_current(), Engine() as engine:
        assert engine.map("where", lambda: get_worker().address, [()])[0] in client.nthreads()


def test_a_cluster_without_workers_is_given_up():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, **loopback) as cluster,
        dask.config.set({"coastgrid.worker-timeout": "0.2s"}),
        Engine(scheduler=cluster.scheduler_address) as engine,
        pytest.raises(ClusterError, match="no worker for"),
    ):
        engine.map("sums", sum, [([1, 2],)])

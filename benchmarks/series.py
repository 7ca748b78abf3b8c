"""Times a point's series over 20 epochs on an open cube, and on one with 100 times the tiles.

python benchmarks/series.py
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pyproj

import coastgrid
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile, Tiling
from coastgrid.store.cube import Cube
from coastgrid.store.layout import Layout
from coastgrid.store.project import write_project
from coastgrid.store.workspace import Workspace

LABELS = tuple(str(year) for year in range(2000, 2020))
QUERIES = 200


def build(folder: Path, tiles: list[Tile]) -> None:
    """Full tiles of noisy heights at 1 m, on a diagonal. The first is written, and the rest are hard links to it."""
    write_project(Workspace.at(folder), {})
    tiling, rng = Tiling(), np.random.default_rng(0)
    bounds = Bounds.union(map(tiling.bounds, tiles))
    layout = Layout(LABELS, Grid.covering(bounds, 1.0), tiling, pyproj.CRS(28992).to_wkt())
    cube = Cube.create(Workspace.at(folder), layout)
    for layer in "elevation", "sigma":
        for label in LABELS:
            cube.write(layer, label, tiles[0], rng.uniform(0.05, 9, layout.tile_grid(tiles[0]).shape))
            for tile in tiles[1:]:
                shard = folder / cube.shard_name(layer, label, tile)
                shard.parent.mkdir(parents=True, exist_ok=True)
                shard.hardlink_to(folder / cube.shard_name(layer, label, tiles[0]))
    cube.finish(dict.fromkeys(LABELS, tiles), bounds)


def main() -> None:
    root, rng = Path(tempfile.mkdtemp()), np.random.default_rng(1)
    cubes = {count: [Tile(20 + index, 320 + index) for index in range(count)] for count in (1, 100)}
    try:
        for count, tiles in cubes.items():
            build(root / str(count), tiles)
        projects = {count: coastgrid.open(root / str(count)) for count in cubes}
        times: dict[int, list[tuple[float, float]]] = {count: [] for count in cubes}
        for _ in range(QUERIES + 1):
            for count, tiles in cubes.items():  # in turns, so that other load hits both alike
                box = Tiling().bounds(tiles[rng.integers(count)])
                x, y = rng.uniform(box[:2], box[2:])
                wall, cpu = time.perf_counter(), time.process_time()
                series = projects[count].series(x, y)
                times[count].append((time.perf_counter() - wall, time.process_time() - cpu))
                assert series["elevation"].count() == len(LABELS)
    finally:
        shutil.rmtree(root)
    for count, spent in times.items():
        wall, cpu = 1000 * np.array(spent[1:]).T
        print(
            f"{count:>3} tiles: median {np.median(wall):.1f} ms, 95% {np.quantile(wall, 0.95):.1f} ms, "
            f"median CPU {np.median(cpu):.1f} ms, first call {1000 * spent[0][0]:.0f} ms"
        )


if __name__ == "__main__":
    main()

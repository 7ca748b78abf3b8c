"""`tiles.zarr`: surveys as ingested.

A file spans many tiles and a tile draws on many files. So that each array has one writer, a tile
is a group of fragments: one for every piece of a file that reaches it.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from affine import Affine

from coastgrid.geometry import cf
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.grid import paste
from coastgrid.geometry.points import ATTRIBUTES, NOISE, Points
from coastgrid.geometry.raster import Raster
from coastgrid.store import shards
from coastgrid.store.integrity import journal
from coastgrid.store.metadata import declare_array, write_array
from coastgrid.store.workspace import Workspace
from coastgrid.version import FORMAT

NAME = "tiles.zarr"
MILLIMETRE = 0.001
_CHUNK_POINTS = 1 << 15  # few enough that a small window decodes little that it does not need
_CHUNK_CELLS = 256  # each way
_MOST_REMEMBERED = 1000  # fragments whose metadata a process keeps, of up to 30 kB each
# GPS time is a float64, and is kept exactly: its lower and upper 32 bits take a row each.
_TIME_ROWS = "gps_time_low", "gps_time_high"

Box = tuple[float, ...]  # xmin, ymin, zmin, xmax, ymax, zmax
BoxTest = Callable[[np.ndarray], np.ndarray]  # which of (n, 6) boxes are wanted
Choice = Callable[[int], np.ndarray]  # the indices that are kept of so many points
Window = Callable[[Raster], tuple[int, int, int, int]]  # left, top, right and bottom


@dataclass(frozen=True)
class Fragment:
    path: str
    box: Box
    count: int  # points, or cells with data
    source: str  # the same for all fragments of one file
    is_raster: bool = False
    usable: bool = True  # False when all its points are withheld or noise

    @property
    def tile(self) -> str:
        return self.path.split("/")[-2]

    @property
    def bounds(self) -> Bounds:
        return Bounds(*self.box[:2], *self.box[3:5])

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Fragment":
        return replace(cls(**stored), box=tuple(stored["box"]))


def write_points(workspace: Workspace, path: str, points: Points, source: str, step: float = MILLIMETRE) -> Fragment:
    """Store points as rows of integers. Points that follow each other should lie together."""
    from coastgrid.store.quantising import quantise, run_boxes

    xyz = np.ascontiguousarray(points.xyz)
    rows = _as_rows(points.attributes)
    names = sorted(rows)
    length = min(len(points), _CHUNK_POINTS)
    boxes = run_boxes(xyz, length)
    low = boxes[:, :3].min(axis=0)
    high = boxes[:, 3:].max(axis=0)
    # A wild point must not overflow the integers; it coarsens its own fragment instead.
    steps = step * np.maximum(1, np.ceil((high - low) / step / 2e9))
    # Whole steps from the CRS origin, so that a point's value does not depend on its tile.
    origin = np.rint(low / steps)
    boxes = np.rint(boxes / np.tile(steps, 2)) * np.tile(steps, 2)
    table = np.empty((3 + len(names), length), np.int32)

    def chunk(start: int) -> np.ndarray:
        count = min(length, len(points) - start)
        quantise(xyz[start : start + length], origin, steps, table)
        for row, name in enumerate(names, 3):
            table[row, :count] = rows[name][start : start + count]
        table[:, count:] = 0
        return table

    described = {"rows": ["x", "y", "z", *names], "origin": origin.tolist(), "step": steps.tolist()}
    described["boxes"] = boxes.tolist()
    shard = len(table), length * len(boxes)
    declare_array(workspace, path, (len(table), len(points)), table.dtype, described, table.shape, shard)
    workspace.write(f"{path}/c/0/0", shards.packed_shard(map(chunk, range(0, len(points), length))))
    box = *boxes[:, :3].min(axis=0).tolist(), *boxes[:, 3:].max(axis=0).tolist()
    usable = ((points.attribute("withheld") == 0) & ~points.in_classes(*NOISE)).any()
    return Fragment(path, box, len(points), source, usable=bool(usable))


def read_points(
    workspace: Workspace, fragment: Fragment, wanted: BoxTest | None = None, chosen: Choice | None = None
) -> Iterator[Points]:
    """The chunks of a fragment whose boxes are wanted, and of each the points that are chosen."""
    from coastgrid.store.quantising import restore

    metadata = _metadata_of(workspace, fragment)
    described = metadata["attributes"]
    shape = metadata["codecs"][0]["configuration"]["chunk_shape"]
    boxes = np.array(described["boxes"], float)
    origin = np.array(described["origin"], float)
    steps = np.array(described["step"], float)
    numbers = np.flatnonzero(wanted(boxes)).tolist() if wanted else range(len(boxes))
    tables = (
        table[:, : min(shape[1], fragment.count - number * shape[1])]
        for number, table in _chunks(workspace, fragment, len(boxes), numbers, "i4", shape)
    )
    for table in _in_batches(each.take(chosen(each.shape[1]), axis=1) for each in tables) if chosen else tables:
        rows = dict(zip(described["rows"][3:], table[3:], strict=True))
        yield Points(restore(table[0], table[1], table[2], origin, steps), _as_attributes(rows))


def _in_batches(tables: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Thinned chunks, joined until they are as large as a whole one. Each piece has a fixed cost to its reader."""
    batch: list[np.ndarray] = []
    for table in tables:
        batch.append(table)
        if sum(each.shape[1] for each in batch) >= _CHUNK_POINTS:
            yield np.hstack(batch)
            batch = []
    if batch:
        yield np.hstack(batch)


def attribute_names(workspace: Workspace, fragment: Fragment) -> set[str]:
    """The attributes that a fragment's points have, without reading them."""
    if fragment.is_raster:
        return set()
    rows = _metadata_of(workspace, fragment)["attributes"]["rows"][3:]
    return {"gps_time" if name in _TIME_ROWS else name for name in rows}


def _as_rows(attributes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    rows = dict(attributes)
    if "gps_time" in rows:
        halves = np.ascontiguousarray(rows.pop("gps_time"), "<f8").view("<i4").reshape(-1, 2)
        rows.update(zip(_TIME_ROWS, halves.T, strict=True))
    return rows


def _as_attributes(rows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    attributes: dict[str, np.ndarray] = {
        name: row.astype(ATTRIBUTES[name]) for name, row in rows.items() if name not in _TIME_ROWS
    }
    if _TIME_ROWS[0] in rows:
        low, high = (rows[name].view("<u4") for name in _TIME_ROWS)
        attributes["gps_time"] = (high.astype("<u8") << np.uint64(32) | low).view("<f8")
    return attributes


def write_raster(workspace: Workspace, path: str, raster: Raster, bounds: Bounds, source: str) -> Fragment:
    """`bounds` are in the project's CRS, which the raster need not be in."""
    heights = raster.heights
    chunk = [min(side, _CHUNK_CELLS) for side in heights.shape]
    whole = np.pad(
        heights, [(0, -side % each) for side, each in zip(heights.shape, chunk, strict=True)], constant_values=np.nan
    )
    described = {"affine": list(raster.affine)[:6], "crs": raster.crs}
    declare_array(workspace, path, heights.shape, heights.dtype, described, chunk, whole.shape, np.nan)
    parts = (
        part for band in np.split(whole, len(whole) // chunk[0]) for part in np.hsplit(band, band.shape[1] // chunk[1])
    )
    workspace.write(f"{path}/c/0/0", shards.packed_shard(None if np.isnan(part).all() else part for part in parts))
    box = *bounds[:2], float(np.nanmin(heights)), *bounds[2:], float(np.nanmax(heights))
    return Fragment(path, box, int(np.count_nonzero(np.isfinite(heights))), source, is_raster=True)


def read_raster(workspace: Workspace, fragment: Fragment, window: Window | None = None) -> Raster:
    """`window` is given the raster without its heights, and chooses the part to read."""
    metadata = _metadata_of(workspace, fragment)
    height, width = metadata["shape"]
    high, wide = metadata["codecs"][0]["configuration"]["chunk_shape"]
    grid = Raster(np.empty((0, 0)), Affine(*metadata["attributes"]["affine"]), metadata["attributes"]["crs"])
    left, top, right, bottom = np.clip(
        window(grid) if window else (0, 0, width, height), 0, (width, height) * 2
    ).tolist()
    rows = range(top // high, -(-bottom // high))
    columns = range(left // wide, -(-right // wide))
    heights = np.full((bottom - top, right - left), np.nan, np.float32)
    across = -(-width // wide)
    wanted = [row * across + column for row in rows for column in columns]
    count = across * -(-height // high)
    for number, chunk in _chunks(workspace, fragment, count, wanted, "f4", (high, wide)):
        paste(chunk, heights, number // across * high - top, number % across * wide - left)
    return Raster(heights, grid.affine @ Affine.translation(left, top), grid.crs)


def write_table(workspace: Workspace, path: str, table: np.ndarray, columns: str, **attributes: Any) -> None:
    """A plain array of one chunk, such as keypoints."""
    write_array(workspace, path, table, attributes | {"columns": columns})


def read_table(workspace: Workspace, path: str) -> np.ndarray:
    metadata = _metadata(workspace, path)
    name = f"{path}/c/0/0"
    shape = metadata["shape"]
    dtype = metadata["data_type"]
    if not all(shape):
        return np.empty(shape, dtype)
    content = workspace.view(name)
    if content is None:
        raise workspace.damaged(name, "missing")
    return shards.unpacked_chunk(workspace, name, content, dtype, shape)


def _chunks(
    workspace: Workspace, fragment: Fragment, count: int, wanted: Iterable[int], dtype: str, shape: Sequence[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """A fragment never changes: its path holds the key of all that it was made from."""
    name = f"{fragment.path}/c/0/0"
    return shards.read_chunks(workspace, name, count, wanted, dtype, shape, lambda: True, edition=fragment.path)


def _metadata(workspace: Workspace, path: str) -> dict[str, Any]:
    name = f"{path}/zarr.json"
    metadata = workspace.read_json(name)
    if metadata is None:
        raise workspace.damaged(name, "missing")
    return metadata


_remembered_metadata = lru_cache(_MOST_REMEMBERED)(_metadata)


def _metadata_of(workspace: Workspace, fragment: Fragment) -> dict[str, Any]:
    """A fragment never changes, and its neighbours read it too, so a server is asked only once."""
    return (_metadata if workspace.is_local else _remembered_metadata)(workspace, fragment.path)


def write_groups(workspace: Workspace, paths: list[str], crs: str | None = None, georeferenced: bool = True) -> None:
    """Make the folders above one epoch's arrays Zarr groups, so that any Zarr reader can walk the store.

    The root states the project's `crs`. So does the epoch's group, unless the epoch lies in a frame of its own.
    """
    groups = {path.rsplit("/", depth)[0] for path in paths for depth in range(1, path.count("/") + 1)}
    document = {"zarr_format": 3, "node_type": "group", "attributes": {"coastgrid_format": FORMAT}}
    listed = workspace.entries(paths[0].rsplit("/", 2)[0]) if paths else {}
    present = {name for name, entry in listed.items() if entry.size == len(json.dumps(document))}
    documents = dict.fromkeys(sorted({f"{group}/zarr.json" for group in groups} - present), document)
    if crs and paths:
        root, label = paths[0].split("/")[:2]
        located = {"coastgrid_format": FORMAT} | cf.zarr_attributes(crs)
        unlocated = {"coastgrid_format": FORMAT, "georeferenced": False}
        documents[f"{root}/zarr.json"] = document | {"attributes": located}
        documents[f"{root}/{label}/zarr.json"] = document | {"attributes": located if georeferenced else unlocated}
    with journal.noting(workspace.address):  # they belong to no one task
        workspace.each(lambda name: workspace.write_json(name, documents[name]), list(documents))

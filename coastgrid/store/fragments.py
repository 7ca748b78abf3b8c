"""`tiles.zarr`: surveys as ingested.

A file spans many tiles and a tile draws on many files. So that each array has one writer, a tile
is a group of fragments: one for every piece of a file that reaches it.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import zarr
from affine import Affine
from zarr.codecs import BloscCodec, Crc32cCodec

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import ATTRIBUTES, NOISE, Points
from coastgrid.geometry.raster import Raster
from coastgrid.store import journal
from coastgrid.store.workspace import Workspace
from coastgrid.version import FORMAT

NAME = "tiles.zarr"
MILLIMETRE = 0.001
_CHUNK_POINTS = 1 << 17
_CODECS = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()

Box = tuple[float, ...]  # xmin, ymin, zmin, xmax, ymax, zmax
BoxTest = Callable[[np.ndarray], np.ndarray]  # which of (n, 6) boxes are wanted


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
    names = sorted(points.attributes)
    table = np.empty((3 + len(names), len(points)), np.int32)
    starts = np.arange(0, len(points), _CHUNK_POINTS)
    origin, steps, boxes = [], [], np.empty((len(starts), 6))
    for axis in range(3):
        values = points.xyz[:, axis]
        # A wild point must not overflow the integers; it coarsens its own fragment instead.
        steps.append(step * max(1, np.ceil(np.ptp(values) / step / 2e9)))
        # Whole steps from the CRS origin, so that a point's value does not depend on its tile.
        whole = np.rint(values / steps[axis])
        origin.append(float(whole.min()))
        np.subtract(whole, origin[axis], out=table[axis], casting="unsafe")
        for column, extreme in (axis, np.minimum), (axis + 3, np.maximum):
            boxes[:, column] = (extreme.reduceat(table[axis], starts) + origin[axis]) * steps[axis]
    for row, name in enumerate(names, 3):
        table[row] = points.attributes[name]
    chunk = min(len(points), _CHUNK_POINTS)
    described = {"rows": ["x", "y", "z", *names], "origin": origin, "step": steps, "boxes": boxes.tolist()}
    _write(workspace, path, table, described, chunks=(len(table), chunk), shards=(len(table), chunk * len(starts)))
    box = *boxes[:, :3].min(axis=0).tolist(), *boxes[:, 3:].max(axis=0).tolist()
    usable = ((points.attribute("withheld") == 0) & ~points.in_classes(*NOISE)).any()
    return Fragment(path, box, len(points), source, usable=bool(usable))


def read_points(workspace: Workspace, fragment: Fragment, wanted: BoxTest | None = None) -> Iterator[Points]:
    """The chunks of a fragment whose boxes are wanted."""
    array = open_array(workspace, fragment.path)
    described: Any = array.metadata.attributes
    boxes, chunk = np.array(described["boxes"]), array.chunks[1]
    for index in np.flatnonzero(wanted(boxes)) if wanted else range(len(boxes)):
        with workspace.decoding(fragment.path):
            table = np.asarray(array[:, index * chunk : (index + 1) * chunk])
        xyz = np.empty((table.shape[1], 3))
        for axis in range(3):
            np.multiply(table[axis] + described["origin"][axis], described["step"][axis], out=xyz[:, axis])
        rows = zip(described["rows"][3:], table[3:], strict=True)
        yield Points(xyz, {name: values.astype(ATTRIBUTES[name]) for name, values in rows})


def write_raster(workspace: Workspace, path: str, raster: Raster, bounds: Bounds, source: str) -> Fragment:
    """`bounds` are in the project's CRS, which the raster need not be in."""
    heights = raster.heights
    _write(workspace, path, heights, {"affine": list(raster.affine)[:6], "crs": raster.crs}, fill_value=np.nan)
    box = *bounds[:2], float(np.nanmin(heights)), *bounds[2:], float(np.nanmax(heights))
    return Fragment(path, box, int(np.isfinite(heights).sum()), source, is_raster=True)


def read_raster(workspace: Workspace, fragment: Fragment) -> Raster:
    array = open_array(workspace, fragment.path)
    described: Any = array.metadata.attributes
    with workspace.decoding(fragment.path):
        return Raster(np.asarray(array[:]), Affine(*described["affine"]), described["crs"])


def write_table(workspace: Workspace, path: str, table: np.ndarray, columns: str) -> None:
    """A plain array, such as keypoints."""
    _write(workspace, path, table, {"columns": columns})


def open_array(workspace: Workspace, path: str) -> zarr.Array:
    with workspace.decoding(path):
        return zarr.open_array(workspace.zarr(path, required=True), zarr_format=3, mode="r")


def _write(workspace: Workspace, path: str, values: np.ndarray, attributes: dict[str, Any], **layout: Any) -> None:
    layout = {"chunks": tuple(max(1, side) for side in values.shape)} | layout
    array = workspace.declare(
        path, shape=values.shape, dtype=values.dtype, compressors=_CODECS, attributes=attributes, **layout
    )
    array.with_config({"write_empty_chunks": True})[...] = values


def write_groups(workspace: Workspace, paths: list[str]) -> None:
    """Make the folders above these arrays Zarr groups, so that any Zarr reader can walk the store."""
    groups = {path.rsplit("/", depth)[0] for path in paths for depth in range(1, path.count("/") + 1)}
    document = {"zarr_format": 3, "node_type": "group", "attributes": {"coastgrid_format": FORMAT}}
    listed = workspace.entries(paths[0].rsplit("/", 2)[0]) if paths else {}
    present = {name for name, entry in listed.items() if entry.size == len(json.dumps(document))}
    absent = sorted({f"{group}/zarr.json" for group in groups} - present)
    with journal.noting(workspace.address):  # they belong to no one task
        workspace.each(lambda name: workspace.write_json(name, document), absent)

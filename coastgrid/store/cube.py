"""`cube.zarr`: the layers of every epoch on one grid. A shard is one tile of one epoch."""

import re
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from coastgrid.cover.colour import Colour
from coastgrid.cover.kinds import NAMES
from coastgrid.errors import InputError, StoreError
from coastgrid.geometry import cf
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.dates import time_of
from coastgrid.geometry.grid import Grid, paste
from coastgrid.geometry.tiles import Tile
from coastgrid.store import shards
from coastgrid.store.layout import Layout
from coastgrid.store.metadata import declare_array, write_array
from coastgrid.store.records import key_of
from coastgrid.store.workspace import Workspace
from coastgrid.version import FORMAT

NAME = "cube.zarr"
COORDINATES = "time", "x", "y", "spatial_ref"
_DIMENSIONS = "time", "y", "x"
Place = tuple[int, int]
_SECONDS_TRUSTED = 1.0  # between checks in the course of one question, where each costs a request to a server


class Layer(NamedTuple):
    dtype: str
    fill: float
    units: str
    meaning: str
    flags: tuple[str, ...] = ()  # of a layer of codes: what 0, 1, 2... stand for

    @property
    def attributes(self) -> dict[str, Any]:
        """As the CF conventions name them."""
        described: dict[str, Any] = {"units": self.units, "long_name": self.meaning}
        if self.flags:
            described |= {"flag_values": list(range(len(self.flags))), "flag_meanings": " ".join(self.flags)}
        return described


LAYERS = {
    "elevation": Layer("float32", np.nan, "m", "height in the frame of the reference epoch"),
    "sigma": Layer("float32", np.nan, "m", "standard deviation of elevation"),
    "dh": Layer("float32", np.nan, "m", "this epoch minus the one before"),
    "lod": Layer("float32", np.nan, "m", "95% level of detection of dh"),
    "count": Layer("uint16", 0, "1", "points in the cell; 0 where a gap was filled"),
    "stable": Layer("uint8", 0, "1", "1 where this epoch shows stable ground"),
    "significant": Layer("int8", 0, "1", "1 for gain and -1 for loss beyond lod"),
    "cover": Layer("uint8", 0, "1", "what the cell shows", NAMES),
    "delivered_cover": Layer("uint8", 0, "1", "cover by the survey's classes and the user's polygons", NAMES),
    "colour": Layer("uint8", 0, "1", "kind of colour", tuple(kind.name.lower() for kind in Colour)),
    "water_level": Layer("float32", np.nan, "m", "height of water that was classified or stated"),
    "survey_date": Layer("float32", np.nan, "days since 1970-01-01", "date of the cell, if not that of its epoch"),
}


class ShardIndex(NamedTuple):
    layer: str
    time: int
    down: int  # tiles from the north-western one
    across: int


def shard_index(name: str) -> ShardIndex | None:
    """None if the file is no shard."""
    found = re.fullmatch(rf"{re.escape(NAME)}/(\w+)/c/(\d+)/(\d+)/(\d+)", name)
    return ShardIndex(found[1], int(found[2]), int(found[3]), int(found[4])) if found else None


def stored_shards(workspace: Workspace, layers: Iterable[str]) -> set[str]:
    return {name for layer in layers for name in workspace.names(f"{NAME}/{layer}/c") if shard_index(name)}


class Cube:
    """Direct access to the layers, without Dask. It can be sent to workers."""

    name = NAME

    def __init__(
        self, workspace: Workspace, layout: Layout, finished: bool = False, edition: str | None = None
    ) -> None:
        self.workspace = workspace
        self.layout = layout
        self.finished = finished
        self.edition = edition  # of the store when the cube was opened
        self._checked = time.monotonic()
        # Names the shard indexes that this reader remembers. It fails if the cube changes, so they cannot go stale.
        self._reading = uuid.uuid4().hex if finished and edition else None

    def __reduce__(self) -> tuple[type, tuple[Workspace, Layout, bool, str | None]]:
        return type(self), (self.workspace, self.layout, self.finished, self.edition)

    @classmethod
    def open(cls, workspace: Workspace) -> Self:
        """The finished cube. Reading it fails once a run has begun to change it."""
        edition = _edition(workspace)
        state = read_state(workspace)
        if not state.get("finished"):
            raise InputError(f"{workspace.address} has no finished cube. Run the same `coastgrid run` again.")
        cube = cls(workspace, Layout.from_json(state["layout"]), finished=True, edition=edition)
        cube.state = state
        return cube

    def has_changed(self) -> bool:
        """Whether the store now holds another cube than the one that was opened, or an unfinished one."""
        return self.edition is not None and _edition(self.workspace) != self.edition

    def check_in_place(self) -> None:
        """Refuse to go on if its shards have moved. Epochs that were added at the end move none."""
        if self._is_due() and self.has_changed():
            now = Cube.open(self.workspace).layout
            if replace(now, labels=now.labels[: len(self.layout.labels)]) != self.layout:
                raise self._changed()

    @classmethod
    def create(cls, workspace: Workspace, layout: Layout) -> "Cube":
        """Write the metadata and coordinates, marked unfinished. Shards that exist are kept."""
        cube = cls(workspace, layout)
        cube.mark_unfinished()
        cube.declare_arrays(LAYERS)
        return cube

    def declare_arrays(self, layers: Iterable[str]) -> None:
        """Write the coordinates, and the metadata of these layers."""
        layout = self.layout
        days = np.array([time_of(label) for label in layout.labels], "datetime64[D]").astype(np.int64)
        self._coordinate("time", days, units="days since 1970-01-01", calendar="proleptic_gregorian")
        for axis, values in zip("xy", self.cell_centres(), strict=True):
            self._coordinate(axis, values, units="m", axis=axis.upper(), standard_name=f"projection_{axis}_coordinate")
        declare_array(self.workspace, f"{self.name}/spatial_ref", (), "int8", cf.grid_mapping(layout.crs), ())
        shape = len(days), *layout.grid.shape
        chunk = 1, *layout.chunk
        shard = 1, *layout.tile_grid(Tile(0, 0)).shape
        for name in layers:
            layer = LAYERS[name]
            described = layer.attributes | {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref"}
            path = f"{self.name}/{name}"
            declare_array(self.workspace, path, shape, layer.dtype, described, chunk, shard, layer.fill, _DIMENSIONS)

    def cell_centres(self) -> tuple[np.ndarray, np.ndarray]:
        return self.layout.grid.x, self.layout.grid.y

    def mark_unfinished(self) -> None:
        self._write_state({"finished": False})

    def finish(self, tiles: dict[str, list[Tile]], bounds: Bounds, **facts: Any) -> None:
        """Declare the cube whole. `tiles` are those with data, by epoch; `bounds` enclose the data."""
        self._write_state({"finished": True, "tiles": tiles, "bounds": bounds, **facts})

    @cached_property
    def state(self) -> dict[str, Any]:
        """All that `finish` was told."""
        return read_state(self.workspace)

    @cached_property
    def tiles(self) -> dict[str, frozenset[Tile]]:
        return {label: frozenset(Tile(*tile) for tile in tiles) for label, tiles in self.state["tiles"].items()}

    @property
    def has_cover(self) -> bool:
        """False for a cube of format 1, all of whose cells are `unknown` until its next run."""
        return "cover" in self.state

    @property
    def bounds(self) -> Bounds:
        return Bounds(*self.state["bounds"])

    def read(self, layer: str, label: str, window: Grid) -> np.ndarray:
        """One layer of one epoch. What lies outside the cube is no data."""
        values = np.full(window.shape, LAYERS[layer].fill, LAYERS[layer].dtype)
        grid = self.layout.grid
        high, wide = self.layout.chunk
        self.layout.index(label)
        inside = grid.overlap(window)
        if inside:
            rows, columns = grid.slices(inside)
            wanted = product(
                range(rows.start // high, -(-rows.stop // high)), range(columns.start // wide, -(-columns.stop // wide))
            )
            for (down, across), chunk in self.chunks(layer, label, wanted):
                top = down * high - (grid.north - window.north)
                paste(chunk, values, top, across * wide - (window.west - grid.west))
        return values

    def chunks(self, layer: str, label: str, wanted: Iterable[Place]) -> Iterator[tuple[Place, np.ndarray]]:
        """Those that have data. Places count chunks down and across the cube."""
        rows, columns = self.layout.chunks_in_tile
        by_shard: dict[Place, dict[int, Place]] = {}
        for down, across in wanted:
            by_shard.setdefault((down // rows, across // columns), {})[down % rows * columns + across % columns] = (
                down,
                across,
            )
        for (down, across), places in by_shard.items():
            tile = Tile(self.layout.corner.column + across, self.layout.corner.row - down)
            name = self.shard_name(layer, label, tile)
            required = partial(self._must_have, layer, label, tile)
            form = LAYERS[layer].dtype, self.layout.chunk
            found = shards.read_chunks(self.workspace, name, rows * columns, places, *form, required, self._reading)
            for number, chunk in found:
                yield places[number], chunk
        self._check_unchanged()

    def write(self, layer: str, label: str, tile: Tile, values: np.ndarray) -> None:
        """A whole shard at once: two writers of one shard would lose data."""
        rows, columns = self.layout.chunks_in_tile
        high, wide = self.layout.chunk
        blocks = np.asarray(values, LAYERS[layer].dtype).reshape(rows, high, columns, wide).swapaxes(1, 2)
        content = shards.packed_shard(None if _is_empty(chunk, layer) else chunk for row in blocks for chunk in row)
        if content is None and layer == "cover":
            content = shards.empty_shard(rows * columns)  # so that a lost shard can be told from it
        if content is None:
            self.workspace.delete(self.shard_name(layer, label, tile))
        else:
            self.workspace.write(self.shard_name(layer, label, tile), content)

    def shard_name(self, layer: str, label: str, tile: Tile) -> str:
        corner = self.layout.corner
        return f"{self.name}/{layer}/c/{self.layout.index(label)}/{corner.row - tile.row}/{tile.column - corner.column}"

    def shards_except(self, layers: Sequence[str], kept: Sequence[tuple[str, Tile]]) -> set[str]:
        """The stored shards of these layers that belong to no (epoch, tile) in `kept`."""
        stored = stored_shards(self.workspace, layers)
        return stored - {self.shard_name(layer, *place) for layer in layers for place in kept}

    def _check_unchanged(self) -> None:
        if self._is_due() and self.has_changed():
            raise self._changed()

    def _is_due(self) -> bool:
        if not self.workspace.is_local and time.monotonic() - self._checked < _SECONDS_TRUSTED:
            return False
        self._checked = time.monotonic()
        return True

    def _changed(self) -> StoreError:
        return StoreError(f"A run has changed {self.workspace.address} since this reading began. Ask again.")

    def _must_have(self, layer: str, label: str, tile: Tile) -> bool:
        """A lost shard of heights would otherwise read as sea, and one of cover would let the sea count."""
        self._check_unchanged()
        is_needed = layer in ("elevation", "sigma") or (layer == "cover" and self.finished and self.has_cover)
        return self.finished and is_needed and tile in self.tiles.get(label, ())

    def _coordinate(self, name: str, values: np.ndarray, **attributes: Any) -> None:
        write_array(self.workspace, f"{self.name}/{name}", values, attributes, [name])

    def _write_state(self, state: dict[str, Any]) -> None:
        # Plain xarray finds its variables in the consolidated metadata, so an unfinished cube shows none.
        members = [*LAYERS, *COORDINATES] if state["finished"] else []
        metadata = {name: self.workspace.read_json(f"{NAME}/{name}/zarr.json") for name in members}
        if state["finished"]:
            self.workspace.write_json("cube.json", state | {"layout": self.layout.to_json()})
        attributes = {"Conventions": "CF-1.10", "coastgrid_format": FORMAT, "epochs": list(self.layout.labels)}
        attributes["cube_key"] = state.get("key")
        group = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": attributes | {"status": "finished" if state["finished"] else "unfinished"},
            "consolidated_metadata": consolidated(metadata),
        }
        self.workspace.write_json(f"{NAME}/zarr.json", group)
        self.__dict__.pop("state", None)


def _is_empty(chunk: np.ndarray, layer: str) -> bool:
    """The first cell mostly settles it."""
    if LAYERS[layer].fill:
        return bool(np.isnan(chunk[0, 0]) and np.isnan(chunk).all())
    return not (chunk[0, 0] or chunk.any())


def _edition(workspace: Workspace) -> str:
    """The root's metadata holds the status and the key, so it changes whenever the cube does."""
    return key_of(workspace.read(f"{NAME}/zarr.json"))


def read_state(workspace: Workspace) -> dict[str, Any]:
    """What was said when the cube was last finished, and whether it still is."""
    group = workspace.read_json(f"{NAME}/zarr.json") or {"attributes": {}}
    state = workspace.read_json("cube.json") or {}
    return state | {"finished": bool(state) and group["attributes"].get("status") == "finished"}


def withdraw(workspace: Workspace) -> None:
    """Mark the cube unfinished, if there is one. Call this before changing what it was made from."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": {"coastgrid_format": FORMAT, "status": "unfinished"}}
    if workspace.view(f"{NAME}/zarr.json") is not None:
        workspace.write_json(f"{NAME}/zarr.json", group | {"consolidated_metadata": consolidated({})})


def consolidated(metadata: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "inline", "must_understand": False, "metadata": metadata}

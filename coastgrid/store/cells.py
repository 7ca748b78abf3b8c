"""Scattered cells of the cube, read straight from the shards.

Zarr spends about a millisecond on each chunk, which is most of a point's time series.
"""

from collections.abc import Sequence
from typing import Any

import google_crc32c
import numcodecs.blosc
import numpy as np

from coastgrid.store.cube import LAYERS, NAME, Cube

_ABSENT = 2**64 - 1  # the offset, in a shard's index, of a chunk without data


def read_cells(cube: Cube, layer: str, labels: Sequence[str], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Values as [epoch, cell], for rows and columns of the cube's grid. What lies outside is no data."""
    values = np.full((len(labels), len(rows)), LAYERS[layer].fill, LAYERS[layer].dtype)
    array, (height, width) = cube.array(layer), cube.layout.grid.shape
    inside = np.flatnonzero((rows >= 0) & (rows < height) & (columns >= 0) & (columns < width))
    if not len(inside):
        return values
    _, high, wide = array.chunks
    keys = rows[inside] // high * (width // wide) + columns[inside] // wide
    order = np.argsort(keys, kind="stable")
    groups = np.split(inside[order], np.flatnonzero(np.diff(keys[order])) + 1)
    shards = _Shards(cube, layer)

    def fill(epoch: int, group: np.ndarray) -> None:
        chunk = shards.chunk(labels[epoch], int(rows[group[0]]), int(columns[group[0]]))
        if chunk is not None:
            values[epoch, group] = chunk[rows[group] % high, columns[group] % wide]

    jobs = [(epoch, group) for epoch in range(len(labels)) for group in groups]
    cube.workspace.each(lambda job: fill(*job), jobs)
    return values


class _Shards:
    """Zarr's sharding format, with the codecs that `Cube.create` declares."""

    def __init__(self, cube: Cube, layer: str) -> None:
        array = cube.array(layer)
        self._cube, self._layer = cube, layer
        self._shard, self._chunk = (array.shards or array.chunks)[1:], array.chunks[1:]
        self._counts = self._shard[0] // self._chunk[0], self._shard[1] // self._chunk[1]
        self._indices: dict[str, np.ndarray | None] = {}

    def chunk(self, label: str, row: int, column: int) -> np.ndarray | None:
        """The chunk that holds a cell, if it has data."""
        (down, row), (across, column) = divmod(row, self._shard[0]), divmod(column, self._shard[1])
        name = f"{NAME}/{self._layer}/c/{self._cube.layout.index(label)}/{down}/{across}"
        if name not in self._indices:
            self._indices[name] = self._index(name)
        if (index := self._indices[name]) is None:
            return None
        start, length = index[row // self._chunk[0], column // self._chunk[1]].tolist()
        if start == _ABSENT:
            return None
        packed = self._checked(name, self._cube.workspace.view(name, (start, start + length)))
        dtype = np.dtype(LAYERS[self._layer].dtype).newbyteorder("<")
        return np.frombuffer(numcodecs.blosc.decompress(packed), dtype).reshape(self._chunk)

    def _index(self, name: str) -> np.ndarray | None:
        size = 16 * self._counts[0] * self._counts[1] + 4
        if (tail := self._cube.workspace.view(name, {"suffix": size})) is None:
            if self._cube.needs(name):
                raise self._cube.workspace.damaged(name, "missing")
            return None
        return np.frombuffer(self._checked(name, tail), "<u8").reshape(*self._counts, 2)

    def _checked(self, name: str, view: Any) -> bytes:
        content = bytes(view or b"")
        body = content[:-4]
        if not body or google_crc32c.value(body) != int.from_bytes(content[-4:], "little"):
            raise self._cube.workspace.damaged(name)
        return body

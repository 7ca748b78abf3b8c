"""Windows on the lattice of square cells whose edges are multiples of the resolution."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from affine import Affine

from coastgrid.geometry.bounds import Bounds

_SLACK = 1e-6  # of a cell: 0.3 / 0.1 must count as 3


@dataclass(frozen=True, order=True)
class Grid:
    """A north-up window. Arrays on it are indexed [row, column], with row 0 in the north.

    `west` and `north` count cells from the CRS origin, so any two windows share cells exactly.
    """

    resolution: float
    west: int
    north: int
    width: int
    height: int

    @classmethod
    def covering(cls, bounds: Bounds, resolution: float) -> "Grid":
        west, south = (math.floor(edge / resolution + _SLACK) for edge in bounds[:2])
        east, north = (math.ceil(edge / resolution - _SLACK) for edge in bounds[2:])
        north = max(north, south + 1)
        return cls(resolution, west, north, max(east - west, 1), north - south)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def bounds(self) -> Bounds:
        edges = self.west, self.north - self.height, self.west + self.width, self.north
        return Bounds(*(edge * self.resolution for edge in edges))

    @property
    def x(self) -> np.ndarray:
        """Cell centres, west to east."""
        return (self.west + np.arange(self.width) + 0.5) * self.resolution

    @property
    def y(self) -> np.ndarray:
        """Cell centres, north to south."""
        return (self.north - np.arange(self.height) - 0.5) * self.resolution

    @property
    def affine(self) -> Affine:
        return Affine(self.resolution, 0, self.bounds.xmin, 0, -self.resolution, self.bounds.ymax)

    def cell_of(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of each place. They may lie outside the window."""
        rows = self.north - 1 - np.floor(np.asarray(y) / self.resolution).astype(np.int64)
        return rows, np.floor(np.asarray(x) / self.resolution).astype(np.int64) - self.west

    def padded(self, cells: int) -> "Grid":
        grown = self.width + 2 * cells, self.height + 2 * cells
        return Grid(self.resolution, self.west - cells, self.north + cells, *grown)

    def around(self, rows: np.ndarray, columns: np.ndarray) -> "Grid":
        """The smallest window that holds these cells of this one."""
        size = int(np.ptp(columns)) + 1, int(np.ptp(rows)) + 1
        return Grid(self.resolution, self.west + int(columns.min()), self.north - int(rows.min()), *size)

    def overlap(self, other: "Grid") -> "Grid | None":
        west = max(self.west, other.west)
        north = min(self.north, other.north)
        east = min(self.west + self.width, other.west + other.width)
        south = max(self.north - self.height, other.north - other.height)
        return Grid(self.resolution, west, north, east - west, north - south) if west < east and south < north else None

    def slices(self, inner: "Grid") -> tuple[slice, slice]:
        """Where a window that lies inside this one is found in this one's arrays."""
        row = self.north - inner.north
        column = inner.west - self.west
        return slice(row, row + inner.height), slice(column, column + inner.width)

    def thinned(self, step: int) -> "Grid":
        """The cells, `step` times as wide, whose south-west corner lies in this window."""
        west = math.ceil(self.west / step)
        east = math.ceil((self.west + self.width) / step)
        south = math.ceil((self.north - self.height) / step)
        north = math.ceil(self.north / step)
        return Grid(self.resolution * step, west, north, east - west, north - south)

    def thin(self, values: np.ndarray, step: int) -> np.ndarray:
        """Of the values on this window, those in the south-west corners of the cells of `thinned`."""
        return values[(self.north - 1) % step :: step, -self.west % step :: step]

    def refined(self, step: int) -> "Grid":
        """The same ground, with `step` cells along each side of a present one."""
        return Grid(self.resolution / step, self.west * step, self.north * step, self.width * step, self.height * step)

    def squares(self, side: int) -> Iterator["Grid"]:
        """The squares of `side` cells, counted from the CRS origin, that this window reaches."""
        for column in range(self.west // side, math.ceil((self.west + self.width) / side)):
            for row in range((self.north - self.height) // side, math.ceil(self.north / side)):
                yield Grid(self.resolution, column * side, (row + 1) * side, side, side)

    def blocks(self, rows: int, columns: int) -> Iterator["Grid"]:
        """This window cut into pieces of at most the given size."""
        for row in range(0, self.height, rows):
            for column in range(0, self.width, columns):
                width = min(columns, self.width - column)
                height = min(rows, self.height - row)
                yield replace(self, west=self.west + column, north=self.north - row, width=width, height=height)


def paste(piece: np.ndarray, window: np.ndarray, row: int, column: int) -> None:
    """Copies what the window reaches of a piece, whose first cell lies at that row and column of the window."""
    source = piece[max(-row, 0) :, max(-column, 0) :]
    target = window[max(row, 0) :, max(column, 0) :][: source.shape[0], : source.shape[1]]
    target[:] = source[: target.shape[0], : target.shape[1]]

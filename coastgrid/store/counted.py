"""The cube as a question sees it: without the heights of cells whose cover does not count."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from coastgrid.cover.kinds import ALL, Cover, bits_of, is_among
from coastgrid.cover.sums import EpochCells
from coastgrid.geometry.compiled import kernel
from coastgrid.geometry.grid import Grid
from coastgrid.store.cube import Cube, Place


class CountedCube(Cube):
    """`elevation` reads as NaN wherever that epoch's cover is not among `covers`. Other layers read as stored."""

    def __init__(self, whole: Cube, covers: frozenset[Cover]) -> None:
        super().__init__(whole.workspace, whole.layout, whole.finished, whole.edition)
        self.whole = whole
        self.covers = covers
        if "state" in vars(whole):
            self.state = whole.state

    def __reduce__(self) -> Any:
        return CountedCube, (self.whole, self.covers)

    def read(self, layer: str, label: str, window: Grid) -> np.ndarray:
        values = self.whole.read(layer, label, window)
        if layer == "elevation":
            _blank(values.reshape(-1), self.whole.read("cover", label, window).ravel(), bits_of(self.covers))
        return values

    def chunks(self, layer: str, label: str, wanted: Iterable[Place]) -> Iterator[tuple[Place, np.ndarray]]:
        places = list(wanted)
        codes = dict(self.whole.chunks("cover", label, places)) if layer == "elevation" else None
        for place, chunk in self.whole.chunks(layer, label, places):
            if codes is not None:
                chunk[~is_among(codes.get(place, np.zeros(chunk.shape, np.uint8)), self.covers)] = np.nan
            yield place, chunk


@kernel
def _blank(heights: np.ndarray, codes: np.ndarray, counted: int) -> None:
    for cell in range(len(heights)):
        heights[cell] = heights[cell] if counted >> codes[cell] & 1 else np.float32(np.nan)


def counting(cube: Cube, covers: frozenset[Cover]) -> Cube:
    """The cube with the heights of these kinds of cover alone, whatever it counted before."""
    whole = cube.whole if isinstance(cube, CountedCube) else cube
    return whole if covers == ALL else CountedCube(whole, covers)


def counted_covers(cube: Cube) -> frozenset[Cover]:
    """The kinds of cover whose heights this cube gives."""
    return cube.covers if isinstance(cube, CountedCube) else ALL


def epoch_cells(cube: Cube, label: str, window: Grid) -> EpochCells:
    """With every height, whatever the cube counts."""
    whole = counting(cube, ALL)
    return EpochCells(*(whole.read(layer, label, window) for layer in ("elevation", "sigma", "cover", "water_level")))

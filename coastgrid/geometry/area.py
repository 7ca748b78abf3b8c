"""An area of interest, and the tiles that it touches."""

import math
from dataclasses import dataclass, field

import shapely

from coastgrid.geometry import limits
from coastgrid.geometry.tiles import Tile, Tiling

_EDGE = 0.001  # metres: a sheet does not touch the tiles that only border on it


@dataclass(frozen=True)
class Area:
    shape: shapely.Geometry  # polygons
    _tiles: dict[Tiling, frozenset[Tile]] = field(default_factory=dict, compare=False)

    def tiles(self, tiling: Tiling) -> frozenset[Tile]:
        if tiling not in self._tiles:
            self._tiles[tiling] = frozenset(self._touched(tiling))
        return self._tiles[tiling]

    def _touched(self, tiling: Tiling) -> list[Tile]:
        """Row by row, since a coast fills next to none of its bounding box."""
        count = self.shape.area / tiling.width / tiling.height + self.shape.length / 2 / max(
            tiling.width, tiling.height
        )
        limits.check(count, limits.TILES, "tiles in its area", "Give a smaller --area or a larger --tile-size.")
        tiles = []
        for polygon in shapely.get_parts(self.shape.buffer(-_EDGE, join_style="mitre")):
            if polygon.is_empty:
                continue
            west, south, east, north = polygon.bounds
            for row in range(math.floor(south / tiling.height), math.floor(north / tiling.height) + 1):
                strip = polygon.intersection(shapely.box(west, row * tiling.height, east, (row + 1) * tiling.height))
                for left, _, right, _ in (part.bounds for part in shapely.get_parts(strip) if part.area):
                    columns = range(math.floor(left / tiling.width), math.floor(right / tiling.width) + 1)
                    tiles += [Tile(column, row) for column in columns]
        return tiles

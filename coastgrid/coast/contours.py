"""Contours that join across tiles. Each runs with the low ground on its right."""

import contourpy
import numpy as np
import shapely

from coastgrid.geometry.grid import Grid

HALO = 3  # cells around a tile: one to reach its neighbour, and all for the slope
_FLATTEST = 1e-4  # metres of rise in a cell: it keeps the error of a position finite on level ground


def trace(elevation: np.ndarray, sigma: np.ndarray | None, tile: Grid, level: float) -> list[shapely.LineString]:
    """The pieces that one tile owns, from arrays with a halo. Their z is the standard error of position."""
    heights = elevation[HALO : 1 - HALO, HALO : 1 - HALO].astype(float)
    if not ((heights > level).any() and (heights <= level).any()):
        return []
    generator = contourpy.contour_generator(z=np.ma.masked_invalid(heights), corner_mask=False, line_type="Separate")
    pieces = []
    for line in generator.lines(level):
        cells = np.asarray(line)[::-1].round(4)  # rounded, so that two tiles agree on the end that they share
        x = (tile.west + 0.5) + cells[:, 0]
        y = (tile.north - 0.5) - cells[:, 1]
        error = np.zeros(len(x)) if sigma is None else _position_error(elevation, sigma, cells + HALO)
        pieces.append(shapely.LineString(np.c_[x, y, error] * tile.resolution))
    return pieces


def join(pieces: list[shapely.LineString]) -> list[shapely.LineString]:
    """Whole lines, the longest first."""
    lines = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(pieces), directed=True))
    return sorted(lines, key=lambda line: (-round(line.length, 6), line.bounds))


def _position_error(elevation: np.ndarray, sigma: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Sigma over slope, in cells. The slope is that of a plane through the 5 x 5 cells around."""
    column, row = np.rint(places).astype(int).T
    down, across = np.mgrid[-2:3, -2:3].reshape(2, -1)
    heights = elevation[row[:, None] + down, column[:, None] + across] - elevation[row, column][:, None]
    design = np.c_[across, down, np.ones(len(down))]
    normal = (np.isfinite(heights) @ (design[:, :, None] * design[:, None, :]).reshape(-1, 9)).reshape(-1, 3, 3)
    plane = np.linalg.solve(normal + 1e-9 * np.eye(3), (np.nan_to_num(heights) @ design)[..., None])[..., 0]
    return sigma[row, column] / np.maximum(np.hypot(plane[:, 0], plane[:, 1]), _FLATTEST)

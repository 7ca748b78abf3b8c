"""Shorelines as contours of the cube."""

from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

from coastgrid.coast.contours import HALO, join, trace
from coastgrid.geometry.grid import Grid
from coastgrid.query.scope import Scope, cells_in, log, times_of
from coastgrid.store.cube import Cube


def shoreline_table(scope: Scope, levels: Mapping[str, float], min_length: float) -> gpd.GeoDataFrame:
    """A row for each line. `sigma_m` is the median standard error of its position."""
    rows = []
    for label, lines in contours(scope, levels).items():
        lines = [line for line in lines if line.length >= min_length]
        if not lines:
            log.warning("Epoch %s has no contour of %g m that is %g m long.", label, levels[label], min_length)
        for line in lines:
            errors = np.quantile(shapely.get_coordinates(line, include_z=True)[:, 2], [0.5, 0.95])
            rows.append((label, times_of([label])[0], levels[label], line.length, *errors, shapely.force_2d(line)))
    table = pd.DataFrame(rows, columns=["epoch", "time", "level_m", "length_m", "sigma_m", "sigma_p95_m", "geometry"])
    return gpd.GeoDataFrame(table, geometry="geometry", crs=scope.crs)


def contours(
    scope: Scope, levels: Mapping[str, float], blur: int = 0, windows: Sequence[Grid] | None = None
) -> dict[str, list[shapely.LineString]]:
    """Joined lines by epoch. `blur` first averages the heights over that many cells to each side."""
    tasks = [
        (window, label, level, blur)
        for label, level in levels.items()
        for window in (scope.windows([label]) if windows is None else windows)
    ]
    pieces: dict[str, list[shapely.LineString]] = {label: [] for label in levels}
    for index, found in enumerate(scope.map("shorelines", _trace, tasks, 2 * cells_in([task[0] for task in tasks]))):
        pieces[tasks[index][1]] += found
    return {label: join(found) for label, found in pieces.items()}


def _trace(cube: Cube, window: Grid, label: str, level: float, blur: int) -> list[shapely.LineString]:
    elevation = cube.read("elevation", label, window.padded(HALO + blur))
    if blur:
        known = np.isfinite(elevation)
        side = 2 * blur + 1
        share = ndimage.uniform_filter(known.astype(float), side)
        total = ndimage.uniform_filter(np.where(known, elevation, 0).astype(float), side)
        elevation = (total / np.where(share > 1 / np.pi, share, np.nan))[blur:-blur, blur:-blur]
        return trace(elevation, None, window, level)
    return trace(elevation, cube.read("sigma", label, window.padded(HALO)), window, level)

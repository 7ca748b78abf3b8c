"""Maps from the cube: an epoch's layers, the change between two, and trends. In memory or as files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from coastgrid.coast.rates import height_trend
from coastgrid.errors import InputError
from coastgrid.geometry import cf
from coastgrid.geometry.grid import Grid
from coastgrid.query.history.pooled import pooled_change
from coastgrid.query.maps.dates import SINCE_LAST, by_dates, since_last
from coastgrid.query.scope import Epoch, Scope, cells_in
from coastgrid.store.cube import LAYERS, Cube, Layer
from coastgrid.timeseries.seasons import decimal_years
from coastgrid.uncertainty.change import significance
from coastgrid.uncertainty.epoch import Z95
from coastgrid.uncertainty.model import level_of_detection
from coastgrid.uncertainty.pooling import require_confidence, score_among

if TYPE_CHECKING:
    import xarray as xr

CHANGE = {
    "dh": Layer("float32", np.nan, "m", "later minus earlier height"),
    "lod": LAYERS["lod"],
    "significant": LAYERS["significant"],
}
TREND = {
    "rate": Layer("float32", np.nan, "m year-1", "weighted linear trend of height"),
    "rate_sigma": Layer("float32", np.nan, "m year-1", "standard error of rate"),
    "epochs": Layer("uint16", 0, "1", "epochs with a height"),
    "largest_change": Layer("float32", np.nan, "m", "largest change from one height to the next"),
    "largest_from": Layer("float32", np.nan, "1", "index of the epoch at which the largest change begins"),
    "largest_to": Layer("float32", np.nan, "1", "index of the epoch at which the largest change ends"),
    "seasonal_amplitude": Layer("float32", np.nan, "m", "half the yearly swing, where the dates can show one"),
}
_MEMORY_BYTES = 2 << 30


@dataclass(frozen=True)
class Map:
    """`compute(cube, window)` gives an array for each of the `variables`, from the data of the `epochs`."""

    variables: dict[str, Layer]
    epochs: tuple[str, ...]
    compute: Callable[[Cube, Grid], dict[str, np.ndarray]]

    def read(self, cube: Cube, window: Grid) -> list[np.ndarray]:
        arrays = self.compute(cube, window)
        return [arrays[name].astype(layer.dtype, copy=False) for name, layer in self.variables.items()]

    def pieces(self, scope: Scope, windows: Sequence[Grid]) -> Iterator[tuple[Grid, list[np.ndarray]]]:
        tasks = [(window, self) for window in windows]
        return scope.map("maps", _compute, tasks, 2 * len(self.epochs) * cells_in(windows))


def epoch_map(label: str, names: Sequence[str]) -> Map:
    return Map(_chosen(LAYERS, names, "An epoch"), (label,), partial(_layers, label, tuple(names)))


def change_map(
    start: str, end: str, names: Sequence[str] = tuple(CHANGE), confidence: float = 0.95, pooled_side: int | None = None
) -> Map:
    """With `pooled_side`, the change is pooled over squares of that many cells, and over time."""
    require_confidence(confidence)
    layers = CHANGE | {"lod": CHANGE["lod"]._replace(meaning=f"{100 * confidence:g}% level of detection of dh")}
    if pooled_side is not None:
        pooling = f"{CHANGE['dh'].meaning}, pooled over {pooled_side} x {pooled_side} cells and over time"
        layers["dh"] = CHANGE["dh"]._replace(meaning=pooling)
    compute = partial(_change, start, end, confidence, pooled_side)
    return Map(_chosen(layers, names, "A pair of epochs"), (start, end), compute)


def trend_map(scope: Scope, start: str, end: str, names: Sequence[str] = tuple(TREND)) -> Map:
    labels = scope.labels[scope.labels.index(start) : scope.labels.index(end) + 1]
    return Map(_chosen(TREND, names, "A trend"), labels, partial(_trend, labels))


def since_last_map(scope: Scope, epoch: Epoch | None) -> Map:
    """Without an epoch, of the latest two heights of each cell."""
    labels = scope.labels if epoch is None else scope.labels[: scope.labels.index(scope.epoch(epoch)) + 1]
    if len(labels) < 2:
        raise InputError(f"No epoch comes before {labels[0]}, so it has no change. Name a later one.")
    return Map(SINCE_LAST, labels, partial(since_last, labels, epoch is not None))


def in_memory(scope: Scope, source: Map, bounds: Sequence[float] | None) -> "xr.Dataset":
    import xarray as xr

    grid = scope.grid(bounds)
    size = 4 * len(source.variables) * cells_in([grid])
    if size > _MEMORY_BYTES:
        raise InputError(f"This map would take {size / 1e9:.0f} GB of memory. Give smaller bounds, or export it.")
    arrays = [np.full(grid.shape, layer.fill, layer.dtype) for layer in source.variables.values()]
    for window, parts in source.pieces(scope, scope.windows(source.epochs, bounds)):
        for array, part in zip(arrays, parts, strict=True):
            array[grid.slices(window)] = part
    variables = {
        name: (("y", "x"), array, layer.attributes | {"grid_mapping": "spatial_ref"})
        for (name, layer), array in zip(source.variables.items(), arrays, strict=True)
    }
    mapping = cf.grid_mapping(scope.crs)
    coordinates = {"y": grid.y, "x": grid.x, "spatial_ref": ((), 0, mapping)}
    return xr.Dataset(variables, coordinates, {"epochs": list(source.epochs)})


def _chosen(known: dict[str, Layer], names: Sequence[str], owner: str) -> dict[str, Layer]:
    unknown = [name for name in names if name not in known]
    if unknown:
        raise InputError(f"{owner} has no layer {unknown[0]!r}. Its layers are {', '.join(known)}.")
    return {name: known[name] for name in names}


def _compute(cube: Cube, window: Grid, source: Map) -> tuple[Grid, list[np.ndarray]]:
    return window, source.read(cube, window)


def _layers(label: str, names: Sequence[str], cube: Cube, window: Grid) -> dict[str, np.ndarray]:
    return {name: cube.read(name, label, window) for name in names}


def change_of(cube: Cube, start: str, end: str, window: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Later minus earlier height, and its level of detection."""
    change = cube.read("elevation", end, window) - cube.read("elevation", start, window)
    return change, level_of_detection(cube.read("sigma", start, window), cube.read("sigma", end, window))


def _change(
    start: str, end: str, confidence: float, pooled_side: int | None, cube: Cube, window: Grid
) -> dict[str, np.ndarray]:
    if pooled_side is None:
        change, limit = change_of(cube, start, end, window)
        limit *= score_among(confidence) / Z95
    else:
        change, sigma = pooled_change(cube, start, end, window, pooled_side)
        limit = score_among(confidence) * sigma
    return {"dh": change, "lod": limit, "significant": significance(change, limit)}


def _trend(labels: Sequence[str], cube: Cube, window: Grid) -> dict[str, np.ndarray]:
    arrays = {name: np.full(window.shape, layer.fill, layer.dtype) for name, layer in TREND.items()}
    for block in window.blocks(250, 250):  # all epochs of a whole window would not fit in memory
        heights = np.array([cube.read("elevation", label, block) for label in labels])
        known = np.isfinite(heights).any(axis=0)
        if known.any():
            sigma = np.array([cube.read("sigma", label, block) for label in labels])
            for times, cells in by_dates(cube, labels, block, known):
                trend = height_trend(decimal_years(times), heights[:, cells], sigma[:, cells])
                for name, values in trend._asdict().items():
                    arrays[name][window.slices(block)][cells] = values
    for name in "largest_from", "largest_to":
        arrays[name][arrays[name] < 0] = np.nan
    return arrays

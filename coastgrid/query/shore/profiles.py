"""Profiles of every epoch along transects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from coastgrid.coast.transects import along
from coastgrid.errors import InputError
from coastgrid.query.maps.dates import has_cell_dates
from coastgrid.query.scope import Scope, require_positive, times_of
from coastgrid.store.cells import read_cells
from coastgrid.store.cube import Cube

if TYPE_CHECKING:
    import xarray as xr

Result = TypeVar("Result")
_BATCH_SAMPLES = 50_000  # places in one task
_MAX_SAMPLES = 1_000_000  # on one transect
_CELLS_A_SAMPLE = 10  # a sample costs about as much as this many cells of a volume


@dataclass(frozen=True)
class Profiles:
    """As plain arrays. xarray is slow in a loop, and imports Dask, which a small run does not need."""

    names: np.ndarray  # of the transects
    labels: list[str]
    times: np.ndarray
    distance: np.ndarray
    x: np.ndarray  # [transect, distance], and NaN beyond the end of a transect
    y: np.ndarray
    elevation: np.ndarray  # [transect, time, distance]
    sigma: np.ndarray
    days: np.ndarray | None = None  # of each sample's survey, after 1970; NaN for the epoch's own date
    low_water: np.ndarray | None = None  # the mean level at each transect
    max_gap: float = 5.0  # metres

    @classmethod
    def of(cls, dataset: "xr.Dataset") -> "Profiles":
        """From those of the cube, or of JARKUS."""
        arrays: dict[Any, Any] = {name: values.to_numpy() for name, values in dataset.variables.items()}
        return cls(
            names=arrays["transect"],
            labels=arrays["epoch"].tolist(),
            times=arrays["time"],
            distance=arrays["distance"],
            x=arrays["x"],
            y=arrays["y"],
            elevation=arrays["elevation"],
            sigma=arrays.get("sigma", np.broadcast_to(np.nan, arrays["elevation"].shape)),
            days=arrays.get("survey_day"),
            low_water=arrays.get("mean_low_water"),
            max_gap=dataset.attrs.get("max_gap", cls.max_gap),
        )

    def to_dataset(self, crs: str) -> "xr.Dataset":
        import xarray as xr

        dimensions = ("transect", "time", "distance")
        layers = {name: (dimensions, getattr(self, name), {"units": "m"}) for name in ("elevation", "sigma")}
        if self.days is not None:
            layers["survey_day"] = (dimensions, self.days, {"long_name": "date of the survey, in days after 1970"})
        coordinates = {
            "transect": self.names,
            "time": self.times,
            "epoch": ("time", self.labels),
            "distance": ("distance", self.distance, {"units": "m", "long_name": "distance seaward"}),
            "x": (("transect", "distance"), self.x, {"units": "m", "standard_name": "projection_x_coordinate"}),
            "y": (("transect", "distance"), self.y, {"units": "m", "standard_name": "projection_y_coordinate"}),
        }
        return xr.Dataset(layers, coordinates, {"crs": crs})


def over_profiles(
    scope: Scope,
    transects: gpd.GeoDataFrame,
    step: float | None,
    function: Callable[..., Result],
    *arguments: Any,
    labels: Sequence[str] = (),
) -> Iterator[Result]:
    """`function(profiles, *arguments)` for batches of transects in their order, so that memory stays bounded.

    The profiles are those of the epochs with these `labels`, or of all.
    """
    require_positive(step=step)
    step = step or scope.resolution
    lines = transects.geometry.to_numpy()
    names = transects["transect"].to_numpy(str)
    if not shapely.intersects(lines, shapely.box(*scope.cube.bounds)).any():
        raise scope.outside("All the transects lie")
    samples = shapely.length(lines).max() / step + 1
    if samples > _MAX_SAMPLES:
        raise InputError(f"A step of {step:g} m gives {samples:.0f} samples on one transect. Take a longer step.")
    size = max(int(_BATCH_SAMPLES / samples), 1)
    tasks = [
        (lines[at : at + size], names[at : at + size], step, labels, function, arguments)
        for at in range(0, len(lines), size)
    ]
    cells = 2 * len(labels or scope.labels) * _CELLS_A_SAMPLE * shapely.length(lines).sum() / step
    return scope.map("profiles", _apply, tasks, cells)


def profile_table(
    scope: Scope,
    transects: gpd.GeoDataFrame,
    step: float | None,
    function: Callable[..., pd.DataFrame],
    *arguments: Any,
) -> pd.DataFrame:
    return pd.concat(over_profiles(scope, transects, step, function, *arguments), ignore_index=True)


def read_profiles(scope: Scope, transects: gpd.GeoDataFrame, step: float | None) -> "xr.Dataset":
    import xarray as xr

    parts = list(over_profiles(scope, transects, step, Profiles.to_dataset, scope.crs))
    return xr.concat(parts, "transect", coords="minimal", compat="override", join="outer")


def sample_profiles(
    cube: Cube, names: np.ndarray, distance: np.ndarray, places: np.ndarray, labels: Sequence[str] = ()
) -> Profiles:
    """`places` is [transect, distance, 2], and NaN beyond the end of a transect."""
    x = places[..., 0]
    y = places[..., 1]
    labels = labels or cube.layout.labels
    elevation, sigma = (
        values.reshape(len(labels), *x.shape).swapaxes(0, 1)
        for values in _interpolate(cube, labels, x.ravel(), y.ravel()).values()
    )
    days = _days(cube, labels, x, y) if has_cell_dates(cube) else None
    return Profiles(names, list(labels), times_of(labels), distance, x, y, elevation, sigma, days)


def _days(cube: Cube, labels: Sequence[str], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """As [transect, time, distance]. NaN where a cell has the date of its epoch."""
    known = np.isfinite(x) & np.isfinite(y)
    days = np.full((len(labels), *x.shape), np.nan, np.float32)
    days[:, known] = read_cells(cube, "survey_date", labels, *cube.layout.grid.cell_of(x[known], y[known]))
    return days.swapaxes(0, 1)


def _apply(
    cube: Cube,
    lines: np.ndarray,
    names: np.ndarray,
    step: float,
    labels: Sequence[str],
    function: Callable[..., Result],
    arguments: tuple,
) -> Result:
    return function(along_lines(cube, lines, names, step, labels), *arguments)


def along_lines(cube: Cube, lines: np.ndarray, names: np.ndarray, step: float, labels: Sequence[str] = ()) -> Profiles:
    """A sample every `step` metres."""
    counts = (shapely.length(lines) / step + 1e-6).astype(int) + 1
    distance = np.arange(counts.max()) * step
    places = np.full((len(lines), len(distance), 2), np.nan)
    for index, count in enumerate(counts):
        places[index, :count] = along(lines[index], distance[:count])
    return sample_profiles(cube, names, distance, places, labels)


def _interpolate(cube: Cube, labels: Sequence[str], x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """Bilinear between cell centres. A place that needs an empty cell is empty."""
    grid = cube.layout.grid
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    row, down = np.divmod((grid.north - 0.5 - y[known] / grid.resolution).round(6), 1)
    column, across = np.divmod((x[known] / grid.resolution - 0.5 - grid.west).round(6), 1)
    rows = np.concatenate([row, row, row + (down > 0), row + (down > 0)]).astype(np.int64)
    columns = np.concatenate([column, column + (across > 0)] * 2).astype(np.int64)
    weights = np.array([(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across])
    layers = {}
    for name in "elevation", "sigma":
        corners = read_cells(cube, name, labels, rows, columns).reshape(len(labels), 4, -1)
        layers[name] = np.full((len(labels), len(x)), np.nan, np.float32)
        layers[name][:, known] = np.einsum("ecp,cp->ep", corners, weights)
    return layers

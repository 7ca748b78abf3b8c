"""Tables from profiles, whether those come from the cube or from JARKUS."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from coastgrid.coast.budget import DUNE_FOOT, change_statistics, sand_budget
from coastgrid.coast.dunes import find_cliff, find_landforms
from coastgrid.coast.profile import Crossing, Place, Profile
from coastgrid.errors import InputError
from coastgrid.query.shore.profiles import Profiles

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Any]


class _Transect:
    """The profiles of one transect."""

    def __init__(
        self,
        name: str,
        distance: np.ndarray,
        xy: np.ndarray,
        surveys: list[tuple[Row, Profile]],
        days: dict[str, np.ndarray],
    ) -> None:
        self.name = name
        self.surveys = surveys
        self._distance = distance
        self._xy = xy
        self._days = days  # by epoch, of each sample; NaN for the epoch's own date

    def shared_start(self, dune_foot: float) -> float:
        """The most landward distance that all profiles with a dune reach."""
        starts = [profile.distance[0] for _, profile in self.surveys if (profile.elevation > dune_foot).any()]
        return max(starts, default=np.nan)

    def dated(self, row: Row, place: Place) -> Row:
        """The row of a survey, with the day on which this place was surveyed if that is known."""
        if not (place.found and self._days):
            return row
        day = self._days[row["epoch"]][np.abs(self._distance - place.distance).argmin()]
        return row if np.isnan(day) else row | {"time": np.datetime64(int(day), "D").astype(row["time"].dtype)}

    def describe(self, place: Place) -> Row:
        x, y = (np.interp(place.distance, self._distance, axis) for axis in self._xy)
        values = {"distance_m": place.distance, "elevation_m": place.elevation, "sigma_m": place.sigma}
        return values | {"x": x, "y": y, "reason": place.reason}


def each_transect(profiles: Profiles) -> Iterator[_Transect]:
    distance = profiles.distance
    dates = list(zip(profiles.labels, profiles.times, strict=True))
    for index, name in enumerate(profiles.names.tolist()):
        surveys = [
            (
                {"transect": name, "epoch": label, "time": time},
                Profile.of(distance, profiles.elevation[index, at], profiles.sigma[index, at], profiles.max_gap),
            )
            for at, (label, time) in enumerate(dates)
        ]
        days = {} if profiles.days is None else dict(zip(profiles.labels, profiles.days[index], strict=True))
        yield _Transect(name, distance, np.stack([profiles.x[index], profiles.y[index]]), surveys, days)


def positions(profiles: Profiles, levels: pd.DataFrame, crossing: Crossing) -> pd.DataFrame:
    """The shoreline on each profile. `levels` has a row for each transect and a column for each epoch."""
    rows = []
    for transect in each_transect(profiles):
        for (row, profile), level in zip(transect.surveys, levels.loc[transect.name].tolist(), strict=True):
            place = profile.crossing(level, crossing)
            rows.append(transect.dated(row, place) | transect.describe(place) | {"elevation_m": level})
    return pd.DataFrame(rows).rename(columns={"elevation_m": "level_m"})


def landforms(profiles: Profiles, levels: pd.DataFrame, cliffs: bool = False) -> pd.DataFrame:
    """A row for the crest, the toe and the cliff top of each profile, or for the top and the toe of its cliff."""
    find = find_cliff if cliffs else find_landforms
    rows = []
    for transect in each_transect(profiles):
        for (row, profile), level in zip(transect.surveys, levels.loc[transect.name].tolist(), strict=True):
            for feature, place in find(profile, level)._asdict().items():
                rows.append(transect.dated(row, place) | {"feature": feature} | transect.describe(place))
    return pd.DataFrame(rows).drop(columns=[] if cliffs else "sigma_m")


def change_table(profiles: Profiles, start: str, end: str) -> pd.DataFrame:
    change = profiles.elevation[:, profiles.labels.index(end)] - profiles.elevation[:, profiles.labels.index(start)]
    table = pd.DataFrame([change_statistics(each) for each in change])
    table.insert(0, "transect", profiles.names)
    table.insert(1, "start", start)
    table.insert(2, "end", end)
    table["coverage"] = table["samples"] / np.isfinite(profiles.x).sum(axis=1)
    step = np.diff(profiles.distance[:2]).sum()
    table["net_m3_m"] = table["mean_m"] * table["samples"] * step
    return table.assign(reason=np.where(table["samples"] > 0, "", "no sample that both epochs cover"))


def budgets(
    profiles: Profiles, low_water: float | None = None, dune_foot: float = DUNE_FOOT, landward: float | None = None
) -> pd.DataFrame:
    """The momentary coastline (MKL), and the dune and beach volume per metre of shore, of each profile.

    `low_water` is by default each transect's `mean_low_water`. `landward` is the distance from which the
    dune counts; by default the farthest that all of a transect's profiles with a dune reach.
    """
    lows = np.full(len(profiles.names), np.nan if low_water is None else low_water)
    if low_water is None and profiles.low_water is not None:
        lows = profiles.low_water
    if np.isnan(lows).all():
        raise InputError("The level of mean low water is unknown. Give it with --low-water.")
    if np.nanmax(lows) >= dune_foot:
        raise InputError(f"Low water ({np.nanmax(lows):g} m) must lie below the dune foot ({dune_foot:g} m).")
    rows = []
    for transect, low in zip(each_transect(profiles), lows.tolist(), strict=True):
        limit = transect.shared_start(dune_foot) if landward is None else landward
        for row, profile in transect.surveys:
            given = {"low_water_m": low, "landward_m": limit}
            rows.append(row | given | sand_budget(profile, low, limit, dune_foot)._asdict())
    return pd.DataFrame(rows)


def long_table(profiles: "xr.Dataset") -> pd.DataFrame:
    """A row for each measured sample."""
    known = np.isfinite(profiles["elevation"].to_numpy())
    indices = dict(zip(("transect", "time", "distance"), np.nonzero(known), strict=True))
    names = [
        name for name in ("transect", "epoch", "time", "distance", "x", "y", "elevation", "sigma") if name in profiles
    ]
    columns = {
        name: profiles[name].to_numpy()[tuple(indices[str(axis)] for axis in profiles[name].dims)] for name in names
    }
    return pd.DataFrame(columns).rename(columns={name: f"{name}_m" for name in ("distance", "elevation", "sigma")})


def on_points(table: pd.DataFrame, crs: str) -> gpd.GeoDataFrame:
    places = np.where(table["x"].notna(), shapely.points(table["x"].fillna(0), table["y"].fillna(0)), np.array(None))
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(places), crs=crs)


def on_lines(table: pd.DataFrame, transects: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    lines = transects.set_index("transect").loc[table["transect"]]
    if "chainage_m" in lines:
        table.insert(1, "chainage_m", lines["chainage_m"].to_numpy())
    placed = gpd.GeoDataFrame(table, geometry=lines.geometry.to_numpy(), crs=transects.crs)
    placed.attrs = table.attrs
    return placed

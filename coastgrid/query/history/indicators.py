"""The manager's table: the state of the beach on each transect or section, at each date."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from coastgrid.coast.indicators import BeachState, Levels, beach_state
from coastgrid.errors import InputError
from coastgrid.query.scope import Scope
from coastgrid.query.shore.profile_tables import each_transect, on_lines
from coastgrid.query.shore.profiles import Profiles, profile_table
from coastgrid.uncertainty.epoch import Z95
from coastgrid.uncertainty.model import ErrorModel
from coastgrid.uncertainty.pooling import line_sigma

# Each indicator, and the column of its 95% interval.
INTERVALS = {
    "shoreline_m": "shoreline_ci95_m",
    "dune_foot_m": "dune_foot_ci95_m",
    "beach_width_m": "beach_width_ci95_m",
    "beach_slope": "beach_slope_ci95",
    "beach_m3_m": "beach_ci95_m3_m",
    "dune_m3_m": "dune_ci95_m3_m",
    "mkl_m": "mkl_ci95_m",
}


def transect_indicators(
    scope: Scope,
    transects: gpd.GeoDataFrame,
    high_water: pd.DataFrame,
    low_water: pd.DataFrame | None,
    dune_foot: float,
    landward: float | None,
) -> gpd.GeoDataFrame:
    """The levels have a row for each transect and a column for each epoch."""
    if not np.isfinite(dune_foot) or (high_water >= dune_foot).any(axis=None):
        raise InputError(
            f"High water ({high_water.max(axis=None):g} m) must lie below the dune foot ({dune_foot:g} m). "
            "Change --level or --dune-foot."
        )
    if low_water is not None and (low_water > high_water).any(axis=None):
        raise InputError(f"Low water ({low_water.max(axis=None):g} m) must not lie above high water, which is --level.")
    model = ErrorModel.from_json(scope.cube.state["errors"])
    table = profile_table(scope, transects, None, _states, model, high_water, low_water, dune_foot, landward)
    return on_lines(table, transects)


def section_indicators(table: gpd.GeoDataFrame, sections: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The mean over the transects whose usual shoreline lies in each section, or without one, whose middle does."""
    lines = table.drop_duplicates("transect")
    shorelines = lines["transect"].map(table.groupby("transect")["shoreline_m"].median())
    places = shapely.line_interpolate_point(lines.geometry.to_numpy(), shorelines.fillna(lines.length / 2).to_numpy())
    dates = table[["epoch", "time"]].drop_duplicates().set_index("epoch")
    parts = []
    for _, section in sections.iterrows():
        members = table[table["transect"].isin(lines["transect"][shapely.intersects(section.geometry, places)])]
        part = dates.assign(transects=members["transect"].nunique())
        for name, interval in INTERVALS.items():
            part[name] = _mean(members.pivot(index="epoch", columns="transect", values=name))
            part[interval] = members.groupby("epoch")[interval].mean().reindex(part.index).where(part[name].notna())
        missing = part[list(INTERVALS)].isna()
        lacking = [", ".join(missing.columns[row]) for row in missing.to_numpy()]
        reasons = [f"{names}: on too few transects" if names else "" for names in lacking]
        named = {name: section[name] for name in ("area", "chainage_m") if name in sections}
        part = part.reset_index().assign(**named, reason=reasons, geometry=section.geometry)
        parts.append(part[[*named, *part.columns.drop(list(named))]])
    return gpd.GeoDataFrame(pd.concat(parts, ignore_index=True), crs=table.crs)


def _mean(values: pd.DataFrame) -> pd.Series:
    """Over the columns, where at least half have a value. One that drops out must not move the mean.

    So each value is fitted as a level of its date plus an offset of its column, and the offsets sum to zero.
    """
    values = values.dropna(axis=1, how="all")
    known = values.notna().to_numpy(float)
    filled = values.fillna(0).to_numpy(float)
    shares = known / known.sum(axis=0)
    usual = (shares * filled).sum(axis=0)
    # The normal equations of the dates, after the offsets are eliminated.
    normal = np.diag(known.sum(axis=1)) - known @ shares.T
    levels = np.linalg.lstsq(normal, (filled - known * usual).sum(axis=1))[0]
    offsets = pd.Series(usual - levels @ shares)
    return pd.Series(levels + offsets.mean(), values.index).where(values.count(axis=1) >= values.shape[1] / 2)


def _states(
    profiles: Profiles,
    model: ErrorModel,
    high_water: pd.DataFrame,
    low_water: pd.DataFrame | None,
    dune_foot: float,
    landward: float | None,
) -> pd.DataFrame:
    rows = []
    for transect in each_transect(profiles):
        limit = transect.shared_start(dune_foot) if landward is None else landward
        for row, profile in transect.surveys:
            place = transect.name, row["epoch"]
            levels = Levels(dune_foot, high_water.at[place], None if low_water is None else low_water.at[place])
            state, reason = beach_state(profile, levels, limit, partial(line_sigma, model, row["epoch"]))
            for name, measured in zip(BeachState._fields, state, strict=True):
                row[name] = measured.value
                row[INTERVALS[name]] = Z95 * measured.sigma
            rows.append(row | {"landward_m": limit, "reason": reason})
    return pd.DataFrame(rows)

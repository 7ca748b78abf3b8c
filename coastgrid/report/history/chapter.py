"""The report's chapter on all of the epochs: the course of the beach, its largest events, and its regimes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from coastgrid.errors import InputError
from coastgrid.query.history.events import find_events
from coastgrid.query.history.forecasts import forecast_table
from coastgrid.query.history.indicators import section_indicators, transect_indicators
from coastgrid.query.history.regimes import cell_regimes
from coastgrid.query.scope import Scope
from coastgrid.query.shore.levels import level_table
from coastgrid.query.volumes.patches import smallest_area
from coastgrid.report.history.overlays import as_png
from coastgrid.report.maps import data_url
from coastgrid.report.plots.figures import as_picture
from coastgrid.report.plots.history import plot_indicators, plot_regimes
from coastgrid.report.shore import Shore
from coastgrid.timeseries.phases import turning_points

CONFIDENCE = 0.95  # as everywhere on the page
_DUNE_FOOT = 3.0  # metres, as `coastgrid indicators` has it
_LEAST_BEACH_HEIGHT = 1.0  # metres from the shore's level up to the dune foot, which is raised if need be
_MOST_PHASES = 6
_MOST_EVENTS = 8
_CANDIDATES = 30  # events that are measured; they are ranked without their fringes, so the order may change
_CLUSTERS = 2  # as `coastgrid regimes` has it


class Difference(NamedTuple):
    value: float
    ci95: float


class Phase(NamedTuple):
    """From one turning point of the beach's width to the next. The volumes are for each metre of shore."""

    start: str
    end: str
    width_after: float
    width: Difference
    beach: Difference
    dune: Difference


@dataclass(frozen=True)
class Course:
    dune_foot: float
    whole: pd.DataFrame  # a row for each epoch with a beach width
    phases: list[Phase]
    sections: pd.DataFrame  # the first and the last state of each, and the trend of its width
    picture: str

    @classmethod
    def measure(cls, scope: Scope, shore: Shore, transects: gpd.GeoDataFrame, sections: gpd.GeoDataFrame) -> "Course":
        dune_foot = max(_DUNE_FOOT, shore.level + _LEAST_BEACH_HEIGHT)
        table = transect_indicators(scope, transects, level_table(scope, shore.level, transects), None, dune_foot, None)
        everything = gpd.GeoDataFrame({"area": ["all"]}, geometry=[sections.union_all()])
        course = section_indicators(table, everything)
        whole = course.dropna(subset="beach_width_m")
        if len(whole) < 2:
            raise InputError(
                f"The beach has no width: too few profiles rise from {shore.level:g} m to {dune_foot:g} m."
            )
        turns = turning_points(whole["beach_width_m"].to_numpy(), whole["beach_width_ci95_m"].to_numpy(), _MOST_PHASES)
        phases = [_phase(whole.iloc[first], whole.iloc[last]) for first, last in pairwise(turns)]
        by_section = _first_and_last(section_indicators(table, sections))
        by_section = by_section.merge(sections[["area", "shore_m"]], on="area")
        return cls(dune_foot, whole, phases, by_section, as_picture(plot_indicators(course)))


@dataclass(frozen=True)
class RegimeMap:
    shares: pd.Series  # of the ground, by regime, from the largest down
    clusters: pd.DataFrame
    picture: str

    @classmethod
    def measure(cls, scope: Scope, within: shapely.Geometry | None) -> "RegimeMap":
        table = cell_regimes(scope, within, _CLUSTERS, CONFIDENCE)
        shares = table.groupby("regime")["area_m2"].sum() / table["area_m2"].sum()
        return cls(shares.sort_values(ascending=False), table, data_url("image/png", as_png(plot_regimes(table), 110)))


def largest_events(scope: Scope, within: shapely.Geometry | None, shore: Shore | None) -> gpd.GeoDataFrame:
    """In the order of time, each with its `rings` for the map and the stretch of shore from `from_m` to `to_m`."""
    least = smallest_area(None, _CANDIDATES, CONFIDENCE, scope.resolution)
    events = find_events(scope, scope.labels, within, least, CONFIDENCE, _CANDIDATES)
    events = events.loc[events["volume_m3"].abs().nlargest(_MOST_EVENTS).index].sort_index()
    rings = [_rings(outline, scope.resolution) for outline in events.geometry]
    events = events.assign(event=np.arange(1, len(events) + 1), rings=pd.Series(rings, events.index, object))
    if shore is None:
        return events
    line = shapely.MultiLineString(shore.lines)
    reaches = [shapely.line_locate_point(line, shapely.points(np.concatenate(own))) for own in rings]
    return events.assign(from_m=[reach.min() for reach in reaches], to_m=[reach.max() for reach in reaches])


def _rings(outline: shapely.Geometry, cell: float) -> list[np.ndarray]:
    """Without the steps and holes of single cells."""
    smooth = outline.buffer(2 * cell, quad_segs=2).buffer(-cell, quad_segs=2).simplify(cell)
    return [shapely.get_coordinates(part.exterior) for part in shapely.get_parts(smooth)]


def _phase(first: pd.Series, last: pd.Series) -> Phase:
    def change(name: str, interval: str) -> Difference:
        return Difference(float(last[name] - first[name]), float(np.hypot(first[interval], last[interval])))

    return Phase(
        start=first["epoch"],
        end=last["epoch"],
        width_after=float(last["beach_width_m"]),
        width=change("beach_width_m", "beach_width_ci95_m"),
        beach=change("beach_m3_m", "beach_ci95_m3_m"),
        dune=change("dune_m3_m", "dune_ci95_m3_m"),
    )


def _first_and_last(table: pd.DataFrame) -> pd.DataFrame:
    trends = forecast_table(table, "beach_width_m", None, None, None, None, CONFIDENCE)
    known = pd.DataFrame(table.dropna(subset="beach_width_m"))
    first = known.drop_duplicates("area")
    last = known.drop_duplicates("area", keep="last")
    both = first.merge(last, on=["area", "chainage_m"], suffixes=("_first", "_last"))
    return both.merge(pd.DataFrame(trends[["area", "rate", "rate_low", "rate_high"]]), on="area")

"""Transects that run from land to sea, and alongshore sections: the user's, or made from a baseline or the shore."""

from typing import Literal, TypeAlias

import geopandas as gpd
import numpy as np
import shapely

from coastgrid.coast.seaward import openness, pool_votes, seaward_vote
from coastgrid.coast.transects import cast, sections, smoothed
from coastgrid.errors import InputError
from coastgrid.geometry.grid import Grid
from coastgrid.query import shapes
from coastgrid.query.scope import Scope, log, require_positive
from coastgrid.query.shapes import Shapes
from coastgrid.query.shore.contours import contours
from coastgrid.query.shore.levels import sample_epochs, usual_level
from coastgrid.query.shore.profiles import Profiles, over_profiles

Seaward: TypeAlias = Literal["auto", "start", "end"]
Side: TypeAlias = Literal["auto", "left", "right"]
_BLUR = 5.0  # metres to each side over which heights are averaged, so that noise does not break up the contour
_COURSE = 50.0  # metres of shore whose wiggles a baseline leaves out
_PROBE = 150.0  # metres to each side of a baseline, to find the sea
_LONG_SHORE = 500.0  # metres: a contour this long is kept, however long the longest is
_MOST_PARTS = 1_000_000  # transects or sections; more would come only from a mistyped spacing
_PROBES = 200  # across all baselines together, which bounds the cost of finding the sea
_PROBE_SPACING = 50  # metres between them at least
_PROBE_SAMPLES = 200  # along a typical transect, at most


def given_transects(scope: Scope | None, source: Shapes, crs: str, seaward: Seaward) -> gpd.GeoDataFrame:
    """Turned to end in the sea. A column `seaward` with `start` or `end` decides it for a line."""
    if seaward not in ("auto", "start", "end"):
        raise InputError(f"The seaward end is auto, start or end, not {seaward!r}.")
    table = shapes.lines(source, crs)
    stated = table["seaward"] if seaward == "auto" and "seaward" in table else np.full(len(table), seaward)
    votes = np.select([stated == "end", stated == "start"], [np.inf, -np.inf], 0.0)
    lines = table.geometry.to_numpy()
    unknown = votes == 0
    if unknown.any():
        if scope is None:
            raise InputError(
                f"{shapes.called(source)} does not say which end of a transect is the sea, and the sign of every rate "
                "depends on it. Give --seaward start or --seaward end."
            )
        votes[unknown] = _evidence(scope, table[unknown])[:, 0]
        votes = pool_votes(lines, votes)
        log.info("Found the sea at the start of %d transects, and turned them.", (votes[unknown] < 0).sum())
    return table.set_geometry(np.where(votes < 0, shapely.reverse(lines), lines), crs=table.crs).assign(seaward="end")


def cast_transects(
    baselines: list[shapely.LineString], crs: str, spacing: float | None, landward: float, seaward: float
) -> gpd.GeoDataFrame:
    """`chainage_m` runs on from one baseline to the next."""
    require_positive(spacing=spacing, transect_length=landward + seaward)
    spacing = spacing or _usual_step(baselines, 50.0)
    _check_count(baselines, spacing)
    starts = np.cumsum([0, *shapely.length(baselines)])
    casts = [cast(line, spacing, landward, seaward, max(spacing, _COURSE)) for line in baselines]
    chainage = np.concatenate([starts[index] + each.chainage for index, each in enumerate(casts)])
    table = {"transect": (np.arange(len(chainage)) + 1).astype(str), "chainage_m": chainage, "seaward": "end"}
    return gpd.GeoDataFrame(table, geometry=np.concatenate([each.lines for each in casts]), crs=crs)


def cut_sections(baselines: list[shapely.LineString], crs: str, length: float | None, reach: float) -> gpd.GeoDataFrame:
    require_positive(section_length=length, reach=reach)
    length = length or _usual_step(baselines, 250.0)
    _check_count(baselines, length)
    polygons, shore = zip(*sections(baselines, length, reach), strict=True)
    middles = np.cumsum(shore) - np.array(shore) / 2
    table = {"area": (np.arange(len(shore)) + 1).astype(str), "chainage_m": middles, "shore_m": shore}
    return gpd.GeoDataFrame(table, geometry=list(polygons), crs=crs)


def given_baselines(scope: Scope | None, source: Shapes, crs: str, sea: Side) -> list[shapely.LineString]:
    """Turned to have the sea on their right."""
    if sea not in ("auto", "left", "right"):
        raise InputError(f"The side of the sea is auto, left or right, not {sea!r}.")
    lines = shapes.in_one_direction(list(shapes.lines(source, crs).geometry), shapes.called(source), sea != "auto")
    votes = np.full(len(lines), 1 if sea == "right" else -1)
    if sea == "auto":
        if scope is None:
            raise InputError(f"Say on which side of {shapes.called(source)} the sea lies: --sea left or --sea right.")
        votes = _side_evidence(scope, lines)[:, 0]
        if not votes.any():
            raise InputError(f"{shapes.called(source)} has no heights beside it to find the sea by. Give --sea.")
    return [line if vote >= 0 else line.reverse() for line, vote in zip(lines, votes, strict=True)]


def shore_baselines(scope: Scope, level: float | None, windows: list[Grid] | None = None) -> list[shapely.LineString]:
    """The smoothed contour of the latest epoch that covers the most tiles, without hollows and polders."""
    level = usual_level(scope) if level is None else level
    label = max(reversed(scope.labels), key=lambda label: len(scope.cube.tiles.get(label, ())))
    found = contours(scope, {label: level}, max(round(_BLUR / scope.resolution), 1), windows)[label]
    found = [line for line in found if not line.is_closed or shapely.is_ccw(line)] or found
    shortest = max(min(_LONG_SHORE, found[0].length / 5), 5 * scope.resolution) if found else 0
    lines = [smoothed(line, _COURSE) for line in found if line.length >= shortest]
    if not lines:
        return []
    seaward, sea = _side_evidence(scope, lines).T
    open_sea = sea >= sea.max() / 2
    shores = open_sea & (seaward >= min(seaward[open_sea].max() / 3, seaward[open_sea].max(), 1))
    return [line for line, is_shore in zip(lines, shores, strict=True) if is_shore]


def baselines_of(scope: Scope, source: Shapes | None, level: float | None, sea: Side) -> list[shapely.LineString]:
    if source is not None:
        return given_baselines(scope, source, scope.crs, sea)
    key = f"shore {level}"
    if not scope.memory.get(key):
        scope.memory[key] = shore_baselines(scope, level)
    if not scope.memory[key]:
        height = usual_level(scope) if level is None else level
        raise InputError(f"The cube has no shoreline at {height:g} m. Give another --level, or a --baseline.")
    return scope.memory[key]


def shore_within(scope: Scope, areas: gpd.GeoDataFrame, baseline: Shapes | None, level: float | None) -> np.ndarray:
    """The metres of shore in each polygon."""
    if baseline is not None:
        lines = list(shapes.lines(baseline, scope.crs).geometry)
    else:
        near = shapely.STRtree(areas.geometry.to_numpy())
        windows = scope.windows(scope.labels)
        lines = shore_baselines(
            scope, level, [w for w in windows if len(near.query(shapely.box(*w.bounds.padded(_COURSE))))]
        )
    return shapely.length(shapely.intersection(areas.geometry.to_numpy(), shapely.MultiLineString(lines)))


def _usual_step(lines: list[shapely.LineString], longest: float) -> float:
    """A round number that cuts a short shore into ten parts or more."""
    total = shapely.length(lines).sum()
    return next((step for step in (250.0, 100.0, 50.0, 20.0, 10.0) if step <= min(longest, total / 10)), 5.0)


def _check_count(lines: list[shapely.LineString], step: float) -> None:
    count = shapely.length(lines).sum() / step
    if count > _MOST_PARTS:
        raise InputError(f"Every {step:g} m along this shore makes {count:.0f} parts. Take a longer step.")


def _side_evidence(scope: Scope, lines: list[shapely.LineString]) -> np.ndarray:
    """For each baseline, the mean evidence of probes across it, from left to right."""
    usual = max(float(shapely.length(lines).sum()) / _PROBES, _PROBE_SPACING)
    probes = [
        cast(line, min(line.length / (8 if usual == _PROBE_SPACING else 2), usual), _PROBE, _PROBE, _COURSE).lines
        for line in lines
    ]
    table = gpd.GeoDataFrame({"transect": np.arange(sum(map(len, probes)))}, geometry=np.concatenate(probes))
    parts = np.split(_evidence(scope, table), np.cumsum([len(each) for each in probes])[:-1])
    return np.array([part.mean(axis=0) for part in parts])


def _evidence(scope: Scope, transects: gpd.GeoDataFrame) -> np.ndarray:
    step = max(scope.resolution, float(transects.length.median()) / _PROBE_SAMPLES)
    return np.concatenate(list(over_profiles(scope, transects, step, _judge, labels=sample_epochs(scope))))


def _judge(profiles: Profiles) -> np.ndarray:
    counts = np.isfinite(profiles.x).sum(axis=1)
    lines = [heights[:, :count] for heights, count in zip(profiles.elevation, counts, strict=True)]
    return np.array([(seaward_vote(heights), openness(heights)) for heights in lines])

"""The change that JARKUS surveyed beside the cube's, along the same lines (Tang 2025, tables 5.9 and 5.10)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from coastgrid.coast.budget import change_statistics
from coastgrid.errors import InputError
from coastgrid.geometry.crs import transformer
from coastgrid.query.display import Displayed
from coastgrid.query.scope import Scope
from coastgrid.query.shore.profile_tables import each_transect
from coastgrid.query.shore.profiles import Profiles, sample_profiles
from coastgrid.store.cube import Cube

_STEP = 5.0  # metres, as in transect.nc
_BATCH = 20  # transects in one task


@dataclass(frozen=True)
class JarkusComparison(Displayed):
    """`table` has the statistics of both sources over the samples that both have.

    `profiles` has the change of each, as `jarkus` and `cube`, on (transect, distance).
    """

    table: pd.DataFrame
    profiles: xr.Dataset


def compare_jarkus(
    scope: Scope, survey: xr.Dataset, start: str, end: str, span: tuple[float, float] | None, keep_outside: bool
) -> JarkusComparison:
    """`survey` holds the two years."""
    if survey["x"].isnull().all():
        raise InputError(
            "The JARKUS file does not say where its transects lie. Give rsp_x, rsp_y and angle with --facts."
        )
    measured = survey["distance"].to_numpy()[survey["elevation"].notnull().any(["transect", "time"]).to_numpy()]
    first, last = span or (measured.min(initial=0), measured.max(initial=0))
    distance = np.arange(np.ceil(first / _STEP), np.floor(last / _STEP) + 1) * _STEP
    if not len(distance):
        raise InputError(
            f"No sample lies from {first:g} to {last:g} m. Give the landward distance first, as in -200 0."
        )
    east = survey["rsp_x"].to_numpy()[:, None]
    north = survey["rsp_y"].to_numpy()[:, None]
    angle = survey["angle"].to_numpy()[:, None]
    x = east + distance * np.sin(np.radians(angle))
    y = north + distance * np.cos(np.radians(angle))
    x, y = transformer(survey.attrs["crs"], scope.crs).transform(x, y)
    inside = np.asarray(scope.cube.bounds.contains(x, y).any(axis=1))
    if not inside.any():
        raise scope.outside("All the JARKUS transects lie")
    kept = inside | keep_outside
    survey = survey.isel(transect=kept)
    places = np.stack([x, y], axis=-1)[kept]
    inside = inside[kept]
    names = survey["transect"].to_numpy()
    tasks = [
        (names[at : at + _BATCH], distance, places[at : at + _BATCH], start, end) for at in range(0, len(names), _BATCH)
    ]
    cube = np.concatenate(
        list(scope.map("profiles", _cube_change, tasks, 100 * len(scope.labels) * places[..., 0].size))
    )
    jarkus = np.array(
        [
            each.surveys[1][1].at(distance) - each.surveys[0][1].at(distance)
            for each in each_transect(Profiles.of(survey))
        ]
    )
    years = survey["epoch"].to_numpy().tolist()
    dates = {"start": start, "end": end, "jarkus_start": years[0], "jarkus_end": years[1]}
    rows = [{"transect": names[at]} | dates | _row(jarkus[at], cube[at], inside[at]) for at in range(len(names))]
    changes = {"jarkus": (("transect", "distance"), jarkus), "cube": (("transect", "distance"), cube)}
    return JarkusComparison(pd.DataFrame(rows), xr.Dataset(changes, {"transect": names, "distance": distance}, dates))


def _cube_change(
    cube: Cube, names: np.ndarray, distance: np.ndarray, places: np.ndarray, start: str, end: str
) -> np.ndarray:
    heights = sample_profiles(cube, names, distance, places).elevation
    return heights[:, cube.layout.index(end)] - heights[:, cube.layout.index(start)]


def _row(jarkus: np.ndarray, cube: np.ndarray, inside: bool) -> dict[str, object]:
    both = np.isfinite(jarkus) & np.isfinite(cube)
    row: dict[str, object] = {"samples": int(both.sum())}
    for source, values in ("jarkus", jarkus), ("cube", cube), ("difference", cube - jarkus):
        statistics = change_statistics(values[both])._asdict()
        row |= {f"{source}_{name}": value for name, value in statistics.items() if name != "samples"}
    causes = {
        "outside the cube": not inside,
        "JARKUS has no sample in both years": np.isnan(jarkus).all(),
        "no sample that both sources cover": not both.any(),
    }
    return row | {"reason": next((reason for reason, holds in causes.items() if holds), "")}

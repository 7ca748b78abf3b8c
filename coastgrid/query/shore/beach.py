"""The beach: the ground from the water up to the crest of the foredune, cut into sections."""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import shapely
from scipy import ndimage

from coastgrid.coast.dunes import find_cliff, find_foredune
from coastgrid.coast.transects import cast
from coastgrid.query.scope import Scope
from coastgrid.query.shore import profile_tables, profiles, transects

SAND = "ground", "seabed"  # the cover that a sand budget counts
LANDWARD = 200.0  # metres behind the shore in which the dune is looked for; without one, the beach reaches this far
SEAWARD = 300.0  # metres, which holds most intertidal beaches and the inner bars
_SPACING = 25.0  # metres between the profiles on which the crest is found
_MOST_PROFILES = 200  # a long coast gets them farther apart
_NEIGHBOURS = 5  # profiles whose median is taken, since one may find a shrub or a blowout
_COURSE = 100.0  # metres of shore that set a profile's direction
_BEHIND_A_CLIFF = 10.0  # metres: its top is where the loss begins


def beach_sections(
    scope: Scope, pair: tuple[str, str], baselines: list[shapely.LineString], level: float, length: float | None
) -> gpd.GeoDataFrame:
    """Sections of `length` metres of shore, which end at the more landward crest of the two epochs.

    The baselines have the sea on their right, and `level` is their height in metres.
    """
    spacing = max(_SPACING, shapely.length(baselines).sum() / _MOST_PROFILES)
    zone = shapely.union_all([_zone(scope.counting(), pair, line, level, spacing) for line in baselines])
    sections = transects.cut_sections(baselines, scope.crs, length, SEAWARD)
    return sections.set_geometry(sections.intersection(zone).buffer(0))


def _zone(
    scope: Scope, pair: tuple[str, str], baseline: shapely.LineString, level: float, spacing: float
) -> shapely.Geometry:
    lines = cast(baseline, min(spacing, baseline.length / 2), LANDWARD, SEAWARD, _COURSE).lines
    table = gpd.GeoDataFrame({"transect": np.arange(len(lines)).astype(str)}, geometry=lines, crs=scope.crs)
    step = max(scope.resolution, 1.0)
    limits = np.concatenate(list(profiles.over_profiles(scope, table, step, _dune_distances, level, labels=pair)))
    found = np.flatnonzero(np.isfinite(limits))
    if len(found) > len(lines) / 4:
        limits = np.interp(
            np.arange(len(lines)), found, ndimage.median_filter(limits[found], _NEIGHBOURS, mode="mirror")
        )
    else:
        limits = np.zeros(len(lines))
    inner = shapely.get_coordinates(shapely.line_interpolate_point(lines, np.minimum(limits, LANDWARD)))
    outer = shapely.get_coordinates(shapely.get_point(lines, -1))
    edges = list(np.stack([inner, outer], axis=1))
    if baseline.is_closed:
        edges.append(edges[0])
    else:
        # The first and the last profile stand half a spacing from the ends of the shore.
        feet = shapely.get_coordinates(shapely.line_interpolate_point(lines, LANDWARD))
        edges = [edges[0] + 2 * (feet[0] - feet[1]), *edges, edges[-1] + 2 * (feet[-1] - feet[-2])]
    return shapely.union_all([shapely.MultiPoint(np.concatenate(both)).convex_hull for both in pairwise(edges)])


def _dune_distances(batch: profiles.Profiles, level: float) -> np.ndarray:
    """Metres from the landward end of each profile to the back of its beach. NaN if neither epoch shows one."""
    distances = []
    for transect in profile_tables.each_transect(batch):
        backs = []
        for _, profile in transect.surveys:
            crest, _toe = find_foredune(profile, level)
            backs.append(
                crest.distance if crest.found else find_cliff(profile, level).cliff_top.distance - _BEHIND_A_CLIFF
            )
        distances.append(np.maximum(np.fmin.reduce(backs), 0))
    return np.array(distances)

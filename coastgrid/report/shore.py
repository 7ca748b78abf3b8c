"""What the report measures along the shore, where the project has one."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from coastgrid.coast.transects import along
from coastgrid.errors import InputError
from coastgrid.query.scope import Scope
from coastgrid.query.shore import beach, levels, profile_tables, profiles, rate_tables, transects
from coastgrid.query.volumes import area_tables
from coastgrid.query.volumes.totals import Volume, measure
from coastgrid.report.colours import round_up

REACH = 200.0  # metres to each side of the shore, as `coastgrid volumes` has it
_MOST = 120  # sections, and transects
_SEAM = 0.5  # metres; gaps between sections that are narrower are rounding, and are not drawn
_ROUND = 1, 2, 2.5, 5, 10


@dataclass(frozen=True)
class Shore:
    level: float
    guessed: bool
    lines: list[shapely.LineString]  # end to end, with the sea on their right

    @classmethod
    def find(cls, sample: Scope, outline: shapely.Geometry, level: float | None) -> "Shore":
        guessed = level is None
        if guessed and levels.is_inland(sample):
            raise InputError("This site seems to lie inland: it shows no water, and all its ground is high.")
        level = levels.usual_level(sample) if level is None else level
        shore = cls(level, guessed, _end_to_end(transects.shore_baselines(sample, level)))
        if not np.sqrt(outline.area) / 2 < shore.length < 2 * outline.length:
            raise InputError(f"No shore was found: the contour of {level:g} m does not run along the site.")
        return shore

    @property
    def length(self) -> float:
        return float(shapely.length(self.lines).sum())

    def step(self, usual: float) -> float | None:
        """None leaves it to the default of the commands, which suits all but a long shore."""
        return round_up(self.length / _MOST, _ROUND) if self.length > _MOST * usual else None

    def marks(self, count: int) -> np.ndarray:
        """About as many rows of x, y and a round distance along the shore."""
        distances = np.arange(0, self.length, round_up(self.length / count, (1, 2, 5, 10)))
        starts = np.cumsum([0, *shapely.length(self.lines)])
        owners = np.searchsorted(starts, distances, "right") - 1
        places = [along(self.lines[at], far - starts[[at]]) for at, far in zip(owners, distances, strict=True)]
        return np.c_[np.concatenate(places), distances]


@dataclass(frozen=True)
class Beach:
    """The sand budget, as `coastgrid volume --beach` and `coastgrid volumes --beach` give it."""

    total: Volume
    sections: gpd.GeoDataFrame
    other_m2: float  # of the beach that both epochs measured, but that is not known to be bare ground or seabed
    other_m3: float  # its net change, which holds the sand of a planted dune

    @classmethod
    def measure(cls, scope: Scope, sample: Scope, pair: tuple[str, str], shore: Shore) -> "Beach":
        """The total is over every cell of `scope`, and the sections are over those of its `sample`."""
        areas = beach.beach_sections(scope, pair, shore.lines, shore.level, shore.step(250))
        exact = sample.resolution == scope.resolution
        zone = areas.union_all()
        (total,) = measure(scope.counting(beach.SAND), *pair, [zone], significant=exact)
        if not total.covered_m2:
            raise InputError("There is no sand budget: no bare ground on the beach was measured in both epochs.")
        (measured,) = measure(sample, *pair, [zone], significant=False)
        other = [part for name, part in measured.by_cover.items() if name not in beach.SAND]
        sections = area_tables.volume_table(sample.counting(beach.SAND), *pair, areas)
        return cls(total, sections, sum(part["area_m2"] for part in other), sum(part["net_m3"] for part in other))

    @property
    def outlines(self) -> list[np.ndarray]:
        """The places around each part of the beach."""
        parts = shapely.get_parts(self.sections.buffer(_SEAM).union_all().simplify(_SEAM))
        return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]


@dataclass(frozen=True)
class Shorelines:
    transects: gpd.GeoDataFrame
    positions: pd.DataFrame
    rates: pd.DataFrame

    @classmethod
    def measure(cls, scope: Scope, shore: Shore) -> "Shorelines":
        lines = transects.cast_transects(shore.lines, scope.crs, shore.step(50), 200.0, 150.0)
        heights = levels.level_table(scope, shore.level, lines)
        positions = profiles.profile_table(scope, lines, None, profile_tables.positions, heights, "main")
        rates = profile_tables.on_lines(rate_tables.rate_table(positions, 0.95), lines)
        if rates["EPR"].isna().all():
            raise InputError(f"No transect crosses the level of {shore.level:g} m in two epochs.")
        return cls(lines, positions, rates)

    @property
    def statistic(self) -> tuple[str, str]:
        """The columns of the rate and its interval. A regression through three dates has one degree of freedom."""
        return ("LRR", "LCI") if self.rates["dates"].median() > 3 else ("EPR", "ECI")

    def through(self, scope: Scope, spots: gpd.GeoDataFrame | None) -> profiles.Profiles:
        """The profiles nearest to the largest loss and the largest gain, or the one in the middle."""
        usable = self.transects[self.rates["EPR"].notna().to_numpy()]
        largest = [] if spots is None else spots.drop_duplicates("kind").geometry
        rows = {int(usable.distance(spot.centroid).argmin()) for spot in largest} or {len(usable) // 2}
        chosen = usable.iloc[sorted(rows)]
        return profiles.along_lines(
            scope.cube, chosen.geometry.to_numpy(), chosen["transect"].to_numpy(str), scope.resolution
        )


def shore_sections(sample: Scope, pair: tuple[str, str], shore: Shore) -> gpd.GeoDataFrame:
    reach = max(REACH, 4 * sample.resolution)
    areas = transects.cut_sections(shore.lines, sample.crs, shore.step(250), reach)
    return area_tables.volume_table(sample, *pair, areas).assign(reach_m=reach)


def strip_sections(
    sample: Scope, pair: tuple[str, str], pieces: list[shapely.Geometry], lengths: list[float]
) -> gpd.GeoDataFrame:
    """For a long site without a shore, each strip stands in for a section."""
    table = {"area": np.arange(1, len(pieces) + 1).astype(str), "shore_m": lengths}
    table["chainage_m"] = np.cumsum(lengths) - np.array(lengths) / 2
    return area_tables.volume_table(sample, *pair, gpd.GeoDataFrame(table, geometry=pieces, crs=sample.crs))


def _end_to_end(lines: list[shapely.LineString]) -> list[shapely.LineString]:
    """From the line whose start is farthest from any end, on to the nearest start each time."""
    if len(lines) < 2:
        return lines
    starts = shapely.get_point(lines, 0)
    ends = shapely.get_point(lines, -1)
    gaps = shapely.distance(ends[:, None], starts[None])
    np.fill_diagonal(gaps, np.inf)
    order = [int(gaps.min(axis=0).argmax())]
    while len(order) < len(lines):
        gaps[:, order[-1]] = np.inf
        order.append(int(gaps[order[-1]].argmin()))
    return [lines[index] for index in order]

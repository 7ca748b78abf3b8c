"""The cover of a surface that came without classes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from coastgrid.cover import filters, levels, water
from coastgrid.cover.colour import Colour
from coastgrid.cover.invented import find_invented
from coastgrid.cover.kinds import Cover
from coastgrid.cover.levels import PATCH, Observation, Verdict
from coastgrid.cover.objects import find_objects


@dataclass(frozen=True)
class Known:
    """What is known of an epoch beforehand."""

    tide: float | None = None  # the water level in metres, as the user states it
    water_is_drawn: bool = False  # the user's polygons hold all of it
    bare_earth: bool = False  # a terrain model, without vegetation and buildings
    interpolated_here: bool = False  # coastgrid made it from points, which leave gaps where nothing was seen


def classify_surface(
    own: Observation,
    cell_size: float,
    others: Callable[[], Sequence[Observation]] = tuple,
    known: Known | None = None,
) -> np.ndarray:
    """The cover of each cell. What the survey's own classes say stands.

    Parameters
    ----------
    own
        The survey, on cells of about a metre or of its spacing if that is wider. The sides of its arrays are
        multiples of 8.
    cell_size
        In metres.
    others
        Gives other dates on the same cells. It is called only if they are needed.
    known
        What the user or the survey states.

    Examples
    --------
    >>> beach = np.tile(np.linspace(-2, 4, 160, dtype="float32"), (80, 1))
    >>> ebb, flood = Observation(np.maximum(beach, -0.4)), Observation(np.maximum(beach, 0.5))
    >>> cover = classify_surface(flood, 1.0, lambda: [ebb])
    >>> Cover(cover[40, 60]).name, Cover(cover[40, 75]).name
    ('WATER', 'GROUND')
    """
    known = known or Known()
    heights = own.heights
    delivered = np.zeros(heights.shape, np.uint8) if own.delivered is None else own.delivered
    unclassified = np.isfinite(heights) & (delivered == Cover.UNKNOWN.value)
    invented = np.zeros(heights.shape, bool) if known.interpolated_here else find_invented(heights) & unclassified
    measured = np.where(invented, np.nan, heights) if invented.any() else heights

    if known.bare_earth:
        cover = np.full(heights.shape, Cover.GROUND, np.uint8)
    else:
        cover = find_objects(measured, cell_size)
        if own.colour is not None:
            cover[own.colour == Colour.LEAF] = Cover.VEGETATION
    cover[invented] = Cover.INVENTED

    if not known.water_is_drawn:
        seeds = water.invented_water(heights, invented, cell_size)
        if seeds.any():
            cover[water.flooded(own, seeds, cell_size)] = Cover.WATER
        patches = filters.block_means(np.where(unclassified, measured, np.nan) if delivered.any() else measured, PATCH)
        areas = levels.level_areas(patches, PATCH * cell_size)
        dates = others() if areas and known.tide is None else ()
        for area in areas:
            verdict = levels.judge(area, own, dates, known.tide)
            cells = filters.enlarged(area.patches, PATCH) & unclassified
            if verdict is Verdict.WATER:
                cover[water.flooded(own, cells, cell_size, area.level)] = Cover.WATER
            elif verdict is Verdict.DOUBTFUL:
                cover[cells & (cover == Cover.GROUND)] = Cover.UNKNOWN
        if known.tide is not None:
            cover[water.below_tide(heights, known.tide, cell_size)] = Cover.WATER
    return cover * unclassified + delivered  # the delivered cover of the unclassified cells is zero


def unmeasured_cells(heights: np.ndarray, cell_size: float) -> np.ndarray:
    """The invented ground and the water around it, which one date shows without any other evidence."""
    invented = find_invented(heights)
    seeds = water.invented_water(heights, invented, cell_size)
    return invented | water.flooded(Observation(heights), seeds, cell_size) if seeds.any() else invented

"""Gathers what the report shows. A part that cannot be made leaves a note, and the rest goes on."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import shapely

from coastgrid.cover.kinds import SEDIMENT, names_of
from coastgrid.errors import InputError
from coastgrid.query.sampled import within
from coastgrid.query.scope import Epoch
from coastgrid.query.shore.beach import SAND
from coastgrid.query.volumes.delivered import net_as_delivered
from coastgrid.report import atlas, change, charts, shore
from coastgrid.report.frames import Frame, cut_strips
from coastgrid.stages.cube.overviews import build_overviews
from coastgrid.stages.work import Work
from coastgrid.store.overviews import Overviews

Part = TypeVar("Part")
log = logging.getLogger("coastgrid")


class Choices(NamedTuple):
    """None leaves each to the report."""

    start: Epoch | None = None
    end: Epoch | None = None
    level: float | None = None
    history: bool = False


@dataclass
class Contents:
    parts: dict[str, Any] = field(default_factory=dict)  # as the template names them
    notes: dict[str, str] = field(default_factory=dict)  # why a part is missing
    faults: list[str] = field(default_factory=list)  # parts that apply, but failed

    def add(self, name: str, make: Callable[..., Part], *arguments: Any) -> Part | None:
        try:
            self.parts[name] = make(*arguments)
        except InputError as error:
            self.notes[name] = str(error)
        except Exception as error:  # the cube is finished, and no fault in a picture may take that away
            self.notes[name] = f"This part could not be made ({type(error).__name__}: {error})."
            self.faults.append(name)
            log.warning("The report lacks its %s. %s", name.replace("_", " "), self.notes[name])
            log.debug("The cause:", exc_info=True)
        return self.parts.get(name)


def gather(work: Work, cube: Overviews, summary: dict[str, Any], choices: Choices) -> Contents:
    contents = Contents()
    scope = change.JobScope.of(work, cube)
    contents.parts["has_cover"] = cube.has_cover
    chosen = None if choices.start is None and choices.end is None else scope.pair(choices.start, choices.end)
    stocks = contents.add("overviews", build_overviews, work, cube)
    if not stocks:
        return contents
    pair = contents.add("pair", lambda: chosen or change.widest_pair(stocks))
    outline = shapely.union_all([stocks[label].outline for label in pair or scope.labels])
    pieces = contents.add("strips", cut_strips, outline, scope.resolution) or []
    marks = np.empty((0, 3))
    if pair:
        measured = scope.counting()
        sample = within(measured, change.EXACT_CELLS)
        contents.parts["stride"] = round(sample.resolution / scope.resolution)
        whole = contents.add("total", change.total, measured, pair, sample is measured)
        contents.add("steps", change.steps, measured, summary["change"], whole)
        if whole:
            contents.add("delivered", net_as_delivered, measured, whole, None)
            contents.add("hotspots", change.hotspots, sample, pair)
            found = contents.add("shore", shore.Shore.find, sample.counting("all"), outline, choices.level)
            if found:
                marks = found.marks(7 * max(len(pieces), 1))
                beach = contents.add("beach", shore.Beach.measure, measured, sample, pair, found)
                if beach:
                    contents.parts["sections"] = beach.sections
                    sand = measured.counting(SAND)
                    contents.add("beach_delivered", net_as_delivered, sand, beach.total, beach.sections.union_all())
                else:
                    contents.add("sections", shore.shore_sections, sample, pair, found)
                contents.add("shorelines", shore.Shorelines.measure, measured, found)
            elif len(pieces) > 1:
                lengths = [Frame.along(piece).width for piece in pieces]
                contents.add("sections", shore.strip_sections, sample, pair, pieces, lengths)
            _add_charts(contents, measured)
    contents.parts["marks"] = marks.tolist()
    if choices.history and "total" in contents.parts:
        _add_history(contents, scope.counting())
    contents.add("maps", atlas.make, work, scope, summary, stocks, pair, pieces, marks, contents.parts.get("events"))
    return contents


def _add_history(contents: Contents, scope: change.JobScope) -> None:
    """Of the sand on the beach, or where none was found, of all that was measured."""
    from coastgrid.report.history import chapter

    parts = contents.parts
    parts["history"] = True
    if "shorelines" in parts and "sections" in parts:
        transects = parts["shorelines"].transects
        contents.add("course", chapter.Course.measure, scope, parts["shore"], transects, parts["sections"])
    zone = None
    if "beach" in parts:
        zone = parts["sections"].union_all()
        scope = scope.counting(names_of(SEDIMENT))
    contents.add("events", chapter.largest_events, scope, zone, parts.get("shore"))
    contents.add("regimes", chapter.RegimeMap.measure, scope, zone)


def _add_charts(contents: Contents, scope: change.JobScope) -> None:
    parts = contents.parts
    if "sections" in parts:
        contents.add("sections_chart", charts.sections_chart, parts["sections"], parts["stride"] == 1)
    lines = parts.get("shorelines")
    if lines:
        rates = (lines.rates[name] for name in ("chainage_m", *lines.statistic))
        contents.add("rates_chart", charts.rates_chart, *rates)
        contents.add("profiles", _profiles, scope, lines, parts.get("hotspots"))


def _profiles(scope: change.JobScope, lines: shore.Shorelines, hotspots: Any) -> list[dict[str, Any]]:
    profiles = lines.through(scope, hotspots)
    drawn = []
    for index, (name, letter) in enumerate(zip(profiles.names, "AB", strict=False)):
        (row,) = lines.transects[lines.transects["transect"] == name].itertuples()
        positions = lines.positions[lines.positions["transect"] == name]
        picture = charts.profile_chart(profiles, index, positions, f"Profile {letter}")
        places = shapely.get_coordinates(row.geometry)
        drawn.append({"letter": letter, "at": row.chainage_m, "line": places, "picture": picture})
    return drawn

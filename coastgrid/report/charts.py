"""The report's charts along and across the shore."""

import numpy as np
import pandas as pd

from coastgrid.coast.rates import YEAR_DAYS
from coastgrid.query.shore.profiles import Profiles
from coastgrid.report.colours import EPOCHS, GAIN, INK, LOSS
from coastgrid.report.svg import Panel, Range, Ticks, picture, span
from coastgrid.uncertainty.epoch import Z95

_WIDTH = 1050  # pixels
_ALONGSHORE_HEIGHT = 280
_MOST_NAMED = 12  # epochs in a legend
_MOST_DATES = 4  # along an axis
_DATE_STEPS = {"D": (1, 2, 5, 10), "M": (1, 2, 3, 6), "Y": (1, 2, 5, 10, 20, 50, 100, 1000)}  # days, months and years


def sections_chart(sections: pd.DataFrame, intervals: bool) -> str:
    gain = sections["significant_gain_m3_m"]
    loss = -sections["significant_loss_m3_m"]
    net = sections["net_m3_m"]
    errors = sections["net_ci95_m3_m"] if intervals else np.full(len(net), np.nan)
    heights = span(0, gain, loss, net, net - errors, net + errors)
    panel, unit = _alongshore(sections["chainage_m"] + sections["shore_m"] / 2, heights, "m³ per metre of shore")
    middles = sections["chainage_m"] / unit
    widths = 0.92 * sections["shore_m"] / unit
    panel.bars(middles, gain, widths, GAIN)
    panel.bars(middles, loss, widths, LOSS)
    panel.intervals(middles, net, errors, "black")
    panel.dots(middles, net, ["black"] * len(net), 2.5)
    legend = {"significant gain": GAIN, "significant loss": LOSS, "net" + ", with 95% interval" * intervals: "black"}
    panel.legend(legend, panel.left, panel.top - 10, in_a_row=True)
    return picture(_WIDTH, _ALONGSHORE_HEIGHT, panel)


def rates_chart(chainage: pd.Series, rates: pd.Series, intervals: pd.Series) -> str:
    heights = span(0, rates, rates - intervals, rates + intervals)
    panel, unit = _alongshore(chainage + chainage.iloc[0], heights, "m a year, seaward")
    panel.intervals(chainage / unit, rates, intervals, "grey")
    panel.dots(chainage / unit, rates, [GAIN if rate > 0 else LOSS for rate in rates], 3.5)
    return picture(_WIDTH, _ALONGSHORE_HEIGHT, panel)


def profile_chart(profiles: Profiles, index: int, positions: pd.DataFrame, title: str) -> str:
    """Every epoch's profile along one transect, beside the course of its shoreline. `positions` are those on it."""
    heights = profiles.elevation[index]
    levels = positions["level_m"].dropna().unique()
    colours = dict(zip(profiles.labels, EPOCHS.spread(len(profiles.labels)), strict=True))
    distances = span(profiles.distance[np.isfinite(heights).any(axis=0)])
    panel = Panel((70, 30, 520, 310), distances, span(heights, levels))
    panel.name("Distance seaward (m)", "Elevation (m)", title)
    for own, colour in zip(heights, colours.values(), strict=True):
        panel.line(profiles.distance, own, colour, 1.5)
    for level in levels:
        panel.line(distances, [level, level], GAIN, dashed=True)
    named = [*profiles.labels[: -1 : -(-len(colours) // _MOST_NAMED)], profiles.labels[-1]]
    panel.legend({label: colours[label] for label in named}, panel.left + panel.width + 8, 45, in_a_row=False)
    return picture(_WIDTH, 390, panel, _course(positions, [colours[epoch] for epoch in positions["epoch"]]))


def _course(positions: pd.DataFrame, colours: list[str]) -> Panel:
    days = positions["time"].to_numpy().astype("datetime64[D]").astype(float)
    distances = positions["distance_m"].to_numpy()
    errors = Z95 * positions["sigma_m"].to_numpy()
    found = np.isfinite(distances)
    slope, start = np.polyfit(days[found] - days[0], distances[found], 1) if found.sum() >= 2 else (np.nan, np.nan)
    trend = np.where(found, start + slope * (days - days[0]), np.nan)
    dates = span(days)
    panel = Panel(
        (775, 30, 245, 310), dates, span(distances, distances - errors, distances + errors, trend), _dates(dates)
    )
    rate = f": {slope * YEAR_DAYS:+.2f} m a year" if np.isfinite(slope) else ""
    panel.name(up="Distance seaward (m), with 95% interval", title=f"Shoreline{rate}")
    panel.line(days[found], trend[found], GAIN if slope > 0 else LOSS)
    panel.intervals(days, distances, errors, INK)
    panel.dots(days, distances, colours, 4)
    return panel


def _dates(days: Range) -> Ticks:
    """Round dates within a range of days since 1970."""
    for unit, steps in _DATE_STEPS.items():
        first, last = np.array([int(day) for day in days], "datetime64[D]").astype(f"datetime64[{unit}]")
        dates = np.arange(first + 1, last + 1)
        for step in steps:
            chosen = dates[(dates.astype(int) + 1970 * (unit == "Y")) % step == 0]
            if len(chosen) <= _MOST_DATES - (unit == "D"):
                return dict(zip(chosen.astype("datetime64[D]").astype(float).tolist(), map(str, chosen), strict=True))
    return {}


def _alongshore(ends: pd.Series, heights: Range, label: str) -> tuple[Panel, float]:
    unit, name = (1000.0, "km") if ends.max() > 3000 else (1.0, "m")
    reach = 0.0, ends.max() / unit
    panel = Panel((70, 30, _WIDTH - 90, _ALONGSHORE_HEIGHT - 80), reach, heights)
    panel.name(f"Distance along the shore ({name})", label)
    panel.line(reach, [0, 0], INK, 0.8)
    return panel, unit

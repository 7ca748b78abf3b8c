"""Figures of indicators, forecasts, nourishments, events, hotspots and regimes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from coastgrid.errors import InputError
from coastgrid.query.history.indicators import INTERVALS
from coastgrid.query.scope import times_of
from coastgrid.report.colours import GAIN, INK, LOSS
from coastgrid.report.plots.figures import literal, note, panels, time_axis
from coastgrid.timeseries.seasons import decimal_years

EVENT_COLOURS = {"gain": GAIN, "loss": LOSS, "migration": "#7b3294"}
# For the first cluster of each regime, and then the others, which move less.
REGIME_COLOURS = {
    "still": ("#d9d9d9",),
    "eroding": (LOSS, "#f4a582", "#fddbc7"),
    "accreting": (GAIN, "#92c5de", "#d1e5f0"),
    "seasonal": ("#1b7837", "#a6dba0", "#d9f0d3"),
    "episodic": ("#bf8100", "#f1d281", "#f6e8c3"),
    "unknown": ("#ffffff",),
}
INDICATORS = {
    "shoreline_m": "Shoreline (m seaward)",
    "dune_foot_m": "Dune foot (m seaward)",
    "beach_width_m": "Beach width (m)",
    "beach_slope": "Beach slope",
    "beach_m3_m": "Beach volume (m³ per m)",
    "dune_m3_m": "Dune volume (m³ per m)",
    "mkl_m": "MKL (m seaward)",
}
_MOST_LINES = 10  # that colours can tell apart
_MOST_NUMBERS = 15  # events or hotspots that are filled and numbered; more hide each other
_NARROW = 0.7  # width over height of a map that has room for two coordinates only


def plot_indicators(table: pd.DataFrame) -> Figure:
    """Width, volumes and MKL through time with their intervals, for transects or sections spread along the shore."""
    key = "transect" if "transect" in table else "area"
    shown = [name for name in ("beach_width_m", "beach_m3_m", "dune_m3_m", "mkl_m") if table[name].notna().any()]
    figure, all_axes = panels(11, 3.4, (1,) * max(len(shown), 1))
    if not shown:
        note(all_axes[0], "no values: see the table's reasons")
        return figure
    names = table.dropna(subset=shown, how="all")[key].unique()
    chosen = names[np.unique(np.linspace(0, len(names) - 1, _MOST_LINES).round().astype(int))]
    for axes, indicator in zip(all_axes, shown, strict=True):
        for name in chosen:
            rows = table[table[key] == name]
            intervals = rows.get(INTERVALS[indicator])
            axes.errorbar(
                rows["time"], rows[indicator], intervals, marker=".", lw=1, elinewidth=0.6, label=literal(name)
            )
        axes.set_ylabel(INDICATORS[indicator] + (",\nwith 95% interval" if INTERVALS[indicator] in table else ""))
        time_axis(axes, table["time"].to_numpy())
        axes.tick_params("x", labelrotation=45)
    title = key if len(chosen) == len(names) else f"{len(chosen)} of {len(names)}"
    if len(names) > 1:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False, title=title)
    return figure


def plot_forecast(table: pd.DataFrame, name: str | None = None) -> Figure:
    """The rates along the shore, and one series: the named one, or that nearest to its norm, or the worst."""
    key = "transect" if "transect" in table else "area"
    figure, (along, through) = panels(11, 3.8, (1, 1))
    label = literal(INDICATORS.get(table["indicator"].iloc[0], table["indicator"].iloc[0]))
    places = np.arange(len(table))
    rates = table["rate"]
    along.vlines(places, table["rate_low"], table["rate_high"], color="grey", lw=1)
    along.scatter(places, rates, 18, np.where(rates > 0, GAIN, LOSS), zorder=3)
    along.axhline(0, color=INK, lw=0.6)
    every = -(-len(table) // 8)
    along.set_xticks(places[::every], [literal(str(each)[:12]) for each in table[key][::every]])
    confidence = table.attrs.get("confidence")  # a table that was read from a file no longer says
    level = f"{100 * confidence:g}% interval" if confidence else "its confidence interval"
    along.set(xlabel=key.capitalize(), ylabel=f"{label}:\nrate a year, with {level}")

    if name is not None and str(name) not in table[key].to_numpy():
        raise InputError(f"There is no {key} {name!r}. The first are {', '.join(table[key][:10])}.")
    ranked = table.sort_values(["margin", "rate"]) if name is None else table[table[key] == str(name)]
    row = ranked.iloc[0]
    curves = table.attrs.get("curves", {}).get(row[key], {})
    if "curve" not in curves:
        note(through, row["reason"] or "the series is drawn only from a table that was just computed")
        return figure
    through.plot(curves["years"], curves["values"], "o", color=INK, ms=3, label="surveys")
    through.plot(curves["curve_years"], curves["curve"], color=GAIN, lw=1.2, label="fit")
    spread = [[row["forecast"] - row["forecast_low"]], [row["forecast_high"] - row["forecast"]]]
    target = decimal_years(np.datetime64(row["forecast_date"]))
    through.errorbar(target, row["forecast"], spread, fmt="s", color=GAIN, capsize=4, label=f"forecast, with {level}")
    for index, year in enumerate(curves["placed"]):
        through.axvline(year, color="#bf8100", ls=":", label=None if index else "nourishment")
    if np.isfinite(row["norm"]):
        through.axhline(row["norm"], color=LOSS, ls="--", label="norm")
    through.ticklabel_format(useOffset=False)
    through.set(ylabel=label, title=f"{key.capitalize()} {literal(row[key])}")
    through.legend(frameon=False, fontsize="small")
    return figure


def plot_nourishments(table: pd.DataFrame) -> Figure:
    """The volume in each outline through time."""
    figure, (axes,) = panels(8, 3.6)
    if "series" not in table.attrs:
        note(axes, "the series are drawn only from a table that was just computed")
        return figure
    times = times_of(table.attrs["epochs"])
    for index, row in table.head(_MOST_LINES).iterrows():
        half_life = f": half-life {row['half_life_years']:.1f} years" * bool(np.isfinite(row["half_life_years"]))
        (line,) = axes.plot(times, table.attrs["series"][index], ".-", label=literal(row["nourishment"]) + half_life)
        axes.axvline(row["date"], color=line.get_color(), ls=":")
    axes.set_ylabel("Volume in the outline (m³),\nsince the first survey")
    axes.legend(frameon=False)
    time_axis(axes, times)
    return figure


def plot_events(events: gpd.GeoDataFrame) -> Figure:
    """Where they happened, and when and how large they were."""
    figure, place, time = _map_and_chart(events)
    if events.empty:
        note(time, "no events")
        return figure
    _draw_timeline(time, events, _draw_numbered(place, events, "event")["event"].tolist())
    return figure


def plot_hotspots(hotspots: gpd.GeoDataFrame) -> Figure:
    """Where they lie, and the volumes of the largest."""
    figure, place, sizes = _map_and_chart(hotspots)
    if hotspots.empty:
        note(sizes, "no hotspots")
        return figure
    largest = _draw_numbered(place, hotspots, "rank").sort_values("rank")
    colours = largest["kind"].map(EVENT_COLOURS).tolist()
    sizes.bar(largest["rank"].astype(str), largest["volume_m3"], color=colours, yerr=largest["volume_ci95_m3"])
    sizes.axhline(0, color=INK, lw=0.6)
    sizes.set(xlabel="Hotspot", ylabel="Volume (m³), with 95% interval")
    return figure


def _draw_numbered(axes: Axes, table: gpd.GeoDataFrame, number: str) -> gpd.GeoDataFrame:
    """The largest by volume are numbered, and are returned. The others are faint."""
    largest = table.loc[table["volume_m3"].abs().nlargest(_MOST_NUMBERS).index]
    for rows, alpha in (table.drop(largest.index), 0.08), (largest.sort_values("area_m2", ascending=False), 0.35):
        _draw(axes, rows.geometry.to_numpy(), rows["kind"].map(EVENT_COLOURS).tolist(), alpha)
    for row in largest.itertuples():
        axes.annotate(str(getattr(row, number)), (row.x, row.y), ha="center", va="center", fontsize="small")
    return largest


def _draw_timeline(axes: Axes, events: pd.DataFrame, numbered: list[int]) -> None:
    """A bar for each event, as long as it lasted and as high as its volume, with its interval."""
    starts = times_of(events["start"])
    ends = times_of(events["end"])
    middles = starts + (ends - starts) / 2
    for kind, colour in EVENT_COLOURS.items():
        own = (events["kind"] == kind).to_numpy()
        if own.any():
            volumes = events["volume_m3"][own]
            axes.hlines(volumes, starts[own], ends[own], color=colour, lw=3, label=kind)
            axes.errorbar(middles[own], volumes, events["volume_ci95_m3"][own], ls="", color=colour, lw=0.8)
    for middle, event in zip(middles, events.itertuples(), strict=True):
        if event.event in numbered:
            axes.annotate(str(event.event), (middle, event.volume_m3), (2, 3), textcoords="offset points", size="small")
    axes.axhline(0, color=INK, lw=0.6)
    axes.set_ylabel("Volume (m³), with 95% interval")
    axes.legend(frameon=False, fontsize="small")
    time_axis(axes, np.concatenate([starts, ends]))


def plot_regimes(regimes: gpd.GeoDataFrame) -> Figure:
    """A map of the clusters, and the mean series of each."""
    figure, place, time = _map_and_chart(regimes)
    _draw(place, regimes.geometry.to_numpy(), regime_colours(regimes), alpha=1)
    _draw_regime_series(time, regimes)
    return figure


def regime_colours(regimes: pd.DataFrame) -> list[str]:
    ranks = regimes["cluster"].str.extract(r"(\d+)$")[0].fillna("1").astype(int)
    shades = [REGIME_COLOURS[regime] for regime in regimes["regime"]]
    return [own[min(rank, len(own)) - 1] for own, rank in zip(shades, ranks, strict=True)]


def _draw_regime_series(axes: Axes, regimes: pd.DataFrame) -> None:
    if "series" not in regimes.attrs:
        note(axes, "the series are drawn only from a table that was just computed")
        return
    times = times_of(regimes.attrs["epochs"])
    named = set()
    for (index, cluster), colour in zip(regimes["cluster"].items(), regime_colours(regimes), strict=True):
        axes.plot(times, regimes.attrs["series"][index], color=colour, label=None if cluster in named else cluster)
        named.add(cluster)
    axes.set_ylabel("Mean change in height (m)")
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    time_axis(axes, times)


def _map_and_chart(table: gpd.GeoDataFrame) -> tuple[Figure, Axes, Axes]:
    """A wide map goes above the chart, and any other beside it."""
    if not isinstance(table, gpd.GeoDataFrame):
        raise InputError("This table has lost its outlines, so it has no map. Save it as .gpkg, not as .csv.")
    west, south, east, north = table.total_bounds if len(table) else (0, 0, 1, 1)
    is_wide = east - west > 2 * (north - south)
    figure, (place, chart) = panels(11, 6 if is_wide else 5, (2, 3))
    if is_wide:
        rows = figure.add_gridspec(2, 1, height_ratios=(2, 3))
        place.set_subplotspec(rows[0])
        chart.set_subplotspec(rows[1])
    place.set(xlim=(west, east), ylim=(south, north), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    place.ticklabel_format(useOffset=False, style="plain")
    place.locator_params(nbins=4)
    if east - west < _NARROW * (north - south):
        place.locator_params("x", nbins=2)
    return figure, place, chart


def _draw(axes: Axes, outlines: np.ndarray, colours: list[str], alpha: float) -> None:
    patches = []
    for outline in shapely.orient_polygons(outlines):
        rings = shapely.get_rings(shapely.get_parts(outline))
        paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
        patches.append(PathPatch(Path.make_compound_path(*paths)))
    axes.add_collection(PatchCollection(patches, facecolors=colours, edgecolors=colours, lw=0.3, alpha=alpha))

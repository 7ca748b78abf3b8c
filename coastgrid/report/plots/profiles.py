"""Profiles of one transect."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coastgrid.coast.rates import years_since_first
from coastgrid.report.colours import GAIN, INK, LOSS
from coastgrid.report.plots.figures import literal, note, panels, time_axis
from coastgrid.uncertainty.epoch import Z95

_MARKERS = {"crest": "^", "toe": "o", "cliff_top": "s", "cliff_toe": "D"}


def plot_transect(
    profiles: xr.Dataset, transect: str, positions: pd.DataFrame | None = None, dunes: pd.DataFrame | None = None
) -> Figure:
    """Every epoch's profile. With the tables of `shoreline_positions` and `dunes`, also their marks and course."""
    figure, axes = panels(8, 4) if positions is None else panels(11.5, 4.2, (2, 1))
    chosen = profiles.sel(transect=transect)
    epochs = chosen["epoch"].to_numpy().tolist()
    heights = chosen["elevation"].to_numpy()
    colours = dict(zip(epochs, colormaps["viridis"](np.linspace(0.9, 0, len(epochs))), strict=True))
    for index, epoch in enumerate(epochs):
        drawn = np.isfinite(heights[index]) if "max_gap" in profiles.attrs else slice(None)  # JARKUS skips samples
        label = epoch if index % -(-len(epochs) // 12) == 0 or epoch == epochs[-1] else None
        axes[0].plot(
            chosen["distance"].to_numpy()[drawn], heights[index, drawn], color=colours[epoch], lw=1.2, label=label
        )
    if dunes is not None:
        for feature, rows in dunes[dunes["transect"] == transect].dropna(subset="distance_m").groupby("feature"):
            marker = _MARKERS[str(feature)]
            fills = [colours[epoch] for epoch in rows["epoch"]]
            axes[0].scatter(rows["distance_m"], rows["elevation_m"], 24, fills, marker=marker, edgecolors=INK, zorder=3)
            axes[0].scatter([], [], 24, "white", marker=marker, edgecolors=INK, label=str(feature).replace("_", " "))
    if np.isnan(heights).all():
        note(axes[0], "no data on this transect")
    axes[0].set(title=f"Transect {literal(transect)}", xlabel="Distance seaward (m)", ylabel="Elevation (m)")
    axes[0].legend(frameon=False, fontsize=8, ncols=1 + (len(epochs) > 6))
    if positions is not None:
        rows = positions[positions["transect"] == transect]
        for level in rows["level_m"].dropna().unique():
            axes[0].axhline(level, color=GAIN, lw=0.6, ls="--")
        _course(axes[1], rows, [colours[epoch] for epoch in rows["epoch"]])
    return figure


def plot_jarkus_change(changes: xr.Dataset, transect: str) -> Figure:
    """From the `profiles` of a comparison with JARKUS."""
    figure, (axes,) = panels(8, 4)
    chosen = changes.sel(transect=transect)
    about = changes.attrs
    axes.plot(
        chosen["distance"],
        chosen["jarkus"],
        color=LOSS,
        label=f"JARKUS, {about['jarkus_start']} to {about['jarkus_end']}",
    )
    axes.plot(chosen["distance"], chosen["cube"], color=GAIN, label=f"Cube, {about['start']} to {about['end']}")
    axes.axhline(0, color=INK, lw=0.6)
    axes.set(
        title=f"Transect {literal(transect)}", xlabel="Distance seaward of the beach pole (m)", ylabel="Change (m)"
    )
    axes.legend(frameon=False)
    return figure


def _course(axes: Axes, rows: pd.DataFrame, colours: list) -> None:
    times = rows["time"].to_numpy()
    found = rows["distance_m"].notna().to_numpy()
    axes.errorbar(times, rows["distance_m"], Z95 * rows["sigma_m"], ls="", color=INK, lw=0.8, capsize=2)
    axes.scatter(times, rows["distance_m"], 28, colours, zorder=3)
    title = "Shoreline"
    if found.sum() >= 2:
        years = years_since_first(times[found])
        line = np.polyfit(years, rows["distance_m"][found], 1)
        axes.plot(times[found], np.polyval(line, years), color=GAIN if line[0] > 0 else LOSS, lw=1)
        title += f": {line[0]:+.2f} m a year"
    elif not found.any():
        note(axes, rows["reason"].iloc[-1])
    axes.set(title=title, ylabel="Distance seaward (m), with 95% interval")
    time_axis(axes, times)

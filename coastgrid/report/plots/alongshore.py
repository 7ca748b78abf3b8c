"""Rates and volumes along the shore."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coastgrid.report.colours import GAIN, INK, LOSS
from coastgrid.report.plots.figures import literal, note, panels

_MOST_BARS = 150  # more are too thin to see, and are drawn as a band


def plot_rates(rates: pd.DataFrame) -> Figure:
    """The regression rate of each transect, or the end point rate if none has three dates."""
    rate, interval, name = ("LRR", "LCI", "Regression") if rates["LRR"].notna().any() else ("EPR", "ECI", "End point")
    confidence = rates.attrs.get("confidence")  # a table that was read from a file no longer says
    level = f"{100 * confidence:g}% interval" if confidence else f"confidence interval ({interval})"
    label = f"{name} rate (m a year, seaward),\nwith {level}"
    return _bars(rates["transect"], rates[rate], rates[interval], "Transect", label)


def plot_volumes(volumes: pd.DataFrame) -> Figure:
    """The net volume of each area: per metre of shore, unless some area has none."""
    per_metre = volumes["net_m3_m"].count() == volumes["net_m3"].count()
    suffix, unit = ("_m", "m³ per metre of shore") if per_metre else ("", "m³")
    label = f"Net ({unit}),\nwith 95% interval"
    return _bars(volumes["area"], volumes[f"net_m3{suffix}"], volumes[f"net_ci95_m3{suffix}"], "Area", label)


def _bars(names: pd.Series, values: pd.Series, intervals: pd.Series, across: str, up: str) -> Figure:
    figure, (axes,) = panels(9, 3.6)
    places = np.arange(len(names))
    empty = values.isna().to_numpy()
    if len(names) <= _MOST_BARS:
        axes.bar(places, values, color=np.where(values > 0, GAIN, LOSS).tolist())
        axes.errorbar(places, values, intervals, ls="", color=INK, lw=0.8, capsize=2)
    else:
        axes.fill_between(places, values - intervals, values + intervals, color="#cccccc", lw=0)
        axes.fill_between(places, values.clip(lower=0), color=GAIN, lw=0)
        axes.fill_between(places, values.clip(upper=0), color=LOSS, lw=0)
    if empty.all():
        note(axes, "no values: see the table's reasons")
    elif empty.any():
        axes.plot(places[empty], np.zeros(empty.sum()), "x", color="grey", markersize=4, label="no value")
        axes.legend(frameon=False)
    labels = [literal(str(name)[:16]) for name in names]
    every = -(-len(names) * (max(map(len, labels)) + 2) // 100)
    axes.set_xticks(places[::every], labels[::every])
    axes.axhline(0, color=INK, lw=0.6)
    axes.set(xlabel=across, ylabel=up, xlim=(-1, len(names)))
    return figure

"""Movement sideways: a displacement field, and the retreat of landforms along the shore."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coastgrid.report.colours import INK
from coastgrid.report.plots.figures import literal, note, panels

_USUAL_SHARE = 0.9  # of the arrows are no longer than the spacing of the windows
_MOST_NAMES = 12  # of transects on an axis


def plot_movement(table: pd.DataFrame) -> Figure:
    spacing = table["window_m"].iloc[0] / 2
    shape = (np.ptp(table["y"]) + spacing) / (np.ptp(table["x"]) + spacing)
    figure, (axes,) = panels(8, min(max(6.2 * shape + 1.3, 3), 9))
    moved = table[table["significant"]]
    still = table[~table["significant"] & (table["reason"] == "")]
    unknown = table[table["reason"] != ""]
    axes.scatter(unknown["x"], unknown["y"], 12, "#bbbbbb", marker="x", linewidths=0.7, label="not matched")
    axes.scatter(still["x"], still["y"], 5, INK, label="no significant movement")
    title = f"Movement from {table['start'].iloc[0]} to {table['end'].iloc[0]}"
    if len(moved):
        scale = moved["distance_m"].quantile(_USUAL_SHARE) / spacing
        axes.scatter(moved["x"], moved["y"], 12, "white", edgecolors=INK, linewidths=0.7, label="moved")
        columns = (moved[name] for name in ("x", "y", "east_m", "north_m", "distance_m"))
        arrows = axes.quiver(*columns, angles="xy", scale_units="xy", scale=scale, cmap="plasma_r", width=0.004)
        arrows.set_clim(0, moved["distance_m"].max())
        figure.colorbar(arrows, ax=axes, shrink=0.7, label="Distance (m)")
        title += f", drawn {1 / scale:.1f} times as long"
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set_xlim(table["x"].min() - spacing, table["x"].max() + spacing)  # with room for the arrows
    axes.set_ylim(table["y"].min() - spacing, table["y"].max() + spacing)
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=4)
    figure.legend(loc="outside lower center", frameon=False, ncols=3)
    return figure


def plot_retreat(table: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(8, 4)
    names = pd.Index(table["transect"].unique())
    for feature, rows in table.groupby("feature", sort=False):
        places = names.get_indexer(rows["transect"])
        label = str(feature).replace("_", " ")
        axes.errorbar(places, rows["retreat_m"], rows.get("NCI"), marker="o", ms=3, lw=1, capsize=2, label=label)
    if table["retreat_m"].isna().all():
        note(axes, table["reason"].iloc[0])
    named = range(0, len(names), -(-len(names) // _MOST_NAMES))
    axes.set_xticks(named, [literal(names[index]) for index in named])
    axes.axhline(0, color=INK, lw=0.6)
    interval = f", with {table.attrs.get('confidence', 0.95):.0%} interval" if "NCI" in table else ""
    axes.set(xlabel="Transect", ylabel=f"Retreat (m){interval}")
    axes.legend(frameon=False)
    return figure

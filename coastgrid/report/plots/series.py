"""Heights through time."""

import pandas as pd
from matplotlib.figure import Figure

from coastgrid.report.plots.figures import literal, note, panels, time_axis
from coastgrid.uncertainty.epoch import Z95

_MOST = 10  # lines that colours can tell apart


def plot_series(table: pd.DataFrame) -> Figure:
    """From `series`, `point_series` or `area_series`."""
    figure, (axes,) = panels(7, 3.6)
    areas = "change_m" in table
    key = "area" if areas else "point" if "point" in table else None
    groups = list(table.groupby(key, sort=False)) if key else [("", table)]
    for name, rows in groups[:_MOST]:
        values, errors = (
            (rows["change_m"], rows["change_ci95_m"]) if areas else (rows["elevation"], Z95 * rows["sigma"])
        )
        axes.errorbar(rows["time"], values, errors, marker="o", markersize=4, capsize=3, label=literal(name))
    if key:
        axes.legend(frameon=False, title=f"first {_MOST} of {len(groups)}" if len(groups) > _MOST else None)
    if table["elevation"].isna().all():
        note(axes, "no data")
    axes.set_ylabel(f"{'Mean change' if areas else 'Elevation'} (m), with 95% interval")
    time_axis(axes, table["time"].to_numpy())
    return figure

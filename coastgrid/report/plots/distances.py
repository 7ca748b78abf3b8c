"""The histogram of cloud-to-cloud distances."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coastgrid.report.colours import GAIN, INK
from coastgrid.report.plots.figures import panels


def plot_distances(histogram: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(7, 4)
    starts = histogram["from_m"].to_numpy()
    edges = np.append(starts, starts[-1] + starts[1])
    axes.stairs(histogram["after"], edges, fill=True, color=GAIN, alpha=0.7, label="after registration")
    axes.stairs(histogram["before"], edges, color=INK, linewidth=1.5, label="before")
    axes.set(
        xlabel="Distance to the nearest point (m); the last bar holds the rest", ylabel="Points", xlim=edges[[0, -1]]
    )
    axes.legend(frameon=False)
    return figure

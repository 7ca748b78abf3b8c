"""What the figures of questions share."""

import io
from pathlib import Path

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coastgrid.errors import InputError
from coastgrid.formats.writers.output import replacing
from coastgrid.report.colours import INK
from coastgrid.report.maps import data_url


class ShownFigure(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def panels(width: float, height: float, widths: tuple[float, ...] = (1,)) -> tuple[Figure, list[Axes]]:
    figure = ShownFigure((width, height), layout="constrained")
    axes = list(figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0])
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="#e6e6e6")
        each.set_axisbelow(True)
    return figure, axes


def literal(text: object) -> str:
    """A user's text, in which matplotlib finds no mathematics and no hidden legend entry."""
    return " " * str(text).startswith("_") + str(text).replace("$", r"\$")


def time_axis(axes: Axes, times: np.ndarray) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    one_year = len(np.unique(times.astype("datetime64[Y]"))) == 1  # then no tick names the year
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=one_year))
    margin = max((times.max() - times.min()) // 20, np.timedelta64(2, "D"))
    axes.set_xlim(times.min() - margin, times.max() + margin)


def note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, literal(text), transform=axes.transAxes, ha="center", color=INK, wrap=True)


def as_picture(figure: Figure) -> str:
    """A data URL, which is the same each time."""
    content = io.BytesIO()
    with rc_context({"svg.hashsalt": "coastgrid"}):
        figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    return data_url("image/svg+xml", content.getvalue())


def save_figure(figure: Figure, path: str | Path) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot write a plot as {path}. End its name in .png, .svg or .pdf.")
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=120)

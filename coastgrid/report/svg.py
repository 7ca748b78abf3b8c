"""Plain charts as SVG. Importing Matplotlib and drawing with it would take a fifth of a small run."""

from collections.abc import Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from coastgrid.report.colours import INK, round_up
from coastgrid.report.maps import data_url

Range = tuple[float, float]
Ticks = dict[float, str]
_FONT = 13  # pixels
_LETTER = 7  # pixels; about the width of one
_TICK_SPACING = 45  # pixels, at least, and twice that along x


def span(*values: ArrayLike, margin: float = 0.05) -> Range:
    """A range that holds the finite values, with a share of it to spare at each end."""
    every = np.concatenate([np.ravel(np.asarray(each, float)) for each in values])
    known = every[np.isfinite(every)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    spare = margin * (high - low) if high > low else 1.0
    return low - spare, high + spare


def round_ticks(limits: Range, most: float) -> Ticks:
    step = round_up((limits[1] - limits[0]) / most, (1, 2, 5, 10))
    counts = range(int(np.ceil(limits[0] / step)), int(np.floor(limits[1] / step)) + 1)
    return {count * step: f"{count * step:.10g}".replace("-", "\N{MINUS SIGN}") for count in counts}


class Panel:
    """A pair of linear axes in a `box` of left, top, width and height in pixels. Marks at NaN are left out."""

    def __init__(self, box: tuple[int, int, int, int], x: Range, y: Range, x_ticks: Ticks | None = None) -> None:
        self.left, self.top, self.width, self.height = box
        self._x = x
        self._y = y
        self.elements: list[str] = []
        bottom = self.top + self.height
        for value, text in (round_ticks(x, self.width / _TICK_SPACING / 2) if x_ticks is None else x_ticks).items():
            self.line([value, value], y, "#e6e6e6")
            self.text(self._across(value).item(), bottom + 1.4 * _FONT, text)
        for value, text in round_ticks(y, self.height / _TICK_SPACING * 1.5).items():
            self.line(x, [value, value], "#e6e6e6")
            self.text(self.left - 6, self._down(value).item() + _FONT / 3, text, "end")
        self.line([x[0], x[0], x[1]], [y[1], y[0], y[0]], INK)

    def name(self, across: str = "", up: str = "", title: str = "") -> None:
        middle = self.left + self.width / 2
        self.text(middle, self.top + self.height + 3 * _FONT, across)
        self.text(self.left - 4.4 * _FONT, self.top + self.height / 2, up, angle=-90)
        self.text(middle, self.top - _FONT * 0.8, title)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1, dashed: bool = False) -> None:
        """It is broken wherever a value is NaN."""
        places = np.column_stack([self._across(x), self._down(y)])
        known = np.isfinite(places).all(axis=1)
        verbs = np.where(np.append(False, known[:-1]), "L", "M")[known]
        path = "".join(f"{verb}{x:.1f} {y:.1f}" for verb, (x, y) in zip(verbs, places[known].tolist(), strict=True))
        dashes = ' stroke-dasharray="5 3"' * dashed
        self.elements.append(f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}"{dashes}/>')

    def intervals(self, x: ArrayLike, y: ArrayLike, half_widths: ArrayLike, colour: str) -> None:
        ends = np.asarray(y, float)[:, None] + np.outer(np.asarray(half_widths, float), [-1, 1, np.nan])
        self.line(np.repeat(np.asarray(x, float), 3), ends.ravel(), colour)

    def bars(self, x: ArrayLike, heights: ArrayLike, widths: ArrayLike, colour: str) -> None:
        lefts, rights = (self._across(np.asarray(x, float) + side * np.asarray(widths, float) / 2) for side in (-1, 1))
        rows = np.column_stack([lefts, rights, self._down(heights)])
        base = self._down(0).item()
        known = rows[np.isfinite(rows).all(axis=1)].tolist()
        path = "".join(f"M{left:.1f} {base:.1f}V{end:.1f}H{right:.1f}V{base:.1f}z" for left, right, end in known)
        self.elements.append(f'<path d="{path}" fill="{colour}" opacity="0.8"/>')

    def dots(self, x: ArrayLike, y: ArrayLike, colours: Sequence[str], radius: float) -> None:
        for across, down, colour in zip(self._across(x), self._down(y), colours, strict=True):
            if np.isfinite(across + down):
                self.elements.append(f'<circle cx="{across:.1f}" cy="{down:.1f}" r="{radius}" fill="{colour}"/>')

    def legend(self, colours: dict[str, str], left: float, top: float, in_a_row: bool) -> None:
        """From that pixel on."""
        for text, colour in colours.items():
            self.elements.append(f'<rect x="{left}" y="{top - 9}" width="10" height="10" fill="{colour}"/>')
            self.text(left + 15, top, text, "start")
            left, top = (left + _LETTER * len(text) + 30, top) if in_a_row else (left, top + _FONT + 3)

    def text(self, x: float, y: float, text: str, anchor: str = "middle", angle: int = 0) -> None:
        """At a pixel."""
        place = f"translate({x:.1f} {y:.1f}) rotate({angle})"
        self.elements.append(f'<text transform="{place}" text-anchor="{anchor}">{escape(text)}</text>')

    def _across(self, x: ArrayLike) -> np.ndarray:
        return self.left + (np.asarray(x, float) - self._x[0]) / (self._x[1] - self._x[0]) * self.width

    def _down(self, y: ArrayLike) -> np.ndarray:
        return self.top + (self._y[1] - np.asarray(y, float)) / (self._y[1] - self._y[0]) * self.height


def picture(width: int, height: int, *panels: Panel) -> str:
    """As a data URL."""
    size = f'width="{width}" height="{height}" viewBox="0 0 {width} {height}"'
    style = f'font-family="sans-serif" font-size="{_FONT}" fill="{INK}" style="background:white"'
    body = "".join(element for panel in panels for element in panel.elements)
    return data_url("image/svg+xml", f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>{body}</svg>'.encode())

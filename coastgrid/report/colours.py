"""The colours of maps, which the report, the viewer and the plots share."""

import math
from typing import NamedTuple

import numpy as np


class Ramp(NamedTuple):
    """Evenly spaced colours."""

    colours: tuple[str, ...]

    def __call__(self, values: np.ndarray, low: float, high: float) -> np.ndarray:
        """RGB from 0 to 255 on a last axis. Values beyond the range take its ends."""
        anchors = np.array([rgb(colour) for colour in self.colours])
        stops = np.linspace(0, 255, len(self.colours))
        table = np.stack([np.interp(np.arange(256), stops, band) for band in anchors.T], axis=1).astype(np.float32)
        places = np.nan_to_num((values - low) * (255 / (high - low)) + 0.5)
        return table.take(np.clip(places, 0, 255).astype(np.uint8), axis=0)

    def spread(self, count: int) -> list[str]:
        """So many colours from one end to the other."""
        return ["#" + bytes(colour.astype(np.uint8)).hex() for colour in self(np.linspace(0, 1, count), 0, 1)]


# ColorBrewer's RdBu and YlGnBu (Cynthia Brewer), which the colour-blind can read.
CHANGE = Ramp(("#67001f", "#b2182b", "#d6604d", "#f4a582", "#f7f7f7", "#92c5de", "#4393c3", "#2166ac", "#053061"))
AMOUNT = Ramp(("#ffffd9", "#c7e9b4", "#41b6c4", "#225ea8", "#081d58"))
HEIGHT = Ramp(("#3f7f93", "#8fbfa0", "#e3dfa6", "#d9ae72", "#a9714b", "#f2e9e1"))
EPOCHS = Ramp(("#bddf26", "#35b779", "#26828e", "#3e4989", "#440154"))  # of viridis (van der Walt and Smith), backwards
GAIN = "#2166ac"
LOSS = "#b2182b"
INK = "#333333"
GROUND = "#f2f2f2"
STABLE = "#4daf8c"
UNMATCHED = "#cfc8b4"
UNPLACED = "#c2009c"  # the outline of a block that could not be placed
COVER = {
    "unknown": "#d9d9d9",
    "ground": "#ecd9a4",
    "seabed": "#b8a06a",
    "vegetation": "#6aa554",
    "structure": "#7a6f6f",
    "water": "#9edbd0",
    "invented": "#c9b3d9",
}
LEFT_OUT = {  # of a map of change; none is a colour of its ramp
    "water": COVER["water"],
    "invented ground": COVER["invented"],
    "land that became water": "#ffb000",
    "water that became land": "#1b7837",
}


def rgb(colour: str) -> np.ndarray:
    return np.array(list(bytes.fromhex(colour[1:])), np.float32)


def hillshade(padded: np.ndarray, resolution: float) -> np.ndarray:
    """Brightness, about 1 on level ground, lit from the north-west. The heights have one cell more on each side."""
    east = np.nan_to_num(padded[1:-1, 2:] - padded[1:-1, :-2]) / (2 * resolution)
    north = np.nan_to_num(padded[:-2, 1:-1] - padded[2:, 1:-1]) / (2 * resolution)
    # Coarse cells flatten dunes, so their slopes are steepened.
    steepening = 1.5 * max(resolution, 1) ** 0.4
    light = (1 + steepening * (east - north) / 2**0.5) / np.sqrt(1 + steepening**2 * (east**2 + north**2))
    return 0.58 + 0.36 * np.clip(light, 0, 1.25)


def round_up(value: float, steps: tuple[float, ...] = (1, 1.5, 2, 3, 5, 10)) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return float(f"{next(step for step in steps if step * decade >= value * 0.999) * decade:.3g}")

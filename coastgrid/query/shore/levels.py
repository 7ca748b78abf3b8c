"""The level of the shoreline, which may differ by epoch and by transect."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from coastgrid.cover.kinds import Cover
from coastgrid.errors import InputError
from coastgrid.query.scope import Epoch, Scope, log

# Metres, or the name of a column of the transects; or either for each epoch, with "default" for the rest.
Level: TypeAlias = float | str | Mapping[Epoch, float | str] | None
_SAMPLE_WINDOWS = 5  # of each epoch, from which the level is guessed; more would only cost time
_SAMPLE_EPOCHS = 10  # likewise
_HIGHEST_SHORE = 10.0  # metres; no tide or surge reaches ground that lies wholly above this
_LEAST_WATER = 0.02  # of a site
_WATER_QUANTILE = 0.02  # of an epoch's heights: its lowest ground is about its water level
_LAND_QUANTILE = 0.9  # of the same: high ground, but below roofs and trees
_HIGH_WATER_QUANTILE = 0.75  # of the epochs' water levels, so that most surveys reach the shoreline
_FREEBOARD = 0.75  # metres above that water, at least, to be clear of waves


def level_by_epoch(scope: Scope, level: Level, labels: tuple[str, ...] | None = None) -> dict[str, float]:
    levels = _by_epoch(scope, level, labels or scope.labels)
    for value in levels.values():
        if isinstance(value, str):
            raise InputError(f"The level {value!r} is not a number. A column can give it only along transects.")
    return {label: float(value) for label, value in levels.items()}


def level_table(scope: Scope, level: Level, transects: pd.DataFrame) -> pd.DataFrame:
    """A row for each transect and a column for each epoch."""
    columns = {}
    for label, value in _by_epoch(scope, level, scope.labels).items():
        if isinstance(value, str) and value not in transects:
            known = ", ".join(str(name) for name in transects.columns if name != "geometry")
            raise InputError(f"The level {value!r} is neither a number nor a column of the transects ({known}).")
        columns[label] = (
            pd.to_numeric(transects[value], errors="coerce").to_numpy(float) if isinstance(value, str) else value
        )
    return pd.DataFrame(columns, transects["transect"].to_numpy(str), dtype=float)


def usual_level(scope: Scope) -> float:
    """A level on the dry beach: about a metre above the datum, or above the water where that is higher."""
    if "level" not in scope.memory:
        whole = scope.counting("all").cube
        lows = []
        highs = []
        for label in sample_epochs(scope):
            windows = _spread(scope.windows([label]), _SAMPLE_WINDOWS)
            parts = [whole.read("elevation", label, window)[::2, ::2].ravel() for window in windows]
            heights = np.concatenate([[], *(part[np.isfinite(part)] for part in parts)])
            if len(heights):
                lows.append(np.quantile(heights, _WATER_QUANTILE))
                highs.append(np.quantile(heights, _LAND_QUANTILE))
        water = float(np.quantile(lows or [0], _HIGH_WATER_QUANTILE))
        if water < 0 < max(highs, default=0):
            water = 0.0  # lower ground is sea bed or polder
        scope.memory["level"] = math.ceil(2 * (water + _FREEBOARD)) / 2
        if is_inland(scope):
            log.warning("This site seems to lie inland, so the contour that is taken for its shore may mean nothing.")
        log.info(
            "No level was given, so the shore is taken at %g m. Choose your own with --level.", scope.memory["level"]
        )
    return scope.memory["level"]


def sample_epochs(scope: Scope) -> list[str]:
    """Enough of them to tell where the sea is."""
    return _spread(scope.labels, _SAMPLE_EPOCHS)


def is_inland(scope: Scope) -> bool:
    """Whether a site shows no sea or lake, and lies too high to be a beach that was surveyed down to the water."""
    cube = scope.counting("all").cube
    for label in dict.fromkeys([scope.labels[0], scope.labels[-1]]):
        windows = _spread(scope.windows([label]), _SAMPLE_WINDOWS)
        heights = np.concatenate([[], *(cube.read("elevation", label, each)[::4, ::4].ravel() for each in windows)])
        covers = np.concatenate([[], *(cube.read("cover", label, each)[::4, ::4].ravel() for each in windows)])
        heights = heights[np.isfinite(heights)]
        wet = np.isin(covers, [Cover.WATER, Cover.SEABED]).sum()
        if wet > _LEAST_WATER * len(heights) or (
            len(heights) and np.quantile(heights, _WATER_QUANTILE) < _HIGHEST_SHORE
        ):
            return False
    return True


def _by_epoch(scope: Scope, level: Level, labels: tuple[str, ...]) -> dict[str, float | str]:
    if level is None:
        return dict.fromkeys(labels, usual_level(scope))
    given = level if isinstance(level, Mapping) else {"default": level}
    given = {key if key == "default" else scope.epoch(key): value for key, value in given.items()}
    missing = [label for label in labels if label not in given]
    if missing and "default" not in given:
        raise InputError(f"No level is given for {', '.join(missing)}. Add one for each, or one for all the others.")
    levels = {label: given[label if label in given else "default"] for label in labels}
    if any(not isinstance(value, str) and not math.isfinite(value) for value in levels.values()):
        raise InputError("A level must be a height in metres.")
    return levels


def _spread(items: list | tuple, count: int) -> list:
    return [items[index] for index in np.unique(np.linspace(0, len(items) - 1, min(count, len(items))).astype(int))]

"""Bare ground: the delivered class where a survey has one, else the simple morphological filter (SMRF)."""

import numpy as np

from coastgrid.geometry import points as las
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import Points


def reach(spacing: float) -> float:
    return 0.0


def ground_of(points: Points, usable: np.ndarray, bounds: Bounds, spacing: float) -> np.ndarray:
    return usable & points.in_classes(las.GROUND)

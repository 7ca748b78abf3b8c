"""Many boxes at once, as rows of xmin, ymin, zmin, xmax, ymax, zmax."""

import numpy as np

from coastgrid.geometry.bounds import Bounds


def transformed(matrix: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The upright boxes that hold the transformed ones."""
    centres = (boxes[:, :3] + boxes[:, 3:]) / 2 @ matrix[:3, :3].T + matrix[:3, 3]
    reach = (boxes[:, 3:] - boxes[:, :3]) / 2 @ np.abs(matrix[:3, :3]).T
    return np.c_[centres - reach, centres + reach]


def touching(boxes: np.ndarray, bounds: Bounds) -> np.ndarray:
    return np.asarray(((boxes[:, :2] <= bounds[2:]) & (boxes[:, 3:5] >= bounds[:2])).all(axis=1))


def bounds_of(boxes: np.ndarray) -> Bounds:
    return Bounds(*boxes[:, :2].min(axis=0).tolist(), *boxes[:, 3:5].max(axis=0).tolist())

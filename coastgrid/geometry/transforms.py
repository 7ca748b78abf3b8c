"""Similarity transforms as 4x4 matrices."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial.transform import Rotation


class Parameters(NamedTuple):
    """A transform about a centre: shift in metres, angles about x, y and z in degrees, and scale."""

    shift: np.ndarray
    angles: np.ndarray
    scale: float


def apply(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    moved = points @ matrix[:3, :3].T
    moved += matrix[:3, 3]
    return moved


def moved_shape(shape: shapely.Geometry, matrix: np.ndarray, level: float) -> shapely.Geometry:
    """A shape on the map, transformed as if it lay at that height."""
    return shapely.transform(shape, lambda xy: apply(matrix, np.column_stack([xy, np.full(len(xy), level)]))[:, :2])


def about(centre: np.ndarray, linear: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
    """The matrix that applies a 3x3 map about `centre`, and then shifts."""
    matrix = np.eye(4)
    matrix[:3, :3] = linear
    matrix[:3, 3] = centre + shift - linear @ centre
    return matrix


def compose(centre: np.ndarray, shift: object = (0, 0, 0), angles: object = (0, 0, 0), scale: float = 1) -> np.ndarray:
    rotation = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    return about(centre, scale * rotation, np.asarray(shift, float))


def scale_of(matrix: np.ndarray) -> float:
    return float(np.cbrt(np.linalg.det(matrix[:3, :3])))


def decompose(matrix: np.ndarray, centre: np.ndarray) -> Parameters:
    """The inverse of `compose`."""
    scale = scale_of(matrix)
    angles = Rotation.from_matrix(matrix[:3, :3] / scale).as_euler("xyz", degrees=True)
    return Parameters(apply(matrix, centre) - centre, angles, scale)


def fit_similarity(source: np.ndarray, target: np.ndarray, scaled: bool = True) -> np.ndarray:
    """Least-squares transform between paired points, never a mirror image (Umeyama 1991)."""
    centre = source.mean(axis=0)
    goal = target.mean(axis=0)
    u, singular, vt = np.linalg.svd((target - goal).T @ (source - centre))
    signs = np.array([1, 1, np.sign(np.linalg.det(u @ vt))])
    scale = singular @ signs / np.square(source - centre).sum() if scaled else 1.0
    return about(centre, scale * (u * signs) @ vt, goal - centre)

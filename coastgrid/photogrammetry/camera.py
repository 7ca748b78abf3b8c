"""A frame camera with radial distortion.

Frame coordinates are pixels from the principal point, u to the right and v down. The camera looks along its z axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

_FLIP = np.diag([1.0, -1.0, -1.0])  # photogrammetry's camera has y up and looks along -z


def distorted(plane: np.ndarray, lens: np.ndarray) -> np.ndarray:
    """Frame coordinates of places on the plane z = 1. A lens is focal length, k1 and k2."""
    squared = np.square(plane[..., 0]) + np.square(plane[..., 1])
    return plane * (lens[..., 0] * (1 + squared * (lens[..., 1] + squared * lens[..., 2])))[..., None]


def undistorted(uv: np.ndarray, lens: np.ndarray) -> np.ndarray:
    """The inverse of `distorted`, by Newton's method on the radius."""
    plane, k1, k2 = uv / lens[..., :1], lens[..., 1], lens[..., 2]
    goal = np.maximum(np.hypot(plane[..., 0], plane[..., 1]), 1e-12)
    radius = goal.copy()
    for _ in range(8):
        squared = radius**2
        slope = np.maximum(1 + squared * (3 * k1 + 5 * k2 * squared), 0.2)
        radius -= (radius * (1 + squared * (k1 + k2 * squared)) - goal) / slope
    return plane * (radius / goal)[..., None]


def rotation_from_opk(degrees: np.ndarray) -> np.ndarray:
    """World to camera, from omega, phi and kappa in the PATB convention."""
    return _FLIP @ Rotation.from_euler("XYZ", degrees, degrees=True).as_matrix().T


def opk_of(rotation: np.ndarray) -> np.ndarray:
    return Rotation.from_matrix((_FLIP @ rotation).T).as_euler("XYZ", degrees=True)


@dataclass(frozen=True)
class Camera:
    rotation: np.ndarray  # world to camera
    centre: np.ndarray
    lens: np.ndarray
    to_scan: np.ndarray  # 2x3: frame coordinates to column and row of the file
    size: tuple[int, int]  # of the file: width, height

    def project(self, xyz: np.ndarray) -> np.ndarray:
        """Column and row in the file; NaN behind the camera and far outside its view."""
        return self.pixels_of((xyz - self.centre) @ self.rotation.T)

    def pixels_of(self, directions: np.ndarray) -> np.ndarray:
        """The same for directions in the camera's own axes."""
        plane = directions[..., :2] / np.maximum(directions[..., 2:], 1e-12)
        # Far out, the distortion polynomial folds back into the picture.
        widest = 1.1 * np.hypot(*self._plane(self.outline(1)).T).max()
        plane[np.hypot(plane[..., 0], plane[..., 1]) > widest] = np.nan
        return distorted(plane, self.lens) @ self.to_scan[:, :2].T + self.to_scan[:, 2]

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """World directions through pixels of the file, of unit depth."""
        plane = self._plane(pixels)
        return np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1) @ self.rotation

    def sees(self, xyz: np.ndarray) -> np.ndarray:
        pixels = self.project(xyz)
        return ((pixels >= 0) & (pixels <= np.subtract(self.size, 1))).all(axis=-1)

    def outline(self, steps: int = 8) -> np.ndarray:
        """Pixels round the edge of the file."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * np.subtract(self.size, 1.0)
        return np.concatenate([np.linspace(*corners[side : side + 2], steps, endpoint=False) for side in range(4)])

    def _plane(self, pixels: np.ndarray) -> np.ndarray:
        return undistorted(in_frame(pixels, self.to_scan), self.lens)


def in_frame(pixels: np.ndarray, to_scan: np.ndarray) -> np.ndarray:
    return (pixels - to_scan[:, 2]) @ np.linalg.inv(to_scan[:, :2]).T

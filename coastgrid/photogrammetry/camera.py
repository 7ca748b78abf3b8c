"""A frame camera with the distortion model of Brown, as OpenCV has it.

Frame coordinates are pixels from the middle of the picture, u to the right and v down.
The camera looks along its z axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

LENS_TERMS = "focal_px", "k1", "k2", "p1", "p2", "cx", "cy"
_FLIP = np.diag([1.0, -1.0, -1.0])  # photogrammetry's camera has y up and looks along -z


def distorted(plane: np.ndarray, lens: np.ndarray) -> np.ndarray:
    """Frame coordinates of places on the plane z = 1."""
    focal, k1, k2, _, _, cx, cy = np.moveaxis(lens, -1, 0)
    x, y = plane[..., 0], plane[..., 1]
    squared, (dx, dy) = x * x + y * y, _decentring(x, y, lens)
    radial = 1 + squared * (k1 + squared * k2)
    return np.stack([focal * (x * radial + dx) + cx, focal * (y * radial + dy) + cy], axis=-1)


def undistorted(uv: np.ndarray, lens: np.ndarray) -> np.ndarray:
    """The inverse of `distorted`: Newton's method on the radius, with the small decentring from the last round."""
    k1, k2, seen = lens[..., 1], lens[..., 2], (uv - lens[..., 5:]) / lens[..., :1]
    plane, radius = seen, np.hypot(seen[..., 0], seen[..., 1])
    for _ in range(8):
        centred = seen - np.stack(_decentring(plane[..., 0], plane[..., 1], lens), axis=-1)
        goal, squared = np.maximum(np.hypot(centred[..., 0], centred[..., 1]), 1e-12), radius**2
        slope = np.maximum(1 + squared * (3 * k1 + 5 * k2 * squared), 0.2)
        radius = radius - (radius * (1 + squared * (k1 + k2 * squared)) - goal) / slope
        plane = centred * (radius / goal)[..., None]
    return plane


def distortion_slopes(plane: np.ndarray, lens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of `distorted` by the place, (n, 2, 2), and by the lens, (n, 2, 7)."""
    (x, y), (focal, k1, k2, p1, p2, _, _) = plane.T, lens.T
    squared, one, zero = x * x + y * y, np.ones(len(x)), np.zeros(len(x))
    radial, slope = 1 + squared * (k1 + k2 * squared), 2 * k1 + 4 * k2 * squared
    mixed = slope * x * y + 2 * (p1 * x + p2 * y)
    along_x, along_y = (
        radial + slope * x * x + 2 * p1 * y + 6 * p2 * x,
        radial + slope * y * y + 6 * p1 * y + 2 * p2 * x,
    )
    by_terms = [
        plane.T * squared,
        plane.T * squared**2,
        [2 * x * y, squared + 2 * y * y],
        [squared + 2 * x * x, 2 * x * y],
    ]
    by_lens = [
        (distorted(plane, lens) - lens[:, 5:]).T / focal,
        *(focal * np.array(by_terms)),
        [one, zero],
        [zero, one],
    ]
    return (focal * np.array([[along_x, mixed], [mixed, along_y]])).T, np.array(by_lens).T


def _decentring(x: np.ndarray, y: np.ndarray, lens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    p1, p2 = lens[..., 3], lens[..., 4]
    return 2 * p1 * x * y + p2 * (3 * x * x + y * y), p1 * (x * x + 3 * y * y) + 2 * p2 * x * y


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
        plane[np.square(plane[..., 0]) + np.square(plane[..., 1]) > self._widest**2] = np.nan
        return distorted(plane, self.lens) @ self.to_scan[:, :2].T + self.to_scan[:, 2]

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """World directions through pixels of the file, of unit depth."""
        plane = self._plane(pixels)
        return np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1) @ self.rotation

    def sees(self, xyz: np.ndarray) -> np.ndarray:
        pixels = self.project(xyz)
        return np.asarray(((pixels >= 0) & (pixels <= np.subtract(self.size, 1))).all(axis=-1))

    def outline(self, steps: int = 8) -> np.ndarray:
        """Pixels round the edge of the file."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * np.subtract(self.size, 1.0)
        return np.concatenate(
            [np.linspace(corners[side], corners[side + 1], steps, endpoint=False) for side in range(4)]
        )

    @cached_property
    def _widest(self) -> float:
        """Farther out, the distortion polynomial may fold back into the picture."""
        return 1.1 * np.hypot(*self._plane(self.outline(1)).T).max()

    def _plane(self, pixels: np.ndarray) -> np.ndarray:
        return undistorted(in_frame(pixels, self.to_scan), self.lens)


def in_frame(pixels: np.ndarray, to_scan: np.ndarray) -> np.ndarray:
    return (pixels - to_scan[:, 2]) @ np.linalg.inv(to_scan[:, :2]).T

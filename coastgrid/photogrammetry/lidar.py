"""Direct georeferencing of LiDAR returns, and their precision (Lin et al. 2019, 5.1).

ground = position + attitude (lever arm + boresight beam). The platform has x forward, y right and z down.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyproj
from scipy.spatial.transform import Rotation, Slerp

from coastgrid.errors import InputError
from coastgrid.formats.photo.flights import Trajectory
from coastgrid.geometry.crs import WGS84, transformer


@dataclass(frozen=True)
class Scanner:
    """How it is mounted, and one standard deviation of each measure. Metres and degrees."""

    lever_arm: tuple[float, float, float] = (0, 0, 0)  # from the trajectory's point to the scanner
    boresight: tuple[float, float, float] = (0, 0, 0)  # roll, pitch and yaw of the scanner on the platform
    position_sigma: tuple[float, float] = (0.02, 0.05)  # along each level axis, and in height
    attitude_sigma: tuple[float, float] = (0.025, 0.08)  # roll and pitch, and heading
    range_sigma: float = 0.03
    lever_arm_sigma: float = 0.01
    boresight_sigma: float = 0.02  # with the scanner's own angles

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            count = {"lever_arm": 3, "boresight": 3, "position_sigma": 2, "attitude_sigma": 2}.get(name, 1)
            if np.size(value) != count or not np.isfinite(value).all() or ("sigma" in name and np.min(value) < 0):
                raise InputError(
                    f"{name} cannot be {value}. Give {count} finite number{'s' * (count > 1)}, no sigma below 0."
                )


class Placed(NamedTuple):
    xyz: np.ndarray
    off_nadir: np.ndarray  # degrees
    sigma_xy: np.ndarray  # the root of the variances in x and y together
    sigma_z: np.ndarray


class Platform:
    """A trajectory in a map projection, at any time."""

    def __init__(self, trajectory: Trajectory, crs: str, grid_north: bool = False) -> None:
        self.times, self._xyz = trajectory.times, trajectory.places.to(crs)
        self._attitudes = Slerp(self.times, _rotation(trajectory.attitudes))
        self._axes = _map_axes(self._xyz, crs, grid_north)

    def covers(self, times: np.ndarray, max_gap: float) -> np.ndarray:
        after = np.searchsorted(self.times, times).clip(1, len(self.times) - 1)
        return (times >= self.times[0]) & (times <= self.times[-1]) & (np.diff(self.times)[after - 1] <= max_gap)

    def place(self, times: np.ndarray, vectors: np.ndarray, scanner: Scanner) -> Placed:
        attitudes = self._attitudes(times).as_matrix()
        beams = np.einsum("nij,nj->ni", attitudes, _rotation(np.array(scanner.boresight)).apply(vectors))
        offsets = beams + attitudes @ np.array(scanner.lever_arm, float)  # north, east, down
        xyz = np.column_stack([np.interp(times, self.times, column) for column in self._xyz.T])
        axes = self._axes[np.searchsorted(self.times, times).clip(0, len(self.times) - 1)]
        xyz += np.c_[np.einsum("nij,nj->ni", axes, offsets[:, :2]), -offsets[:, 2]]
        variances = _variances(offsets, beams, attitudes, scanner)
        off_nadir = np.degrees(np.arctan2(np.hypot(beams[:, 0], beams[:, 1]), beams[:, 2]))
        return Placed(xyz, off_nadir, np.sqrt(variances[:, :2].sum(axis=1)), np.sqrt(variances[:, 2]))


def _rotation(roll_pitch_yaw: np.ndarray) -> Rotation:
    return Rotation.from_euler("xyz", roll_pitch_yaw, degrees=True)


def _map_axes(xyz: np.ndarray, crs: str, grid_north: bool) -> np.ndarray:
    """What a metre north and a metre east are on the map. Its north and scale are not the true ones."""
    lon, lat = transformer(crs, WGS84).transform(xyz[:, 0], xyz[:, 1])
    ends = [
        pyproj.Geod(ellps="WGS84").fwd(lon, lat, np.full(len(lon), way), np.full(len(lon), 10.0))[:2]
        for way in (0.0, 90.0)
    ]
    start, *steps = (np.column_stack(transformer(WGS84, crs).transform(*each)) for each in ((lon, lat), *ends))
    axes = np.stack([(step - start) / 10 for step in steps], axis=2)
    return np.sqrt(np.abs(np.linalg.det(axes)))[:, None, None] * np.array([[0, 1], [1, 0]]) if grid_north else axes


def _variances(offsets: np.ndarray, beams: np.ndarray, attitudes: np.ndarray, scanner: Scanner) -> np.ndarray:
    """To first order, with independent errors: north, east and down."""
    forward, down = attitudes[:, :, 0], np.array([0, 0, 1.0])
    right = np.cross(down, forward)
    right /= np.maximum(np.linalg.norm(right, axis=1, keepdims=True), 1e-9)
    tilt, heading = np.radians(scanner.attitude_sigma)
    turns = sum(
        np.square(sigma * np.cross(axis, offsets)) for axis, sigma in ((forward, tilt), (right, tilt), (down, heading))
    )
    squares = np.square(beams)
    ranges = squares.sum(axis=1, keepdims=True)
    pointing = np.radians(scanner.boresight_sigma) ** 2 * (ranges - squares)
    position = np.square(scanner.position_sigma)[[0, 0, 1]] + scanner.lever_arm_sigma**2
    return position + turns + pointing + scanner.range_sigma**2 * squares / np.maximum(ranges, 1e-12)

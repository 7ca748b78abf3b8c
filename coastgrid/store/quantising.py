"""Coordinates to integers and back."""

import numpy as np

from coastgrid.geometry.compiled import kernel


@kernel
def run_boxes(xyz: np.ndarray, length: int) -> np.ndarray:
    """The least and greatest x, y and z in each run of so many points."""
    boxes = np.empty((-(-len(xyz) // length), 6))
    for run in range(len(boxes)):
        part = xyz[run * length : (run + 1) * length]
        west, south, low = part[0]
        east, north, high = part[0]
        for point in range(len(part)):
            x = part[point, 0]
            y = part[point, 1]
            z = part[point, 2]
            west = x if x < west else west
            south = y if y < south else south
            low = z if z < low else low
            east = x if x > east else east
            north = y if y > north else north
            high = z if z > high else high
        boxes[run] = west, south, low, east, north, high
    return boxes


@kernel
def quantise(xyz: np.ndarray, origin: np.ndarray, steps: np.ndarray, table: np.ndarray) -> None:
    """Into the first three rows of the table."""
    for axis in range(3):
        row = table[axis]
        first = origin[axis]
        step = steps[axis]
        for point in range(len(xyz)):
            row[point] = np.rint(xyz[point, axis] / step) - first


@kernel
def restore(x: np.ndarray, y: np.ndarray, z: np.ndarray, origin: np.ndarray, steps: np.ndarray) -> np.ndarray:
    xyz = np.empty((len(x), 3))
    flat = xyz.reshape(-1)
    west, south, low = origin
    x_step, y_step, z_step = steps
    for point in range(len(x)):
        flat[3 * point] = (x[point] + west) * x_step
        flat[3 * point + 1] = (y[point] + south) * y_step
        flat[3 * point + 2] = (z[point] + low) * z_step
    return xyz

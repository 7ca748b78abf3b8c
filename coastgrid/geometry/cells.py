"""Choosing cell sizes, and numbering the cells that points fall in."""

import numpy as np

# All divide 250 m, so that whole cells fill an AHN tile.
SIZES = np.array([0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 2.5, 5, 10, 25, 50, 125, 250])


def nearest_size(size: float) -> float:
    return float(SIZES[np.abs(np.log(SIZES / size)).argmin()])


def cell_ids(xy: np.ndarray, size: float) -> np.ndarray:
    """One integer per cell of a lattice on the CRS origin."""
    return pack(np.floor(xy[:, 0] / size), np.floor(xy[:, 1] / size))


def pack(column: np.ndarray | int, row: np.ndarray | int) -> np.ndarray:
    """Ids add like vectors: `id + pack(1, 0)` is the next cell to the east."""
    return (np.asarray(column, np.int64) << 32) + np.asarray(row, np.int64)


def unpack(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    column = (ids + (1 << 31)) >> 32
    return column, ids - (column << 32)


def scrambled(ids: np.ndarray) -> np.ndarray:
    """A fixed pseudo-random number in [0, 1) per id (SplitMix64), for samples that depend on place alone."""
    bits = np.asarray(ids, np.int64).view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) / float(1 << 53)


def look_up(ids: np.ndarray, values: np.ndarray, wanted: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """The value of each wanted id."""
    if not len(ids):
        return np.full(np.shape(wanted), missing)
    order = np.argsort(ids, kind="stable")
    found = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[found] == wanted, values[found], missing)


def groups(items: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    """The items that share a key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []

"""Patches: squares of cells that are judged stable or changed as a whole, and the regions that they form."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from coastgrid.align import thresholds
from coastgrid.geometry.cells import pack, scrambled, unpack
from coastgrid.geometry.compiled import kernel

_AROUND = np.delete(pack(*np.mgrid[-1:2, -1:2]).ravel(), 4)
_NEIGHBOUR_WEIGHTS = np.array([1, 2, 1, 2, 2, 1, 2, 1]) / 4


def neighbours_of(ids: np.ndarray, steps: np.ndarray = _AROUND) -> np.ndarray:
    """The index of the patch at each of these steps from each patch, or -1. By default, of the eight around it."""
    order = np.argsort(ids, kind="stable")
    found = np.empty((len(steps), len(ids)), np.int64)
    _find_neighbours(ids[order], order, steps, found)
    return found.T


@kernel
def _find_neighbours(ascending: np.ndarray, order: np.ndarray, steps: np.ndarray, found: np.ndarray) -> None:
    for step in range(len(steps)):
        other = 0
        for own in range(len(order)):
            wanted = ascending[own] + steps[step]
            while other < len(order) - 1 and ascending[other] < wanted:
                other += 1
            found[step, order[own]] = order[other] if ascending[other] == wanted else -1


def pairs_across_one(ids: np.ndarray) -> np.ndarray:
    """(m, 2): the indices of patches that have one between them, to the east or to the north."""
    others = neighbours_of(ids, 2 * pack(*np.eye(2)))
    own, direction = np.nonzero(others >= 0)
    return np.column_stack([own, others[own, direction]])


def neighbourhood_sums(ids: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each patch's value, plus half of those beside it and a quarter of those at its corners."""
    padded = np.concatenate([values, np.zeros((1, *values.shape[1:]))])
    return values + np.tensordot(_NEIGHBOUR_WEIGHTS, padded.take(neighbours_of(ids).T, axis=0), 1)


def with_agreeing_neighbours(ids: np.ndarray, agrees: np.ndarray) -> np.ndarray:
    """A patch that agrees by chance, or on the fading edge of a change, has neighbours that do not."""
    neighbours = neighbours_of(ids)
    present = neighbours >= 0
    dissent = (present & ~agrees[neighbours]).sum(axis=1)
    return agrees & (dissent <= thresholds.DISSENTING_SHARE * present.sum(axis=1))


def connected_groups(ids: np.ndarray) -> np.ndarray:
    """A number for each group of patches that touch."""
    neighbours = neighbours_of(ids)
    own, side = np.nonzero(neighbours >= 0)
    links = sparse.coo_array((np.ones(len(own)), (own, neighbours[own, side])), shape=(len(ids), len(ids)))
    return csgraph.connected_components(links, directed=False)[1]


def region_ids(ids: np.ndarray, side: int) -> np.ndarray:
    """The square of `side` x `side` patches that each patch lies in."""
    column, row = unpack(ids)
    return pack(column // side, row // side)


def held_out_side(count: int) -> int:
    """Patches along a held-out region: as many as leave enough such regions among `count` patches."""
    side = np.sqrt(count / thresholds.HELD_OUT_ONE_IN / thresholds.HELD_OUT_REGIONS)
    return int(np.clip(np.round(side), 1, thresholds.WIDEST_HELD_OUT_PATCHES))


def held_out(ids: np.ndarray, side: int) -> np.ndarray:
    """Whole regions of `side` x `side` patches that take part in no fit. They are spread evenly, by place alone."""
    column, row = unpack(region_ids(ids, side))
    return (column + 2 * row) % thresholds.HELD_OUT_ONE_IN == 0


def folds(ids: np.ndarray) -> np.ndarray:
    """Deals regions out among the folds of a cross-validation, each with all its patches."""
    regions, member = np.unique(ids, return_inverse=True)
    return (np.argsort(np.argsort(scrambled(regions))) % thresholds.FOLDS)[member]


def medians(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row without its NaN, and of how many values. The rows are sorted in place."""
    rows.sort(axis=1)
    count = np.full(len(rows), rows.shape[1])
    gaps = np.isnan(rows[:, -1])
    count[gaps] = np.isfinite(rows[gaps]).sum(axis=1)
    index = np.arange(len(rows))
    return (rows[index, np.maximum(count - 1, 0) // 2] + rows[index, count // 2]) / 2, count


def group_medians(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The median of the values in each of a few numbered groups. NaN for an empty one."""
    members = [values[groups == group] for group in range(count)]
    return np.array([np.median(own) if len(own) else np.nan for own in members])

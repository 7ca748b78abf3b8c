"""Where a cloud lies and how dense it is, judged so that stray points do not count."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from coastgrid.formats.description import Header
from coastgrid.geometry.bounds import Bounds

_NEIGHBOURS = 32  # enough to reach across scan lines
_GAP = 20  # a stray lies this many times the size of the survey away from it
_MAX_STRAYS = 100


def describe_cloud(
    format: str, count: int, sample: np.ndarray, claimed: Bounds | None, scan: Callable[[], Iterable[np.ndarray]]
) -> Header:
    """From a sample of coordinates. `scan` gives all of them, and is called only if the claimed bounds look wrong."""
    if not len(sample):
        return Header(format, 0, Bounds(0, 0, 0, 0), (0, 0, 0), 0.0)
    x, y, z = (float(value) for value in np.median(sample, axis=0))
    header = Header(format, count, claimed or Bounds.of(sample), (x, y, z), 0.0)
    trim = max(1, len(sample) // 100) if len(sample) >= 20 else 0
    ordered = np.sort(sample[:, :2], axis=0)
    core = Bounds.of(ordered[trim : len(ordered) - trim])
    is_degrees = max(map(abs, core)) <= 360 and max(core.width, core.height) < 1
    reach = core.padded(max(_GAP * max(core.width, core.height), 0.1 if is_degrees else 10_000))
    slack = header.bounds.padded(max(core.width, core.height) / 100)  # headers round their bounds
    wrong = not _holds(slack, Bounds.of(sample))
    if wrong or not _holds(reach, header.bounds):
        header.bounds, header.strays = _true_bounds([sample] if len(sample) == count else scan(), reach, count)
        if header.strays:
            header.notes.append(f"{header.strays} stray point(s), far from all others, are treated as withheld.")
        elif claimed and (wrong or not _holds(header.bounds.padded(max(core.width, core.height)), claimed)):
            header.notes.append("The bounds in its header are wrong; those of its points are used.")
    header.spacing = _spacing(sample[reach.contains(sample[:, 0], sample[:, 1])], header.bounds, count)
    return header


def _holds(outer: Bounds, inner: Bounds) -> bool:
    return all(a <= b for a, b in zip((*outer[:2], *inner[2:]), (*inner[:2], *outer[2:]), strict=True))


def _true_bounds(chunks: Iterable[np.ndarray], reach: Bounds, count: int) -> tuple[Bounds, int]:
    """Many distant points are a second site, not strays."""
    near, far, strays = [], [], 0
    for xyz in chunks:
        inside = reach.contains(xyz[:, 0], xyz[:, 1])
        near += [Bounds.of(xyz[inside])] if inside.any() else []
        far += [] if inside.all() else [Bounds.of(xyz[~inside])]
        strays += int((~inside).sum())
    if strays > min(_MAX_STRAYS, max(1, count // 100)):
        return Bounds.union(near + far), 0
    return Bounds.union(near), strays


def _spacing(sample: np.ndarray, bounds: Bounds, count: int) -> float:
    """Empty corners inflate the estimate from the bounds, and a thinned sample that from neighbours: take the less."""
    estimates = [math.sqrt(bounds.width * bounds.height / count)]
    if len(sample) > 4 * _NEIGHBOURS:
        from scipy.spatial import KDTree

        tree = KDTree(sample[:, :2], balanced_tree=False, compact_nodes=False)
        radius = tree.query(sample[:: len(sample) // 200 + 1, :2], [_NEIGHBOURS + 1])[0]
        estimates.append(float(np.median(radius)) * math.sqrt(math.pi / _NEIGHBOURS))
    return min((estimate for estimate in estimates if estimate > 0), default=0.0)

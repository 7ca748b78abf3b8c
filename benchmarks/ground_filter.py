"""The ground filter on the ISPRS filter-test samples, whose class 2 is the reference ground.

python benchmarks/ground_filter.py FOLDER
"""

import sys
from pathlib import Path

import laspy
import numpy as np

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import GROUND, Points
from coastgrid.surface.ground import ground_of


def errors(path):
    """Shares of ground rejected (type I), of objects accepted (type II), and of all points misjudged."""
    cloud = laspy.read(path)
    xyz, truth = np.array(cloud.xyz), np.array(cloud.classification) == GROUND
    bounds = Bounds.of(xyz).padded(0.01)
    spacing = (bounds.width * bounds.height / len(xyz)) ** 0.5
    found = ground_of(Points(xyz), np.ones(len(xyz), bool), bounds, spacing)
    return np.mean(~found[truth]), np.mean(found[~truth]), np.mean(found != truth)


if __name__ == "__main__":
    rows = {path.stem: errors(path) for path in sorted(Path(sys.argv[1]).glob("*.laz"))}
    print("| sample | type I | type II | total |\n| --- | --- | --- | --- |")
    for name, shares in (rows | {"mean": np.mean(list(rows.values()), axis=0)}).items():
        print(f"| {name} | " + " | ".join(f"{share:.2%}" for share in shares) + " |")

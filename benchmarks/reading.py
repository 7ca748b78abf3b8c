"""CPU time of reading a cloud into points, against laspy's bare decoding. Usage: reading.py FILE.laz [EPSG:CODE]"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import laspy
import numpy as np

from coastgrid.formats.survey import ReadOptions, parts, probe, read_points


def best_of_three(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def read(path: Path, crs: str | None) -> int:
    file = probe(str(path), ReadOptions(assume_crs=crs))
    return sum(len(points) for part in parts(file) for points in read_points(file, part, file.crs))


def main(source: str, crs: str | None = None) -> None:
    las = laspy.read(source, laz_backend=laspy.LazBackend.Lazrs)
    with tempfile.TemporaryDirectory() as folder:
        layered, text = Path(folder, "layered.laz"), Path(folder, "text.xyz")
        laspy.convert(las, point_format_id=6).write(layered, laz_backend=laspy.LazBackend.Lazrs)
        np.savetxt(text, las.xyz, "%.3f")
        for label, path in ((f"LAZ, format {las.point_format.id}", Path(source)), ("LAZ, format 6", layered)):
            ours = best_of_three(lambda path=path: read(path, crs))
            bare = best_of_three(lambda path=path: laspy.read(path, laz_backend=laspy.LazBackend.Lazrs))
            print(f"{label}: {len(las.points) / ours / 1e6:.1f} M points/s, {ours / bare:.2f} times laspy's time")
        own = probe(source, ReadOptions(assume_crs=crs)).crs
        print(f"XYZ: {len(las.points) / best_of_three(lambda: read(text, own)) / 1e6:.1f} M points/s")


if __name__ == "__main__":
    main(*sys.argv[1:])

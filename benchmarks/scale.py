"""Speed and memory of the main job. Usage: scale.py FOLDER CASE... [--peers PYTHON]

FOLDER keeps the generated inputs, about 5 GB. PYTHON is an interpreter that has xDEM.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import inputs
import numpy as np
from measuring import Usage, measured

import coastgrid

COASTGRID = Path(sys.executable).with_name("coastgrid")
USUAL = Path(__file__).with_name("usual_ways.py")


def job(name: str, epochs: dict[str, str], **settings: object) -> Usage:
    """Its costs are noted in FOLDER, for costs.py."""
    out = options.folder / f"out-{name}"
    shutil.rmtree(out, ignore_errors=True)
    estimate = coastgrid.estimate(epochs=epochs, out=out, **settings)
    flags = [f"--epoch={label}={source}" for label, source in epochs.items()]
    usage = measured(COASTGRID, "run", "--out", out, *flags, *(f"--{key}={value}" for key, value in settings.items()))
    sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    shift = next(iter(coastgrid.open(out).summary["epochs"].values()))["shift"]
    print(f"{name}: {usage}; {sum(sizes) / 1e9:.2f} GB in {len(sizes):,} objects; shift found {np.round(shift, 3)}")
    print(f"  foreseen: {estimate.seconds:.0f} s, {estimate.bytes / 1e9:.2f} GB in {estimate.objects:,.0f} objects")
    costs = {"matched": estimate.matched, "bytes": sum(sizes), "objects": len(sizes)}
    (options.folder / f"{name}.json").write_text(json.dumps(costs | vars(usage)))
    return usage


def usual(way: str, epochs: dict[str, str], python: str = sys.executable) -> Usage:
    usage = measured(python, USUAL, way, *epochs.values(), options.folder / way)
    print(f"{way}: {usage}")
    return usage


def decode() -> None:
    """100 M points, in full tiles of 20 points per m2."""
    epochs = inputs.clouds(options.folder, 2, 20)
    bare, ours = usual("decode", epochs), job("points", epochs, workers=2)
    print(f"{ours.seconds / bare.seconds:.2f} times laspy's decoding")


def workers() -> None:
    """At two sizes, since the start and the report take as long with any number of workers."""
    for tiles in 2, 6:
        epochs = inputs.clouds(options.folder, tiles, 20)
        one, two = (job(f"workers-{count}-{tiles}", epochs, workers=count) for count in (1, 2))
        print(f"{50 * tiles} M points: two workers are {one.seconds / two.seconds:.2f} times as fast as one")


def script() -> None:
    epochs = inputs.clouds(options.folder, 1, 4)
    theirs, ours = usual("script", epochs), job("script", epochs, resolution=0.5)
    print(f"{theirs.seconds / ours.seconds:.1f} times as fast as the usual script")


def dems() -> None:
    epochs = inputs.dems(options.folder, 10_000)
    ours = job("dems", epochs)
    if options.peers:
        theirs = usual("xdem", epochs, options.peers)
        print(
            f"{ours.seconds / theirs.seconds:.2f} of xDEM's time, {ours.total_gb / theirs.total_gb:.2f} of its memory"
        )


def area() -> None:
    small, large = (job(f"area-{tiles}", inputs.clouds(options.folder, tiles, 1)) for tiles in (2, 20))
    print(f"{large.seconds / small.seconds:.1f} times the time, {large.total_gb / small.total_gb:.2f} times the memory")


def coast() -> None:
    usage = job("coast", inputs.long_coast(options.folder))
    print(
        "tiles:",
        [epoch["cube_tiles"] for epoch in coastgrid.open(options.folder / "out-coast").summary["epochs"].values()],
    )
    print(
        "driver and scheduler, GB in each tenth:",
        [round(part.max().item(), 2) for part in np.array_split(np.array(usage.driver_gb), 10)],
    )


def help_() -> None:
    times = []
    for _ in range(9):
        started = time.perf_counter()
        subprocess.run([COASTGRID, "--help"], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    print(f"--help: median {statistics.median(times):.2f} s")


if __name__ == "__main__":
    cases = {each.__name__.strip("_"): each for each in (decode, workers, script, dems, area, coast, help_)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--peers")
    options = parser.parse_args()
    for case in options.cases:
        cases[case]()

"""Speed and memory of the main job, beside its peers.

Usage: scale.py FOLDER [CASE...] [--xdem PYTHON] [--codem PYTHON] [--data FOLDER]

FOLDER keeps the generated inputs, about 5 GB. Each PYTHON is an interpreter that has that peer, with its bytecode
compiled. --data is the folder of real surveys. Without cases, those of the comparison with peers are run.
"""

import argparse
import compileall
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import inputs
import numpy as np
from measuring import Usage, measured

import coastgrid

COASTGRID = Path(sys.executable).with_name("coastgrid")
USUAL = Path(__file__).with_name("usual_ways.py")
REPEATS = 5  # of a short case, whose median counts


def run(out: Path, epochs: dict[str, str], settings: dict[str, object], **environment: str) -> Usage:
    flags = [f"--epoch={label}={source}" for label, source in epochs.items()]
    flags += [f"--{key}={value}" for key, value in settings.items()]
    usage = measured(COASTGRID, "run", "--out", out, *flags, **environment)
    usage.phases = phases(out, usage)
    return usage


def phases(out: Path, usage: Usage) -> str:
    """The seconds of each, by the times at which its last file was written."""
    ends = {"start and ingest": "job.json", "register": "transforms.json", "grid and cover": "records/cover/*/*"}
    ends |= {"stable": "records/stable/*/*", "errors": "records/errors-fit/*"}
    ends |= {"difference and overviews": "cube.json", "report": "report.html"}
    before = usage.started
    spans = []
    for name, pattern in ends.items():
        end = max((path.stat().st_mtime for path in out.glob(pattern)), default=0)
        if end > before:
            spans.append(f"{name} {end - before:.1f}")
            before = end
    return f"\n  seconds: {', '.join(spans)}, end {usage.started + usage.seconds - before:.1f}"


def emptied(name: str) -> Path:
    out = options.folder / f"out-{name}"
    shutil.rmtree(out, ignore_errors=True)
    return out


def in_turn(*measures: Callable[[], Usage]) -> list[Usage]:
    """The median run of each. They take turns, since the machine's speed drifts. The first turn only fills caches."""
    _, *turns = ([measure() for measure in measures] for _ in range(REPEATS + 1))
    return [sorted(runs, key=lambda usage: usage.seconds)[REPEATS // 2] for runs in zip(*turns, strict=True)]


def job(name: str, epochs: dict[str, str], **settings: object) -> Usage:
    """Its costs are noted in FOLDER, for costs.py."""
    out = emptied(name)
    estimate = coastgrid.estimate(epochs=epochs, out=out, **settings)
    usage = run(out, epochs, settings)
    sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    shift = next(iter(coastgrid.open(out).summary["epochs"].values())).get("shift", np.nan)
    print(f"{name}: {usage}; {sum(sizes) / 1e9:.2f} GB in {len(sizes):,} objects; shift found {np.round(shift, 3)}")
    print(f"  foreseen: {estimate.seconds:.0f} s, {estimate.bytes / 1e9:.2f} GB in {estimate.objects:,.0f} objects")
    costs = {"matched": estimate.matched, "bytes": sum(sizes), "objects": len(sizes), "amounts": estimate.amounts}
    (options.folder / f"{name}.json").write_text(json.dumps(costs | vars(usage)))
    return usage


def usual(way: str, epochs: dict[str, str], python: str = sys.executable, **environment: str) -> Usage:
    return measured(python, USUAL, way, *epochs.values(), options.folder / way, **environment)


def marengo() -> dict[str, str]:
    dates = "2018-06-01", "2019-02-05"
    return {date: f"{options.data}/marengo/mar_{date.replace('-', '')}_dsm_resampled_1m.tif" for date in dates}


def warm() -> None:
    """Compile what the long cases need, so that they need not be run twice."""
    for epochs in inputs.clouds(options.folder, 1, 1), inputs.dems(options.folder, 2000):
        run(emptied("warm"), epochs, {})


def decode() -> None:
    """100 M points, in full tiles of 20 points per m2."""
    epochs = inputs.clouds(options.folder, 2, 20)
    bare = usual("decode", epochs)
    ours = job("points", epochs)
    print(f"laspy: {bare}\n=> {ours.seconds / bare.seconds:.2f} times laspy's decoding")


def dems() -> None:
    epochs = inputs.dems(options.folder, 10_000)
    ours = job("dems", epochs)
    if options.xdem:
        theirs = usual("xdem", epochs, options.xdem)
        print(f"xDEM: {theirs}\n=> {ours.seconds / theirs.seconds:.2f} of xDEM's time")


def beach() -> None:
    """Two Marengo DEMs. The first run after an install also compiles the kernels."""
    peer = [lambda: usual("xdem", marengo(), options.xdem)] if options.xdem else []
    ours, *others = in_turn(lambda: run(emptied("beach"), marengo(), {}), *peer)
    with tempfile.TemporaryDirectory() as empty:
        first = run(emptied("beach"), marengo(), {}, NUMBA_CACHE_DIR=empty)
    print(f"beach: {ours}\nfirst run after an install: {first}")
    for theirs in others:
        print(f"xDEM: {theirs}\n=> {ours.seconds / theirs.seconds:.2f} times xDEM's time")


def register() -> None:
    """Two Delft DSMs, up to the matrix."""
    epochs, moved, true = inputs.delft(options.folder, options.data)

    def error(matrix: np.ndarray) -> str:
        misses = moved @ matrix[:3, :3].T + matrix[:3, 3] - true
        return f"{np.sqrt(np.square(misses).sum(axis=1).mean()):.3f} m from the truth"

    # Idle threads of its linear algebra would spin, and count as processor time.
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    peer = [lambda: usual("codem", epochs, options.codem, **one_thread)] if options.codem else []
    ours, *others = in_turn(lambda: run(emptied("delft"), epochs, {"until": "register"}), *peer)
    print(f"delft: {ours}; {error(coastgrid.open(options.folder / 'out-delft').epochs['1990'].matrix)}")
    for theirs in others:
        print(f"CODEM: {theirs}; {error(np.load(options.folder / 'codem.npy'))}")
        print(f"=> {ours.cpu_seconds / theirs.cpu_seconds:.2f} times CODEM's processor time")


def growing() -> None:
    """Adding a newer epoch, or an older one, to 5 and to 60."""
    oldest, *months, newest = inputs.monthly(options.folder, 62).items()
    before = {count: options.folder / f"monthly-{count}" for count in (5, 60)}  # kept, since 60 take minutes
    for count, out in before.items():
        run(out, dict(months[-count:]), {})
    for name, added in ("newer", newest), ("older", oldest):
        few, many = in_turn(*(partial(_adding, dict([added]), out) for out in before.values()))
        print(f"{name} to 5: {few}\n{name} to 60: {many}\n=> {many.seconds / few.seconds:.2f} times as long")


def _adding(epochs: dict[str, str], project: Path) -> Usage:
    return run(shutil.copytree(project, emptied("grown")), epochs, {})


def workers() -> None:
    """300 M points."""
    epochs = inputs.longer_clouds(options.folder, 3)
    one, two = (job(f"workers-{count}", epochs, workers=count) for count in (1, 2))
    print(f"=> two workers are {one.seconds / two.seconds:.2f} times as fast as one")


def script() -> None:
    epochs = inputs.clouds(options.folder, 1, 4)
    theirs = usual("script", epochs)
    ours = job("script", epochs, resolution=0.5)
    print(f"script: {theirs}\n=> {theirs.seconds / ours.seconds:.1f} times as fast as the usual script")


def area() -> None:
    small, large = (job(f"area-{tiles}", inputs.clouds(options.folder, tiles, 1)) for tiles in (2, 20))
    print(f"{large.seconds / small.seconds:.1f} times the time, {large.total_gb / small.total_gb:.2f} times the memory")


def coast() -> None:
    """The first sheets of the coast and then all, and the mean over time of its cube."""
    epochs = inputs.long_coast(options.folder)
    first_sheets = {year: sheets.replace("/*/", "/[0-9]_*/") for year, sheets in epochs.items()}
    for name, sources in ("short-coast", first_sheets), ("coast", epochs):
        usage = job(name, sources)
        project = coastgrid.open(options.folder / f"out-{name}")
        print("  tiles:", [epoch["cube_tiles"] for epoch in project.summary["epochs"].values()])
        tenths = np.array_split(np.array(usage.driver_gb), 10)
        print("  driver and scheduler, GB in each tenth:", [round(part.max().item(), 2) for part in tenths])
    mean = f"import coastgrid; coastgrid.open({project.location!r}).to_dask()['elevation'].mean('time').compute()"
    print("mean over time:", measured(sys.executable, "-c", mean))


def help_() -> None:
    times = []
    for _ in range(9):
        started = time.perf_counter()
        subprocess.run([COASTGRID, "--help"], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    print(f"--help: median {statistics.median(times):.2f} s")


if __name__ == "__main__":
    compared = warm, decode, dems, beach, register, growing, workers
    cases = {each.__name__.strip("_"): each for each in (*compared, script, area, coast, help_)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help=", ".join(cases))
    parser.add_argument("--xdem")
    parser.add_argument("--codem")
    parser.add_argument("--data", type=Path)
    options = parser.parse_intermixed_args()
    compileall.compile_dir(Path(coastgrid.__file__).parent, quiet=1)  # as an install does
    for case in [cases[name] for name in options.cases] or compared:
        if case in (beach, register) and not options.data:
            print(f"{case.__name__} is left out: it needs --data")
        else:
            case()

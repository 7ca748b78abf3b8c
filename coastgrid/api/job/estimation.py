"""What a job will cost, from the headers of its files and a sample of its DEMs."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar, Unpack

import numpy as np
import shapely

from coastgrid.api.job import photos, planning
from coastgrid.api.job.configuration import configured
from coastgrid.api.job.probing import Inputs, locate
from coastgrid.api.keywords import RunKeywords, shows_keywords
from coastgrid.cluster.engine import Engine
from coastgrid.cluster.local import default_workers
from coastgrid.errors import InputError
from coastgrid.formats import survey
from coastgrid.geometry import cells
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.crs import transformer
from coastgrid.geometry.tiles import Tile, Tiling
from coastgrid.stages.cube.layout import POINT_SPACINGS, cube_tiling
from coastgrid.stages.ingest.clip import projected_bounds
from coastgrid.stages.ingest.opening import Opener
from coastgrid.stages.job import EpochFiles, Job
from coastgrid.store.workspace import Workspace


class Amounts(NamedTuple):
    """Each summed over the epochs."""

    points: float
    pixels: float  # of DEMs
    cells: float  # of the cube, with data
    tiles: float  # of the cube
    fragments: float  # of the store


# For one unit of each amount. benchmarks/costs.py measures them.
CORE_SECONDS = Amounts(points=5.6e-7, pixels=0.6e-7, cells=3e-7, tiles=0.07, fragments=0.15)
BYTES = Amounts(points=6.1, pixels=2.3, cells=11.5, tiles=7e4, fragments=1e3)
OBJECTS = Amounts(points=0, pixels=0, cells=0, tiles=16, fragments=3.4)
DRIVER_SECONDS = Amounts(points=0, pixels=0, cells=0, tiles=0.02, fragments=0.001)
_START_SECONDS = 4.0  # for a run
_PROJECT_BYTES = 1e6  # the report and the metadata
_PROJECT_OBJECTS = 100  # likewise
_MATCH_POINTS = 1e6  # of an epoch, at most, that are kept for matching
_MATCH_BYTES = 10  # for each of those
_MATCH_SECONDS = 4e-6  # likewise, on a core
_SAMPLED_PIECES = 32  # of each epoch's DEMs, which gives their share of data to about a sixth
_SAMPLED_CELLS = 30e6  # or fewer pieces, so that the estimate takes seconds
_SAMPLED_SIDE = 128  # cells along a piece that are looked at
Item = TypeVar("Item")


@dataclass(frozen=True)
class Estimate:
    """For a first run, on cores like those in docs/benchmarks/scale.md. Downloads and searches come on top."""

    amounts: Amounts
    epochs: int
    resolution: float
    workers: int
    matched: int  # epochs

    @property
    def core_seconds(self) -> float:
        return self._cost(CORE_SECONDS) + _MATCH_SECONDS * self._kept_for_matching

    @property
    def seconds(self) -> float:
        busy = min(self.workers, max(self.amounts.tiles, 1))
        return _START_SECONDS + self._cost(DRIVER_SECONDS) + self.core_seconds / busy

    @property
    def bytes(self) -> float:
        return _PROJECT_BYTES + _MATCH_BYTES * self._kept_for_matching + self._cost(BYTES)

    @property
    def objects(self) -> float:
        return _PROJECT_OBJECTS + self._cost(OBJECTS)

    def __repr__(self) -> str:
        read = [
            f"{count:,.0f} {name}" for count, name in zip(self.amounts, ("points", "DEM cells"), strict=False) if count
        ]
        size = f"{self.bytes / 1e9:,.1f} GB" if self.bytes > 1e9 else f"{math.ceil(self.bytes / 1e6)} MB"
        return (
            f"Input:    {' and '.join(read)} in {self.epochs} epoch(s)\n"
            f"Cube:     cells of {self.resolution:g} m; up to {self.amounts.tiles:,.0f} tiles over all epochs\n"
            f"Time:     about {_duration(self.seconds)} on {self.workers} worker(s); "
            f"{_duration(self.core_seconds)} of processor time\n"
            f"Storage:  about {size} in {self.objects:,.0f} objects\n"
            "This is an estimate for a first run. Downloads and coarse registration come on top. Nothing was written."
        )

    @property
    def _kept_for_matching(self) -> float:
        return min(self.amounts.points + self.amounts.pixels, _MATCH_POINTS * self.epochs) if self.matched else 0

    def _cost(self, rates: Amounts) -> float:
        return sum(amount * rate for amount, rate in zip(self.amounts, rates, strict=True))


@shows_keywords(RunKeywords)
def estimate(project_file: str | Path | None = None, /, **settings: Unpack[RunKeywords]) -> Estimate:
    """Check the input as `run` does, and estimate the time and storage of that run. Nothing is written.

    Parameters
    ----------
    project_file
        A TOML file with the same settings. Keywords override it.
    **settings
        All are those of `run`.

    Returns
    -------
    Estimate
        Its fields include `seconds`, `bytes` and `objects`.

    Examples
    --------
    >>> cost = coastgrid.estimate(epochs=surveys, out="planned")
    >>> cost.seconds < 600
    True
    """
    checked, base = configured(project_file, dict(settings))
    pictured = [label for label, epoch in checked.epochs.items() if photos.has_photographs(epoch, base)]
    if pictured:
        raise InputError(f"Epoch {pictured[0]} has photographs, whose cost cannot be estimated. Leave it out.")
    workspace = Workspace.at(locate(checked.out, base))
    with Engine() as engine:
        inputs = Inputs(checked, workspace, base, Opener(workspace, engine))
        checked = inputs.settings
        probed = inputs.probe(list(checked.epochs))
    job = planning.plan(checked, list(probed.values()), workspace, base, inputs.kept)
    placed = [file for epoch in job.epochs for file in epoch.files if file.options.georeferenced]
    if not placed:
        raise InputError("An estimate needs the files of a georeferenced epoch. Give one with --epoch.")
    spacing = max(file.spacing * (1 if file.kind == "raster" else POINT_SPACINGS) for file in placed)
    resolution = job.resolution or cells.nearest_size(spacing)
    amounts = Amounts(*map(sum, zip(*(_amounts(epoch, job, resolution) for epoch in job.epochs), strict=True)))
    matched = sum(epoch.label != job.reference for epoch in job.epochs) * (job.method.model != "none")
    return Estimate(amounts, len(job.epochs), resolution, checked.workers or default_workers(), matched)


def _amounts(epoch: EpochFiles, job: Job, resolution: float) -> Amounts:
    tiling = cube_tiling(job.tile_size, resolution, job.crs)
    counts = {"cloud": 0.0, "raster": 0.0}
    tiles: set[Tile] = set()
    area = 0.0
    fragments = 0.0
    for file in epoch.files:
        share = reached = 1.0
        if file.options.georeferenced:
            bounds = projected_bounds(file.bounds, file, job.crs)
            stored = _touched(bounds, job.tiling, job)
            box = bounds.width * bounds.height
            if epoch.clips.get(file) and box:
                parts = (bounds.clipped(job.tiling.bounds(tile)) for tile in stored)
                share = sum(part.width * part.height for part in parts) / box
            tiles = tiles | _touched(bounds, tiling, job)
            reached = len(stored)
            area += share * min(file.count * file.spacing**2, box)
        counts[file.kind] += share * file.count
        fragments += (
            share * file.count / 1024**2 + 1 if file.kind == "raster" else 2 * len(survey.parts(file)) + reached
        )
    area = min(area, len(tiles) * tiling.width * tiling.height)
    amounts = Amounts(counts["cloud"], counts["raster"], area / resolution**2, len(tiles), fragments)
    return amounts if counts["cloud"] else _without_empty_ground(amounts, epoch, job, tiling)


def _without_empty_ground(amounts: Amounts, epoch: EpochFiles, job: Job, tiling: Tiling) -> Amounts:
    """A DEM's header does not say how much of it is no data, so a sample of its pieces is read."""
    files = [epoch.clips[file].narrowed(file) if epoch.clips.get(file) else file for file in epoch.files]
    files = [file for file in _spread(files, _SAMPLED_PIECES) if file.options.georeferenced]
    pieces = [(file, part) for file in files for part in survey.parts(file)]
    filled = np.zeros(2)  # cells and tiles
    whole = np.zeros(2)
    for file, part in _spread(pieces, _SAMPLED_PIECES):
        if whole[0] > _SAMPLED_CELLS:
            break
        raster = survey.read_raster(file, part, job.crs, [])
        step = max(1, min(raster.heights.shape) // _SAMPLED_SIDE)
        known = np.isfinite(raster.heights[::step, ::step])
        rows, columns = np.indices(known.shape)
        x, y = raster.places(step * columns + 0.5, step * rows + 0.5)
        if raster.crs:
            x, y = transformer(raster.crs, job.crs).transform(x, y)
        tiles = cells.pack(*tiling.locate(x, y))
        wanted = shapely.contains_xy(job.area.shape, x, y) if job.area else np.ones(known.shape, bool)
        for total, chosen in (filled, known & wanted), (whole, wanted):
            total += np.array([np.count_nonzero(chosen) * step**2, len(np.unique(tiles[chosen]))])
    if not filled.all():
        return amounts
    cell_share, tile_share = (filled / whole).tolist()
    return amounts._replace(
        pixels=amounts.pixels * cell_share, cells=amounts.cells * cell_share, tiles=amounts.tiles * tile_share
    )


def _spread(items: list[Item], count: int) -> list[Item]:
    """At most so many, in a repeatable random order. Even steps could fall in with the columns of a mosaic."""
    return [items[index] for index in np.random.default_rng(0).permutation(len(items))[:count]]


def _touched(bounds: Bounds, tiling: Tiling, job: Job) -> set[Tile]:
    tiles = set(tiling.touching(bounds.padded(-0.001)))
    return tiles & job.area.tiles(tiling) if job.area else tiles


def _duration(seconds: float) -> str:
    size, unit = next(each for each in ((3600, "h"), (60, "min"), (0, "s")) if seconds >= 2 * each[0])
    return f"{seconds / (size or 1):,.0f} {unit}"

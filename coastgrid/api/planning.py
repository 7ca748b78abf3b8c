"""From settings to a job: finds and probes every file, so that bad input stops the run before heavy work."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from coastgrid.align.method import Method
from coastgrid.errors import InputError
from coastgrid.formats import sources, starts, vectors
from coastgrid.formats.survey import ReadOptions, SurveyFile, datum_notes, probe
from coastgrid.geometry import limits
from coastgrid.geometry.crs import checked_project_crs, crs_name, is_dutch, parse_crs, project_crs
from coastgrid.geometry.dates import time_of
from coastgrid.geometry.tiles import Tiling
from coastgrid.settings import READ_OPTIONS, EpochSettings, Settings
from coastgrid.stages.job import EpochFiles, Ground, Job
from coastgrid.stages.layout import cube_tiling
from coastgrid.surface.gridding import Gridding


def probe_epoch(label: str, epoch: EpochSettings, assume_crs: str | None, base: Path | None) -> EpochFiles:
    given = {key: value for key, value in epoch.options.items() if key in READ_OPTIONS}
    if unused := epoch.options.keys() - given.keys():
        raise InputError(f"{min(unused)} is an option for photographs, and epoch {label} has none. Leave it out.")
    options = ReadOptions.checked({"assume_crs": assume_crs} | given)
    groups = [sources.expand(source, base) for source in epoch.sources]
    groups = groups if epoch.blocks else [list(dict.fromkeys(uri for group in groups for uri in group))]
    with ThreadPoolExecutor(8) as pool:
        probed = [list(pool.map(lambda uri: probe(uri, options), group)) for group in groups]
    for block in probed:
        if not any(file.count for file in block):
            raise InputError(f"{block[0].name} has no points, so epoch {label} is empty. Give a file with data.")
    notes = [(file, note) for block in probed for file in block for note in file.notes]
    blocks = tuple(tuple(file for file in block if file.count) for block in probed)
    return EpochFiles(label, blocks, _gathered(notes))


def plan(
    settings: Settings, epochs: list[EpochFiles], project: dict[str, Any], stored: list[str], base: Path | None
) -> Job:
    """`project` holds the choices of earlier runs, and `stored` their epochs."""
    labels = _labels([*stored, *(epoch.label for epoch in epochs)])
    reference = _reference(settings, epochs, project, labels)
    crs = _crs(settings, epochs, project, reference, stored)
    tile_size = settings.tile_size or project.get("tile_size")
    tiling = Tiling(*tile_size, is_dutch(crs)) if tile_size else Tiling(dutch=is_dutch(crs))
    resolution = settings.resolution or project.get("resolution")
    if resolution:
        cube_tiling(tile_size, resolution, crs)
    for epoch in epochs:
        _check_epoch(epoch, settings, resolution, tiling)
    noted = [
        replace(epoch, notes=epoch.notes + _gathered([(f, note) for f in epoch.files for note in datum_notes(f, crs)]))
        for epoch in epochs
    ]
    return Job(
        epochs=tuple(noted),
        reference=reference,
        crs=crs,
        tile_size=tile_size,
        tiling=tiling,
        resolution=resolution,
        gridding=Gridding(settings.gridding, settings.surface, settings.max_gap),
        method=Method(**{each.name: getattr(settings, each.name) for each in fields(Method)}),
        ground=Ground(_polygons(settings.stable, crs, base), _polygons(settings.unstable, crs, base)),
        starts={label: _start(label, each.start, base) for label, each in settings.epochs.items() if each.start},
        readjust=settings.readjust,
    )


def _labels(given: list[str]) -> list[str]:
    labels = sorted(set(given), key=time_of)
    if not labels:
        raise InputError("There is no epoch. Give each as --epoch DATE=SOURCE, such as --epoch 2020=survey.laz.")
    for earlier, later in zip(labels, labels[1:], strict=False):
        if time_of(earlier) == time_of(later):
            raise InputError(f"Epochs {earlier} and {later} stand for the same day. Give one a more exact date.")
    return labels


def _reference(settings: Settings, epochs: list[EpochFiles], project: dict[str, Any], labels: list[str]) -> str:
    free = {epoch.label for epoch in epochs if not epoch.files[0].options.georeferenced}
    placed = [label for label in labels if label not in free]
    kept = project.get("reference") if project.get("reference") in labels else None
    reference = settings.reference or kept or (placed or labels)[-1]
    if reference not in labels:
        raise InputError(f"The reference {reference} is no epoch. The epochs are {', '.join(labels)}.")
    if reference in free:
        raise InputError(f"The reference {reference} is not georeferenced. Choose another with --reference.")
    return reference


def _crs(
    settings: Settings, epochs: list[EpochFiles], project: dict[str, Any], reference: str, stored: list[str]
) -> str:
    kept = project.get("crs") if stored else None
    if settings.crs:
        crs = checked_project_crs(settings.crs)
        if kept and parse_crs(crs).equals(kept):
            return kept
        if kept and (unnamed := set(stored) - {epoch.label for epoch in epochs}):
            raise InputError(
                f"The project is in {crs_name(kept)}. To change that, name the files of {', '.join(sorted(unnamed))} too."
            )
        return crs
    if kept:
        return kept
    file = next(epoch for epoch in epochs if epoch.label == reference).files[0]
    assert file.crs is not None  # the reference is georeferenced
    return project_crs(file.crs, file.bounds)


def _check_epoch(epoch: EpochFiles, settings: Settings, resolution: float | None, tiling: Tiling) -> None:
    if not epoch.files[0].options.georeferenced:
        if settings.model not in ("auto", "similarity"):
            raise InputError(f"Epoch {epoch.label} is not georeferenced, so it needs --model auto or similarity.")
        return
    area = sum(file.count * file.spacing**2 for file in epoch.files)
    limits.check(
        area / tiling.width / tiling.height, limits.TILES, f"tiles in {epoch.label}", "Give a larger --tile-size."
    )
    if resolution and area / resolution**2 > limits.CELLS_IN_TILE:
        cells = area / resolution**2 / sum(file.count for file in epoch.files)
        limits.check(
            cells, limits.CELLS_PER_POINT, f"cells for each point of {epoch.label}", "Give a coarser --resolution."
        )


def _polygons(paths: tuple[str, ...], crs: str, base: Path | None) -> shapely.Geometry | None:
    shapes = [shape for path in paths for shape in vectors.read_polygons(locate(path, base), crs)]
    return shapely.union_all(shapes) if paths else None


def _start(label: str, start: str | list[list[float]], base: Path | None) -> np.ndarray:
    if isinstance(start, str):
        return starts.read_start(locate(start, base))
    return starts.start_matrix(start, f"the start of {label}")


def locate(path: str, base: Path | None) -> str:
    return path if "://" in path else str(sources.local_path(path, base))


def _gathered(notes: list[tuple[SurveyFile, str]]) -> tuple[str, ...]:
    """Each note once, however many files it holds for."""
    names: dict[str, list[str]] = {}
    for file, note in notes:
        names.setdefault(note, []).append(file.name.replace("\\", "/").rsplit("/", 1)[-1])
    return tuple(f"{own[0]}{f' and {len(own) - 1} more' * (len(own) > 1)}: {note}" for note, own in names.items())

"""Samples stable ground tile by tile, and fits the error model."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from coastgrid.cover.kinds import MEASURED
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.robust import nmad
from coastgrid.geometry.tiles import Tile
from coastgrid.stages.cube.layout import slot_of
from coastgrid.stages.work import Step, Task, Work, resume
from coastgrid.store.counted import counting
from coastgrid.store.cube import Cube
from coastgrid.store.records import Records, key_of
from coastgrid.uncertainty.epoch import EpochErrors
from coastgrid.uncertainty.groups import EpochGroup, epoch_groups
from coastgrid.uncertainty.model import FEWEST_CELLS, ErrorModel
from coastgrid.uncertainty.precision import Precision
from coastgrid.uncertainty.sample import draw, halvings_for, lattice_sample, packed, unpacked
from coastgrid.uncertainty.variance import own_noise

Key = TypeVar("Key")
Keys = Mapping[str, Mapping[Tile, str]]
Pair = tuple[str, str]  # an epoch paired with itself stands for all its ground
_LEVEL_SHARE = 0.25  # of the stable ground, the most level, on which its scatter is measured
_MOST_NOISES = 5  # a survey's smooth errors are seldom more than so many times its noise from cell to cell
_LEAST_CHANGE = 0.15  # metres: below this, a smoothed DEM's errors could be that much larger
_LEAST_OFFSET = 0.02  # metres, for a warning
_FIT_STAGE = "errors-fit"
log = logging.getLogger("coastgrid")


class Doubts(NamedTuple):
    """The epochs, by label, whose stable ground needs a second look."""

    as_given: frozenset[str] = frozenset()  # no registration has confirmed that there is any
    repeating: frozenset[str] = frozenset()  # they repeat a part of another epoch
    unconfirmed: frozenset[str] = frozenset()  # held-out ground did not bear out the precision of their transforms


class _Fit(NamedTuple):
    """The result for one group of epochs, in plain JSON values."""

    epochs: dict[str, Any]  # their errors
    alone: list[str]  # those that share stable ground with none
    offsets: list[Any]  # each notable one on stable ground: the earlier epoch, the later, and metres
    warnings: list[str]


def fit_errors(
    work: Work,
    cube: Cube,
    tiles: Keys,
    precision: Mapping[str, Sequence[Precision]],
    reference: str,
    doubts: Doubts,
    marks: Sequence[Step] = (),
) -> ErrorModel:
    """`marks` are the steps that write `stable`, which run in one graph with the first of these.

    `tiles[label][tile]` must change whenever that shard of `elevation`, `count` or `cover` does, and but for the
    reference, that of `stable`.
    """
    fits = _fit_groups(work, counting(cube, MEASURED), tiles, precision, reference, doubts, marks)
    # The reference is in every group. It takes its errors from the first of the largest in which it has a partner.
    fits.sort(key=lambda fit: (reference in fit.alone, -len(fit.epochs)))
    source = {label: fit for fit in reversed(fits) for label in fit.epochs}
    epochs = {label: EpochErrors.from_json(source[label].epochs[label]) for label in sorted(source)}
    alone = [label for label in cube.layout.labels if label in source[label].alone]
    _warn(fits, alone if len(epochs) > 1 else [], doubts)
    for label in doubts.unconfirmed | doubts.repeating:
        epochs[label] = replace(epochs[label], calibrated=False)
    return ErrorModel(cube.layout.grid.resolution, epochs)


def _fit_groups(
    work: Work,
    cube: Cube,
    tiles: Keys,
    precision: Mapping[str, Sequence[Precision]],
    reference: str,
    doubts: Doubts,
    marks: Sequence[Step],
) -> list[_Fit]:
    """A group whose epochs are as they were keeps its fit, and is not sampled."""
    resolution = cube.layout.grid.resolution
    inputs = {
        label: key_of(sorted(tiles[label].items()), precision.get(label), [label in each for each in doubts])
        for label in cube.layout.labels
    }
    tasks = []
    for group in epoch_groups(cube.layout.labels, reference):
        members = {*group.own, *(label for pair in group.pairs for label in pair)}
        key = key_of(group, reference, resolution, {label: inputs[label] for label in members})
        tasks.append(Task(key_of(group.own), key, (group,)))
    work.discard(_FIT_STAGE, tasks, ())
    records = Records(work.workspace, _FIT_STAGE)
    fits, missing = resume(records, tasks)
    if not missing:  # the samples of the last fit then stay, as they would after an undisturbed run
        work.run_graph(*marks)
        return [_Fit(*fits[task.slot]) for task in tasks]
    groups: list[EpochGroup] = [task.arguments[0] for task in missing]
    wanted = sorted({pair for group in groups for pair in group.pairs})
    samples = _samples(work, cube, tiles, wanted, reference, "errors", marks)
    samples = {pair: sample for pair, sample in samples.items() if len(sample) >= FEWEST_CELLS}
    changed = {pair: _all_change_warning(pair, sample, doubts) for pair, sample in samples.items()}
    usable = [{pair: samples[pair] for pair in group.pairs if changed.get(pair) == ""} for group in groups]
    lone = [
        [label for label in group.own if not any(label in pair for pair in pairs)]
        for group, pairs in zip(groups, usable, strict=True)
    ]
    noise = _samples(work, cube, tiles, sorted({(each, each) for own in lone for each in own}), reference, "noise")
    for task, group, pairs, alone in zip(missing, groups, usable, lone, strict=True):
        model = ErrorModel.fit(pairs, {label: noise[label, label] for label in alone}, precision, resolution)
        epochs = {label: model.epochs[label].to_json() for label in group.own}
        warnings = [changed[pair] for pair in group.pairs if changed.get(pair)]
        fits[task.slot] = _Fit(epochs, alone, _notable_offsets(pairs), warnings)
        records.write(task.slot, task.key, fits[task.slot])
    return [_Fit(*fits[task.slot]) for task in tasks]


def _notable_offsets(pairs: Mapping[Pair, np.ndarray]) -> list[Any]:
    offsets = {pair: float(np.median(sample["dh"])) for pair, sample in pairs.items()}
    return [[*pair, dh] for pair, dh in offsets.items() if abs(dh) > max(nmad(pairs[pair]["dh"]), _LEAST_OFFSET)]


def _all_change_warning(pair: Pair, sample: np.ndarray, doubts: Doubts) -> str:
    """Empty, unless the best-agreeing ground differs by far more than the noise that each survey shows by itself."""
    if not (doubts.as_given | doubts.repeating) & set(pair):
        return ""
    steepness = sample["earlier"]["steepness"] + sample["later"]["steepness"]
    level = sample["dh"][steepness <= np.quantile(steepness, _LEVEL_SHARE)]  # a shift sideways does not show there
    scatter = max(nmad(level), abs(np.median(level)) if doubts.repeating & set(pair) else 0)
    noise = np.sqrt(own_noise(sample["earlier"]) + own_noise(sample["later"]))
    if scatter <= max(_MOST_NOISES * noise, _LEAST_CHANGE):
        return ""
    return (
        f"No ground seems to have lain still from {pair[0]} to {pair[1]}: the best of it differs by {scatter:.2f} m, "
        f"where the surveys' own noise is {noise:.2f} m. That is counted as change. If there is stable ground, give "
        "it with --stable."
    )


def keys_around(keys: Mapping[Tile, Key], tile: Tile) -> list[Key | None]:
    return [keys.get(each) for each in tiles_around(tile)]


def tiles_around(tile: Tile) -> list[Tile]:
    """It and the eight that its halo reaches."""
    return [Tile(tile.column + east, tile.row + north) for east in (-1, 0, 1) for north in (-1, 0, 1)]


def surface_of(cube: Cube, label: str, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Elevation with one cell of halo, and the count."""
    return cube.read("elevation", label, grid.padded(1)), cube.read("count", label, grid)


def stable_in_both(cube: Cube, pair: Sequence[str], reference: str, grid: Grid) -> np.ndarray:
    """An epoch is stable where it agrees with the reference, so the reference has no say."""
    return np.logical_and.reduce([cube.read("stable", label, grid) > 0 for label in pair if label != reference])


def _warn(fits: list[_Fit], unmeasured: list[str], doubts: Doubts) -> None:
    for warning in sorted({warning for fit in fits for warning in fit.warnings}):
        log.warning("%s", warning)
    if doubts.repeating:
        log.warning(
            "Part of %s repeats another epoch cell for cell. That part is left out of the error model, and it says "
            "nothing of how well the rest is placed.",
            ", ".join(sorted(doubts.repeating)),
        )
    unconfirmed = sorted(doubts.unconfirmed - set(unmeasured))
    if unconfirmed:
        log.warning(
            "Held-out ground does not bear out the precision of %s. Its intervals may be too narrow.",
            ", ".join(unconfirmed),
        )
    if unmeasured:
        log.warning(
            "No stable ground to measure the errors of %s on. Sigma and lod come from the roughness of the "
            "surface and from any stated accuracy alone, and may be too small.",
            ", ".join(unmeasured),
        )
    offsets = [offset for fit in fits for offset in fit.offsets]
    if offsets:
        earlier, later, metres = max(offsets, key=lambda offset: abs(offset[2]))
        log.warning(
            "On stable ground %s minus %s is %+.2f m. Such offsets count as error: they raise the level of detection "
            "and the intervals of volumes. Registration removes them.",
            *(later, earlier, metres),
        )


def _samples(
    work: Work, cube: Cube, tiles: Keys, pairs: list[Pair], reference: str, stage: str, marks: Sequence[Step] = ()
) -> dict[Pair, np.ndarray]:
    """Ground is counted first, so that every tile knows how thinly to sample it."""
    name = cube.layout.tiling.name
    present = dict[Tile, list[Pair]]()
    for pair in pairs:
        for tile in tiles[pair[0]].keys() & tiles[pair[1]].keys():
            present.setdefault(tile, []).append(pair)
    tallies = []
    for tile, here in sorted(present.items()):
        key = key_of(reference, [(label, tiles[label][tile]) for pair in here for label in pair])
        after = tuple(slot_of(cube, label, tile) for label in {label for pair in here for label in pair} - {reference})
        tallies.append(Task(name(tile), key, (cube, tile, here, reference), after))
    work.discard(f"{stage}-count", tallies, ())
    *_, counted = work.run_graph(*marks, Step(f"{stage}-count", _count, tallies))
    counts = dict(zip(sorted(present), counted, strict=True))
    cells = {(pair, tile): count for tile in counts for pair, count in zip(present[tile], counts[tile], strict=True)}
    totals = Counter[Pair]()
    for (pair, _), count in cells.items():
        totals[pair] += count
    sampling = []
    for pair, tile in filter(cells.get, cells):
        halvings = halvings_for(totals[pair])
        key = key_of(reference, halvings, [keys_around(tiles[label], tile) for label in pair])
        sampling.append(Task(f"{'_'.join(pair)}/{name(tile)}", key, (cube, tile, pair, reference, halvings)))
    work.discard(f"{stage}-sample", sampling, ())
    parts: dict[Pair, list[str]] = {pair: [] for pair in pairs}
    for task, part in zip(sampling, work.run(f"{stage}-sample", _sample, sampling), strict=True):
        parts[task.arguments[2]].append(part)
    return {pair: unpacked(parts[pair]) for pair in pairs}


def _count(cube: Cube, tile: Tile, pairs: list[Pair], reference: str) -> list[int]:
    grid = cube.layout.tile_grid(tile)
    ground = {}
    for label in {label for pair in pairs for label in pair}:
        whole = label == reference or (label, label) in pairs
        mask = np.isfinite(cube.read("elevation", label, grid)) if whole else cube.read("stable", label, grid)
        ground[label] = np.packbits(mask)
    return [int(np.bitwise_count(ground[earlier] & ground[later]).sum()) for earlier, later in pairs]


def _sample(cube: Cube, tile: Tile, pair: Pair, reference: str, halvings: int) -> str:
    grid = cube.layout.tile_grid(tile)
    is_alone = pair[0] == pair[1]
    usable = (
        np.isfinite(cube.read("elevation", pair[0], grid)) if is_alone else stable_in_both(cube, pair, reference, grid)
    )
    if not usable.any():
        return ""
    extent = grid.around(np.flatnonzero(usable.any(axis=1)), np.flatnonzero(usable.any(axis=0)))
    rows, columns = lattice_sample(extent, halvings)
    chosen = usable[grid.slices(extent)][rows, columns]
    if not chosen.any():
        return ""
    rows = rows[chosen]
    columns = columns[chosen]
    part = extent.around(rows, columns)  # a sparse sample seldom needs the tiles beside this one
    cells = rows - rows.min(), columns - columns.min()
    return packed(draw(part, cells, (surface_of(cube, label, part) for label in pair)))

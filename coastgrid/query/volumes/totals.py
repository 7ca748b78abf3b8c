"""Volumes gained and lost between two epochs (Lin et al. 2019, section 5.5), with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
import shapely

from coastgrid.cover.kinds import is_among
from coastgrid.cover.sums import CoverSums
from coastgrid.geometry.compiled import summing_kernel
from coastgrid.geometry.grid import Grid
from coastgrid.query.areas import over_areas, weights_of
from coastgrid.query.display import Displayed
from coastgrid.query.scope import Scope, log
from coastgrid.query.unplaced import left_out_areas
from coastgrid.store.counted import counted_covers, epoch_cells
from coastgrid.store.cube import Cube
from coastgrid.uncertainty.areas import AreaSums, PairErrors
from coastgrid.uncertainty.model import ErrorModel, level_of_detection


@dataclass(frozen=True)
class Volume(Displayed):
    """Later minus earlier, over the cells that both epochs cover and whose cover counts.

    Gain and loss are both positive.
    The `significant` figures count only cells that changed by more than their level of detection.
    Each `ci95` is the half-width of a 95% interval, and the three `sigma` are the parts of the net's error.
    """

    start: str
    end: str
    area_m2: float  # of the polygon, or without one, of all that either epoch covers
    covered_m2: float = 0.0
    coverage: float = 0.0  # the share of the area that both epochs cover
    gain_m3: float = np.nan
    loss_m3: float = np.nan
    net_m3: float = np.nan
    net_ci95_m3: float = np.nan
    significant_gain_m3: float = np.nan
    significant_gain_ci95_m3: float = np.nan
    significant_loss_m3: float = np.nan
    significant_loss_ci95_m3: float = np.nan
    significant_net_m3: float = np.nan
    significant_net_ci95_m3: float = np.nan
    significant_m2: float = np.nan
    mean_change_m: float = np.nan
    uncorrelated_sigma_m3: float = np.nan
    correlated_sigma_m3: float = np.nan
    registration_sigma_m3: float = np.nan
    calibrated: bool = True  # false if an epoch had no stable ground, or held-out ground belied its precision
    water_m2: float = 0.0  # seen in both epochs, but left out because it is water in one
    invented_m2: float = 0.0  # the same, for heights that a survey's software interpolated
    land_to_water_m2: float = 0.0  # ground that stood above the level of the water that now covers it
    least_loss_m3: float = 0.0  # its volume above that level; it is no part of the loss or the net
    water_to_land_m2: float = 0.0  # the reverse
    least_gain_m3: float = 0.0
    by_cover: dict[str, dict[str, float]] = field(default_factory=dict)  # the area, gain, loss and net of each kind
    left_out_m2: float = 0.0  # of the area, in blocks of either epoch that could not be placed


PER_METRE = [each.name for each in fields(Volume) if each.name.endswith("_m3") and "sigma" not in each.name]


class Surfaces(NamedTuple):
    """Heights of the earlier and the later epoch on the same cells, and their standard deviations."""

    before: np.ndarray
    after: np.ndarray
    sigma_before: np.ndarray
    sigma_after: np.ndarray
    stable: tuple[np.ndarray | int, np.ndarray | int] = (0, 0)  # the cube's layer of each


class _Part(NamedTuple):
    sums: np.ndarray  # m2 in either, in both and significant; m3 gained and lost; the same, significant
    errors: list[AreaSums]  # of all cells; and of the significant gain, loss and net
    cover: CoverSums = CoverSums()


def pair_errors(scope: Scope, start: str, end: str) -> PairErrors:
    errors = ErrorModel.from_json(scope.cube.state["errors"]).between(start, end)
    if not errors.calibrated and not scope.memory.get("warned"):
        scope.memory["warned"] = True
        log.warning(
            "The errors of %s minus %s were not confirmed on stable ground: the intervals may be too narrow.",
            end,
            start,
        )
    return errors


def measure(
    scope: Scope, start: str, end: str, areas: Sequence[shapely.Geometry | None], significant: bool = True
) -> list[Volume]:
    """A volume for each area. Without `significant`, the intervals of the significant figures are left out."""
    errors = pair_errors(scope, start, end)
    volumes = [Volume(start, end, 0.0 if area is None else area.area, calibrated=errors.calibrated) for area in areas]
    running: dict[int, _Part] = {}
    pair = start, end
    for index, part, last in over_areas(scope, "volumes", _parts, areas, pair, pair, errors, significant):
        earlier = running.pop(index, None)
        if earlier:
            merged = [errors.merge(both) for both in zip(earlier.errors, part.errors, strict=True)]
            part = _Part(earlier.sums + part.sums, merged, earlier.cover + part.cover)
        if last:
            volumes[index] = _volume(pair, volumes[index].area_m2, part, errors)
        else:
            running[index] = part
    left_out = left_out_areas(scope, pair, areas).tolist()
    return [replace(volume, left_out_m2=size) for volume, size in zip(volumes, left_out, strict=True)]


def _parts(
    cube: Cube, window: Grid, areas: list, pair: tuple[str, str], errors: PairErrors, significant: bool
) -> list[_Part]:
    covers = counted_covers(cube)
    epochs = [epoch_cells(cube, label, window) for label in pair]
    stable = [
        cube.read("stable", label, window) if epoch.precision else np.zeros(window.shape, bool)
        for label, epoch in zip(pair, errors.epochs, strict=True)
    ]
    parts = []
    for area in areas:
        grid, weights = weights_of(area, window)
        before, after = (epoch.part(window.slices(grid)) for epoch in epochs)
        cover = CoverSums.of(before, after, covers, weights)
        counted = is_among(before.cover, covers) & is_among(after.cover, covers)
        cells = window.slices(grid)
        surfaces = Surfaces(
            before.heights, after.heights, before.sigma, after.sigma, (stable[0][cells], stable[1][cells])
        )
        parts.append(_part(surfaces, grid, weights, errors, significant, counted)._replace(cover=cover))
    return parts


def volume_between(
    pair: tuple[str, str], surfaces: Surfaces, grid: Grid, weights: np.ndarray, errors: PairErrors, area: float
) -> Volume:
    """Of surfaces in memory. `weights` are the m² of each cell that count, and `area` is that of their polygon or 0."""
    return _volume(pair, area, _part(surfaces, grid, weights, errors, significant=True), errors)


def _part(
    surfaces: Surfaces,
    grid: Grid,
    weights: np.ndarray,
    errors: PairErrors,
    significant: bool,
    counted: np.ndarray | None = None,
) -> _Part:
    change = surfaces.after - surfaces.before
    if counted is not None:
        change[~counted] = np.nan
    limit = level_of_detection(surfaces.sigma_before, surfaces.sigma_after)
    sums = _sums(weights, np.isfinite(surfaces.before) | np.isfinite(surfaces.after), change, limit)
    weights[np.isnan(change)] = 0
    masks = [change > limit, change < -limit, np.abs(change) > limit] if significant else []
    gathered = [
        errors.gather(grid, own, surfaces.sigma_before, surfaces.sigma_after, surfaces.after, surfaces.stable)
        for own in (weights, *(weights * mask for mask in masks))
    ]
    return _Part(sums, gathered)


@summing_kernel
def _sums(weights: np.ndarray, either: np.ndarray, change: np.ndarray, limit: np.ndarray) -> np.ndarray:
    any_area = area = sure_area = gain = loss = sure_gain = sure_loss = 0.0
    for row in range(weights.shape[0]):
        for column in range(weights.shape[1]):
            weight = weights[row, column]
            rise = change[row, column]
            any_area += weight if either[row, column] else 0.0
            up = weight * rise if rise > 0 else 0.0
            down = -weight * rise if rise < 0 else 0.0
            sure = 1.0 if abs(rise) > limit[row, column] else 0.0
            area += weight if rise == rise else 0.0
            gain += up
            loss += down
            sure_area += weight * sure
            sure_gain += up * sure
            sure_loss += down * sure
    return np.array([any_area, area, sure_area, gain, loss, sure_gain, sure_loss])


def _volume(pair: tuple[str, str], area: float, part: _Part, errors: PairErrors) -> Volume:
    either, both, changed, gain, loss, sure_gain, sure_loss = part.sums.tolist()
    area = area or either
    if not both:
        return Volume(*pair, area, calibrated=errors.calibrated, **part.cover.as_fields())
    net, *others = (errors.volume_error(sums) for sums in part.errors)
    intervals = [float(error.ci95) for error in others] or [np.nan] * 3
    return Volume(
        *pair,
        area_m2=area,
        covered_m2=both,
        coverage=min(both / area, 1.0),
        gain_m3=gain,
        loss_m3=loss,
        net_m3=gain - loss,
        net_ci95_m3=float(net.ci95),
        significant_gain_m3=sure_gain,
        significant_gain_ci95_m3=intervals[0],
        significant_loss_m3=sure_loss,
        significant_loss_ci95_m3=intervals[1],
        significant_net_m3=sure_gain - sure_loss,
        significant_net_ci95_m3=intervals[2],
        significant_m2=changed,
        mean_change_m=(gain - loss) / both,
        uncorrelated_sigma_m3=float(net.uncorrelated),
        correlated_sigma_m3=float(net.correlated),
        registration_sigma_m3=float(net.registration),
        calibrated=bool(errors.calibrated),
        **part.cover.as_fields(),
    )

"""Fits the smooth correction of one block. A richer surface is kept only if it predicts unseen stable ground better.

The spline's knots come closer step by step. Down to `CLOSEST_KNOTS_M` it may vary in any direction. Below that it
could follow a beach, so it may then vary only along the coast, and only on ground that a series shows to be lasting.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coastgrid.align import thresholds
from coastgrid.align.adjustment.surfaces import DOME, HEIGHT_TERM, PLANE, QUADRIC, Coastline, Surfaces
from coastgrid.align.correction import Correction, polynomial_basis
from coastgrid.align.fine import patches
from coastgrid.align.fine.agreement import has_landforms
from coastgrid.align.fine.matching import Matching
from coastgrid.align.fine.screening import Ground, Screening, grow, screen
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry import robust
from coastgrid.geometry.cells import cell_ids, scrambled

_MOST_DOUBLINGS = 6  # of the closest knot spacing
_SPANS = 3  # that a spline has along the survey, at least
_ENOUGH_PATCHES = 20_000  # on which to choose a surface; it is then fitted to all
_FEWEST_IN_SPAN = 64  # patches of such a sample between the closest knots
_SIDEWAYS_REGION_PATCHES = 6  # along a region whose shapes together give one shift
_FIRM_SHIFT_CELLS = 0.1  # the standard deviation that such a shift must have, at most


class Smoothed(NamedTuple):
    correction: Correction
    knot_errors: np.ndarray  # metres: the standard deviation of the height at each of its knots


class _Fit(NamedTuple):
    surfaces: Surfaces
    screening: Screening


def fit_correction(
    ties: Ties, footprint: np.ndarray, matching: Matching, is_lasting: bool = False, proven_spacing: float = 0.0
) -> Smoothed | None:
    """`ties` are in place sideways, and without held-out ground. `footprint` is a sample of the whole block.

    A spline with knots `proven_spacing` apart has served most of the series, and needs no proof from this survey.
    """
    if len(ties) < thresholds.FEWEST_PATCHES_FOR_CORRECTION:
        return None
    everywhere = np.vstack([ties.centre, footprint])
    fit = _fit_heights(ties, everywhere, matching, is_lasting, proven_spacing)
    sideways = _fit_sideways(ties[fit.screening.stable], fit.surfaces, everywhere, matching)
    if sideways:
        ties = ties.displaced(sideways(ties.centre))
        fit = _fit_heights(ties, everywhere, matching, is_lasting, proven_spacing)
    elif not fit.surfaces.kinds:
        return None
    return _as_correction(ties, fit, sideways, everywhere)


def _fit_heights(
    ties: Ties, everywhere: np.ndarray, matching: Matching, is_lasting: bool, proven_spacing: float
) -> _Fit:
    ground = Ground.of(ties)
    centre = ties.centre.mean(axis=0)
    plane = Surfaces((), PLANE, centre, float(np.abs(ties.centre - centre).max()))
    best = _Fit(plane, screen(ties, ground))
    if best.screening.stable.sum() < thresholds.FEWEST_PATCHES_FOR_CORRECTION:
        return best
    share = max(_ENOUGH_PATCHES / len(ties), _FEWEST_IN_SPAN * (matching.patch / thresholds.CLOSEST_KNOTS_M) ** 2)
    if is_lasting or share > 1 / 2:
        return _richest(ties, ground, best, everywhere, everywhere[len(ties) :], matching, is_lasting, proven_spacing)
    kept = scrambled(patches.region_ids(ties.ids, thresholds.WIDEST_HELD_OUT_PATCHES)) < share
    sample = ties[kept]
    # Whether low ground is sea shows only in whole stretches of it, so that is not asked of the sample.
    sampled = Ground(np.zeros(len(sample), bool), ~best.screening.water[kept])
    simplest = _grown(sample, sampled, plane, best.screening.predicted[kept])
    surfaces, screening = _richest(sample, sampled, simplest, everywhere, everywhere[len(ties) :], matching)
    if surfaces is plane:
        return best
    coefficients = surfaces.solve(surfaces.basis(sample.centre), sample.offset, screening.weights)
    return _grown(ties, ground, surfaces, surfaces.basis(ties.centre) @ coefficients)


def _richest(
    ties: Ties,
    ground: Ground,
    best: _Fit,
    everywhere: np.ndarray,
    footprint: np.ndarray,
    matching: Matching,
    is_lasting: bool = False,
    proven_spacing: float = 0.0,
) -> _Fit:
    """From the fit of a plane, the richest surface that earns its terms."""
    plane = best.surfaces
    for kind, terms in ("doming", DOME), ("doming", QUADRIC), ("height", None):
        surfaces = best.surfaces.with_terms(
            kind, np.hstack([best.surfaces.terms, HEIGHT_TERM]) if terms is None else terms
        )
        richer = _Fit(surfaces, screen(ties, ground, basis=surfaces.basis(ties.centre).polynomial))
        if _is_better(ties, richer, best) and _extrapolates(ties, richer, footprint):
            best = richer
    # A quadric would run wild along a coast that needs a spline.
    simple = best.surfaces if "height" in best.surfaces.kinds else plane
    richer = best
    for surfaces in _splines(simple, ties, everywhere, matching, is_lasting):
        widened = _through_all_landforms(ties, ground, surfaces, best)
        richer = widened or _grown(ties, ground, surfaces, richer.screening.predicted)
        is_gaining = widened or surfaces.spacing == proven_spacing or _is_better(ties, richer, best)
        if is_gaining and not (surfaces.across is not None and _upsets(ties, richer, best)):
            best = richer
    return best


def _through_all_landforms(ties: Ties, ground: Ground, surfaces: Surfaces, best: _Fit) -> _Fit | None:
    """The spline, if it makes far more of the landforms agree as tightly. A plane fits just the troughs of a wave."""
    landforms = has_landforms(ties)
    needed = thresholds.DRIFT_GROUND_RATIO * (best.screening.stable & landforms).sum()
    if landforms.sum() < max(needed, thresholds.FEWEST_PATCHES_FOR_CORRECTION):
        return None
    basis = surfaces.basis(ties.centre)
    fit = _grown(ties, ground, surfaces, basis @ surfaces.solve(basis, ties.offset, 1.0 * landforms))
    is_as_tight = thresholds.GAIN * np.median(fit.screening.scales / best.screening.scales) < 1
    return fit if is_as_tight and (fit.screening.stable & landforms).sum() >= needed else None


def _splines(
    simple: Surfaces, ties: Ties, everywhere: np.ndarray, matching: Matching, is_lasting: bool
) -> Iterator[Surfaces]:
    """From wide knots to close ones."""
    free = max(thresholds.CLOSEST_KNOTS_M, 2 * thresholds.CLOSEST_KNOTS_PATCHES * matching.patch)
    closest = free
    coast = Coastline(ties.centre, matching.patch) if is_lasting else None
    if coast and coast.elongation > thresholds.NARROW:
        closest = max(thresholds.CLOSEST_KNOTS_PATCHES * matching.patch, coast.width / 2)
    widest = np.ptp(ties.centre[:, :2], axis=0).max() / _SPANS
    for spacing in free * 2.0 ** np.arange(_MOST_DOUBLINGS, -_MOST_DOUBLINGS, -1):
        if min(closest, free) <= spacing <= widest:
            yield simple.with_spline(everywhere, float(spacing), coast if spacing < free else None)


def _grown(ties: Ties, ground: Ground, surfaces: Surfaces, predicted: np.ndarray) -> _Fit:
    basis = surfaces.basis(ties.centre)
    return _Fit(
        surfaces, grow(ties, ground, lambda weights: basis @ surfaces.solve(basis, ties.offset, weights), predicted)
    )


def _is_better(ties: Ties, richer: _Fit, best: _Fit) -> bool:
    """Judged on ground that the simpler surface calls stable: following real change elsewhere earns nothing."""
    regions = richer.surfaces.regions(ties.centre)

    def error(fit: _Fit) -> float:
        residuals = fit.surfaces.cross_validated(ties.centre, ties.offset, fit.screening.weights, regions)
        return float(np.average(np.abs(residuals), weights=best.screening.weights))

    if richer.surfaces.across is not None:  # the series has shown that this ground lasts, so less proof is needed
        bend = np.std((richer.screening.predicted - best.screening.predicted)[best.screening.stable])
        return bool(error(richer) < error(best) and bend > thresholds.LEAST_STEP_M)
    return is_gain(error(best), error(richer))


def is_gain(before: float, after: float, least: float = thresholds.LEAST_GAIN_M) -> bool:
    return bool(after < thresholds.GAIN * before and before - after > least)


def _extrapolates(ties: Ties, fit: _Fit, footprint: np.ndarray) -> bool:
    """Whether the stable ground pins the surface down over the whole block, the beach included."""
    surfaces, screening = fit
    basis = surfaces.basis(ties.centre)
    folds = patches.folds(surfaces.regions(ties.centre))
    fits = [surfaces.solve(basis, ties.offset, screening.weights * (folds != fold)) for fold in range(thresholds.FOLDS)]
    scatter = np.std(surfaces.basis(footprint) @ np.transpose(fits), axis=1)
    jackknife_error = np.quantile(scatter, thresholds.NEARLY_ALL) * np.sqrt(thresholds.FOLDS - 1)
    plane = basis.polynomial[:, :3]
    bend = screening.predicted - plane @ robust.weighted_fit(plane, screening.predicted, screening.weights)
    return bool(jackknife_error < thresholds.STABLE_SIGMAS * np.std(bend[screening.stable]))


def _upsets(ties: Ties, richer: _Fit, best: _Fit) -> bool:
    """An error of a survey spans the width of the coast. Where ground that agreed no longer does, it was change."""
    worse_by = np.abs(ties.offset - richer.screening.predicted) - np.abs(ties.offset - best.screening.predicted)
    upset = best.screening.stable & (worse_by > thresholds.STABLE_SIGMAS * richer.screening.scales)
    along = ties.centre[:, :2]
    stretch = np.unique(cell_ids(along, _SPANS * richer.surfaces.spacing), return_inverse=True)[1]
    allowed = thresholds.UPSET_SHARE * np.bincount(stretch, best.screening.stable) + thresholds.FEWEST_CHECKS
    return bool((np.bincount(stretch, upset) > allowed).any())


def _fit_sideways(stable: Ties, heights: Surfaces, everywhere: np.ndarray, matching: Matching) -> Correction | None:
    """A spline of shifts in x and y, from the shapes of stable patches gathered into small regions."""
    if len(stable) < thresholds.FEWEST_PATCHES_FOR_CORRECTION:
        return None
    member = np.unique(patches.region_ids(stable.ids, _SIDEWAYS_REGION_PATCHES), return_inverse=True)[1]
    weights = stable.shape_weights(matching.cell)

    def gathered(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(member, weights * column) for column in values.T])

    information = gathered(stable.shared.reshape(-1, 4)).reshape(-1, 2, 2)
    firm = np.linalg.eigvalsh(information)[:, 0] > (_FIRM_SHIFT_CELLS * matching.cell) ** -2
    if firm.sum() < 2 * thresholds.FEWEST_PATCHES:
        return None
    shifts = np.linalg.solve(information[firm], gathered(stable.pull)[firm, :, None])[..., 0]
    places = (gathered(stable.centre) / np.bincount(member, weights)[:, None])[firm]
    error = float(np.hypot(*(shifts - np.median(shifts, axis=0)).T).mean())
    level = Surfaces((), PLANE[:, :1], heights.centre, heights.radius)
    best = None
    for surfaces in _splines(level, stable, everywhere, matching, is_lasting=False):
        basis = surfaces.basis(places)
        trust = np.ones(len(places))
        for _ in range(thresholds.SCREENING_STEPS):
            fit = surfaces.solve(basis, shifts, trust)
            residuals = np.hypot(*(shifts - basis @ fit).T)
            trust = robust.biweight(residuals, thresholds.TUKEY * np.median(residuals) + 1e-6)
        unseen = [surfaces.cross_validated(places, axis, trust, surfaces.regions(places)) for axis in shifts.T]
        least = (thresholds.LEAST_STEP_CELLS if best is None else 0) * matching.cell
        if is_gain(error, np.hypot(*unseen).mean(), least):
            error = np.hypot(*unseen).mean()
            drift = np.column_stack([fit[1:] + fit[0], np.zeros(len(fit) - 1)])
            assert surfaces.knots is not None
            best = Correction(
                ("drift",), level.centre, level.radius, np.zeros(7), surfaces.spacing, surfaces.knots, drift
            )
    return best


def _as_correction(ties: Ties, fit: _Fit, sideways: Correction | None, everywhere: np.ndarray) -> Smoothed:
    """The fitted bias, negated, and without its best plane, which is the matrix's to remove."""
    surfaces, screening = fit
    coefficients = surfaces.solve(surfaces.basis(ties.centre), ties.offset, screening.weights)
    terms = surfaces.terms.shape[1]
    plane = polynomial_basis(ties.centre, surfaces.centre, surfaces.radius)[:, :3]
    polynomial = PLANE @ robust.weighted_fit(plane, screening.predicted, screening.weights)
    polynomial -= surfaces.terms @ coefficients[:terms]
    kinds = tuple(dict.fromkeys(surfaces.kinds + (sideways.kinds if sideways else ())))
    correction = Correction(kinds, surfaces.centre, surfaces.radius, polynomial)
    if surfaces.knots is None:
        if sideways:
            correction = replace(
                sideways, kinds=kinds, centre=surfaces.centre, radius=surfaces.radius, polynomial=polynomial
            )
        return Smoothed(correction, np.zeros(len(correction.knots)))
    if sideways and sideways.knot_spacing < surfaces.spacing:  # both share one lattice of knots: the finer
        finer = surfaces.with_spline(everywhere, sideways.knot_spacing)
        return _as_correction(ties, _Fit(finer, screening), sideways, everywhere)
    drift = np.outer(-coefficients[terms:], (0, 0, 1))
    if sideways:
        level = replace(surfaces, terms=PLANE[:, :1], across=None)
        shifts = level.solve(level.basis(everywhere), sideways(everywhere)[:, :2], np.ones(len(everywhere)))
        drift[:, :2] = shifts[1:] + shifts[0]
    correction = replace(correction, knot_spacing=surfaces.spacing, knots=surfaces.knots, drift=drift)
    return Smoothed(correction, _knot_errors(ties, fit, float(np.std(correction(ties.centre)[:, 2]))))


def _knot_errors(ties: Ties, fit: _Fit, amplitude: float) -> np.ndarray:
    """From how well unseen regions are predicted. Without stable ground, a knot is as unsure as the drift is large."""
    surfaces, screening = fit
    regions = surfaces.regions(ties.centre)
    residuals = surfaces.cross_validated(ties.centre, ties.offset, screening.weights, regions)
    member = np.unique(regions, return_inverse=True)[1]
    weights = np.bincount(member, screening.weights)
    sums = np.bincount(member, screening.weights * residuals)
    variance_factor = np.mean(np.square(sums[weights > 0]) / weights[weights > 0])
    return (surfaces.support(ties.centre, screening.weights) / variance_factor + (amplitude + 1e-9) ** -2) ** -0.5

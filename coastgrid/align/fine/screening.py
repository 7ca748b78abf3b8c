"""Finds the stable ground among the patches of a pair of surveys."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coastgrid.align import thresholds
from coastgrid.align.fine import patches
from coastgrid.align.fine.agreement import has_landforms
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry import robust
from coastgrid.geometry.cells import look_up, pack, scrambled

_WATER_QUANTILE = 0.75  # of the heights of low, featureless ground; its top quarter may be dry
Fit = Callable[[np.ndarray], np.ndarray]  # from a weight for each patch to its predicted offset


@dataclass(frozen=True)
class Screening:
    weights: np.ndarray  # of each offset, as an inverse variance; zero off stable ground, and on held-out ground
    predicted: np.ndarray  # the offset that stable ground has, or would have, at each patch
    scales: np.ndarray  # the standard deviation of each offset
    water: np.ndarray  # the low, featureless patches that were taken for sea or beach
    rival: float = 0.0  # the share of the patches that agree just as well on another plane

    @property
    def stable(self) -> np.ndarray:
        return self.weights > 0


@dataclass(frozen=True)
class Ground:
    """What is known of each patch before it is screened."""

    low: np.ndarray  # featureless, and below nearly all landforms
    fitted: np.ndarray  # False where it is held out, and so takes no part
    trust: np.ndarray | None = None  # its share of the pairs of epochs in which it was stable
    even: np.ndarray | None = None  # in a mosaic: it is among the patches that showed its block

    @classmethod
    def of(cls, ties: Ties, fitted: np.ndarray | None = None) -> "Ground":
        """False sea is smooth, and could win a vote. It lies below nearly all landforms that the surveys share."""
        fitted = np.ones(len(ties), bool) if fitted is None else fitted
        landforms = has_landforms(ties)
        low = np.zeros(len(ties), bool)
        if landforms.sum() >= max(thresholds.FEWEST_LANDFORMS, thresholds.LEAST_LANDFORM_SHARE * len(ties)):
            low = ~landforms & (ties.centre[:, 2] < np.quantile(ties.centre[landforms, 2], thresholds.LOW_QUANTILE))
        return cls(low, fitted)


def plane_basis(places: np.ndarray) -> np.ndarray:
    arms = places[:, :2] - places[:, :2].mean(axis=0)
    return np.column_stack([np.ones(len(places)), arms / (np.abs(arms).max() + 1e-9)])


def screen(
    ties: Ties, ground: Ground, method: str = "auto", tukey: float = thresholds.TUKEY, basis: np.ndarray | None = None
) -> Screening:
    """Stable ground is what one surface of `basis` explains: by default a plane, which is what misplacement leaves."""
    terms = plane_basis(ties.centre) if basis is None else basis

    def fit(weights: np.ndarray) -> np.ndarray:
        return terms @ robust.weighted_fit(terms, ties.offset, weights * ground.fitted)

    def elected(voters: np.ndarray) -> Screening:
        start = terms @ robust.consensus(terms[voters], ties.offset[voters], np.ones(voters.sum()))
        return grow(ties, ground, fit, start, voters)

    if method != "auto":
        return _reweighted(ties, ground.fitted, fit, tukey, method == "kmeans")
    first = elected(_voters(ties, ground))
    others = ground.fitted & (np.abs(ties.offset - first.predicted) > thresholds.STABLE_SIGMAS * first.scales)
    if basis is not None or others.sum() < max(first.stable.sum() / 4, 2 * thresholds.FEWEST_PATCHES):
        return first
    return _larger(ties, first, elected(others))


def grow(ties: Ties, ground: Ground, fit: Fit, predicted: np.ndarray, voters: np.ndarray | None = None) -> Screening:
    """From a first surface: take the patches that agree with it, and whose neighbours do, fit again, and repeat."""
    for _ in range(thresholds.SCREENING_STEPS):
        screening = agreeing(ties, ground, predicted, voters)
        predicted = fit(screening.weights)
    return replace(screening, predicted=predicted)


def agreeing(ties: Ties, ground: Ground, predicted: np.ndarray, voters: np.ndarray | None = None) -> Screening:
    """The patches that agree with a given surface."""
    relative = relative_scales(ties)
    residuals = (ties.offset - predicted) / relative
    voters = _voters(ties, ground) if voters is None else voters
    width = robust.peak_width(
        residuals[voters], local_width(ties.ids[voters], (ties.offset - predicted)[voters], relative[voters])
    )
    scores = residuals / width
    agrees = np.abs(scores) < thresholds.STABLE_SIGMAS
    fitted = ground.fitted
    water = _water(ties.ids, ground.low & fitted, scores)
    stable = np.zeros(len(ties), bool)
    stable[fitted] = patches.with_agreeing_neighbours(ties.ids[fitted], agrees[fitted]) & ~water[fitted]
    if stable.sum() < thresholds.LEAST_STABLE_SHARE * agrees.sum() + 3:  # it is too scattered to ask the neighbours
        stable = agrees & fitted
    weights = stable * robust.biweight(scores, thresholds.TUKEY) / np.square(relative * width)
    if ground.trust is not None:
        weights *= ground.trust**2
    return Screening(weights, predicted, relative * width, water)


def local_width(ids: np.ndarray, offsets: np.ndarray, scales: np.ndarray) -> float:
    """The scatter between patches that lie near each other. A group that agrees more tightly does so by chance."""
    pairs = patches.pairs_across_one(ids)
    if len(pairs) < thresholds.FEWEST_PATCHES:
        return thresholds.HEIGHT_STEP_M
    first, second = pairs.T
    differences = offsets[second] - offsets[first]
    direction = (ids[second] - ids[first] == pack(0, 2)).view(np.uint8)
    differences -= patches.group_medians(direction, differences, 2)[direction]  # a tilt is no scatter
    return robust.peak_width(differences / np.hypot(scales[first], scales[second]), thresholds.HEIGHT_STEP_M)


def persistence(pairs: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """From each pair's patch ids and stable flags: the share of the pairs that cover a patch in which it is stable."""
    ids, member = np.unique(np.concatenate([own for own, _ in pairs]), return_inverse=True)
    stable = np.concatenate([flags for _, flags in pairs])
    share = (np.bincount(member, stable) + 0.5) / (np.bincount(member) + 1)
    return [look_up(ids, share, own) for own, _ in pairs]


def water_level(ties: Ties, screening: Screening) -> float | None:
    """The height below which ground was taken for sea or beach, if hardly any stable ground lies lower."""
    if screening.water.sum() < thresholds.FEWEST_LANDFORMS or not screening.stable.any():
        return None
    level = float(np.quantile(ties.centre[screening.water, 2], _WATER_QUANTILE))
    return level if np.mean(ties.centre[screening.stable, 2] < level) < thresholds.LEAST_STABLE_SHARE else None


def _larger(ties: Ties, first: Screening, second: Screening) -> Screening:
    """A layer of even thickness keeps the relief, so it can win the vote although more ground lay still.

    The second counts only as tightly as the first agrees, and only with landforms of its own, which no sea has.
    """
    agrees = np.abs(ties.offset - second.predicted) < thresholds.STABLE_SIGMAS * first.scales
    gained = second.stable & ~first.stable & agrees
    landforms = has_landforms(ties)
    needed = max(thresholds.FEWEST_LANDFORMS, thresholds.RIVAL_LANDFORM_SHARE * (first.stable & landforms).sum())
    if (gained & landforms).sum() < needed:
        return first
    lost = first.stable & ~second.stable
    # Where the two planes cross, both agree. That ground belongs to the one that fits it better.
    both = first.stable & second.stable
    first_misfit = np.square((ties.offset - first.predicted) / first.scales)[both].sum()
    second_misfit = np.square((ties.offset - second.predicted) / first.scales)[both].sum()
    lead = gained.sum() - lost.sum() + both.sum() * np.sign(first_misfit - second_misfit)
    if lead > 0 and np.median(second.scales / first.scales) < thresholds.RIVAL_WIDTH_RATIO:
        return replace(second, rival=float(lost.mean()))
    return replace(first, rival=float(gained.mean()))


def _water(ids: np.ndarray, low: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Low, featureless ground is sea or beach, unless a whole stretch of it agrees, as fields do."""
    water = np.zeros(len(ids), bool)
    if low.any():
        stretch = patches.connected_groups(ids[low])
        size = np.bincount(stretch)
        limit = thresholds.STABLE_SIGMAS
        agreeing_share = np.bincount(stretch, np.abs(scores[low]) < limit) / size
        mean_score = np.bincount(stretch, np.clip(scores[low], -limit, limit)) / size
        water[low] = ((agreeing_share < thresholds.FIELD_AGREEING_SHARE) | (np.abs(mean_score) > 1))[stretch]
    return water


def relative_scales(ties: Ties) -> np.ndarray:
    """Foliage, walls and reworked ground disagree within a patch, and then its offset is less sure too."""
    smooth = np.quantile(ties.spread, thresholds.SMOOTH_QUANTILE)
    return np.hypot(1, ties.spread / smooth) / np.sqrt(2 * np.clip(ties.flatness, 0.01, 1))


def _voters(ties: Ties, ground: Ground) -> np.ndarray:
    """Featureless ground gets no more than a third of the votes, if there is other ground."""
    if ground.even is not None and (ground.even & ground.fitted).sum() >= thresholds.FEWEST_PATCHES:
        return ground.even & ground.fitted  # most of a block on the shore may have changed
    landforms = has_landforms(ties)
    voters = ~ground.low & ground.fitted
    if voters.sum() < 3:
        return ground.fitted
    if (landforms & voters).sum() >= 2 * thresholds.FEWEST_PATCHES:
        voters &= landforms | (
            scrambled(ties.ids) < (landforms & voters).sum() / 2 / max(1, (voters & ~landforms).sum())
        )
    if ground.trust is None:
        return voters
    lasting = voters & (ground.trust >= np.median(ground.trust[voters]))
    return lasting if lasting.sum() >= thresholds.FEWEST_PATCHES else voters


def _reweighted(ties: Ties, fitted: np.ndarray, fit: Fit, tukey: float, kmeans: bool) -> Screening:
    """Tukey weights alone (Miller et al.), or after dropping the two highest of four clusters (Aguilar et al.)."""
    predicted = fit(np.ones(len(ties)))
    for _ in range(thresholds.REWEIGHTING_STEPS):
        residuals = ties.offset - predicted
        kept = fitted.copy()
        if kmeans:
            kept[fitted] = _lower_clusters(np.abs(residuals[fitted]))
        scale = max(robust.NMAD_FACTOR * float(np.median(np.abs(residuals[kept]))), thresholds.HEIGHT_STEP_M)
        weights = kept * robust.biweight(residuals, tukey * scale) / scale**2
        predicted = fit(weights)
    return Screening(weights, predicted, np.full(len(ties), scale), np.zeros(len(ties), bool))


def _lower_clusters(sizes: np.ndarray) -> np.ndarray:
    means = np.quantile(sizes, [0.125, 0.375, 0.625, 0.875])
    for _ in range(2 * thresholds.REWEIGHTING_STEPS):
        cluster = np.searchsorted((means[1:] + means[:-1]) / 2, sizes)
        members = np.bincount(cluster, minlength=4)
        means = np.where(members > 0, np.bincount(cluster, sizes, 4) / np.maximum(members, 1), means)
    return cluster < 2

"""The border between two pieces of ground: its shape, the step across it, and how even its two sides are."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from coastgrid.align import thresholds
from coastgrid.align.adjustment.equations import score_deviation
from coastgrid.align.adjustment.surfaces import Coastline
from coastgrid.align.blocks.steps import Displacements, least_steps
from coastgrid.align.fine.matching import Matching
from coastgrid.align.fine.patches import group_medians
from coastgrid.align.fine.screening import plane_basis
from coastgrid.geometry import robust

_TRIAL_LINES = 200  # through random pairs of crossings; enough that one lies along each straight part
_FEWEST_CHECKS = 3  # held-out patches on each side of a border, for a comparison of errors
_SHARP_PATCHES = 2.5  # between the patches on the two sides of a seam, with one on it


class Segment(NamedTuple):
    """A straight part of a border. The first piece lies on its left."""

    start: np.ndarray
    end: np.ndarray

    @property
    def length(self) -> float:
        return float(np.hypot(*(self.end - self.start)))

    @property
    def along(self) -> np.ndarray:
        return (self.end - self.start) / self.length

    @property
    def left(self) -> np.ndarray:
        return self.along[::-1] * (-1, 1)

    def leftwards(self, places: np.ndarray) -> np.ndarray:
        """Metres from its line."""
        return (places[..., :2] - self.start) @ self.left


class Step(NamedTuple):
    values: np.ndarray  # in x, y and z, from the first piece to the second
    is_significant: np.ndarray


@dataclass(frozen=True)
class Border:
    first: Displacements
    second: Displacements
    crossings: np.ndarray  # (m, 2, 3): pairs of neighbouring patches, one in each piece
    follows_edge: bool  # of a strip or a file
    matching: Matching

    @cached_property
    def _close(self) -> np.ndarray:
        """The crossings that do not span a wide gap, on the map. The flank of a change leaves a narrow one."""
        ends = self.crossings[..., :2]
        lengths = np.hypot(*(ends[:, 1] - ends[:, 0]).T) / self.matching.patch
        usual = np.clip(np.median(lengths) + 1, thresholds.NEIGHBOUR_PATCHES, thresholds.NEAR_BORDER_PATCHES)
        return ends[lengths < usual]

    @property
    def length(self) -> int:
        """In crossings, of which there are about two for each patch along it. Zero if a gap lies between."""
        return len(self._close)

    @property
    def is_hidden(self) -> bool:
        """Whether the pieces meet too little for it to have a shape."""
        return self.length < 2 * thresholds.SHORTEST_SEAM_PATCHES

    @property
    def is_sharp(self) -> bool:
        """A seam spoils only the patches that lie on it. The flank of a layer of sand is wider."""
        lengths = np.hypot(*(self._close[:, 1] - self._close[:, 0]).T)
        return bool(np.median(lengths) < _SHARP_PATCHES * self.matching.patch)

    @cached_property
    def gap(self) -> float:
        """Metres between the nearest patches."""
        return float(np.hypot(*(self.crossings[:, 1, :2] - self.crossings[:, 0, :2]).T).min())

    @cached_property
    def near(self) -> tuple[Displacements, Displacements]:
        """The patches of each piece that lie near the other."""
        return self._near(self.first, 1), self._near(self.second, 0)

    def _near(self, piece: Displacements, other_side: int) -> Displacements:
        reach = self.gap + thresholds.NEAR_BORDER_PATCHES * self.matching.patch
        distances = KDTree(self.crossings[:, other_side, :2]).query(piece.places[:, :2], distance_upper_bound=reach)[0]
        return piece[np.isfinite(distances)]

    @cached_property
    def segments(self) -> list[Segment]:
        """Its straight parts, by random sample consensus, the longest first."""
        segments = []
        ends = self._close
        patch = self.matching.patch
        rng = np.random.default_rng(0)
        while len(ends) >= 2 * thresholds.SHORTEST_SEAM_PATCHES:
            middles = ends.mean(axis=1)
            trials = rng.integers(len(ends), size=(_TRIAL_LINES, 2))
            starts, stops = middles[trials[trials[:, 0] != trials[:, 1]].T]
            lefts = (stops - starts)[:, ::-1] * (-1, 1) / np.hypot(*(stops - starts).T)[:, None]
            sides = ((ends - middles[0]) @ lefts.T - ((starts - middles[0]) * lefts).sum(axis=1)).T
            separated = _are_opposite(sides[:, 0], sides[:, 1], patch / 2)
            crossed = separated[separated.sum(axis=1).argmax()]
            if crossed.sum() < 2 * thresholds.SHORTEST_SEAM_PATCHES:
                break
            centre = middles[crossed].mean(axis=0)
            along = np.linalg.svd(middles[crossed] - centre, full_matrices=False)[2][0]
            reach = (middles[crossed] - centre) @ along
            segment = Segment(centre + reach.min() * along, centre + reach.max() * along)
            if segment.length >= thresholds.SHORTEST_SEAM_PATCHES * patch:
                is_left = segment.leftwards(ends[crossed, 0]).mean() > 0
                segments.append(segment if is_left else Segment(segment.end, segment.start))
            ends = ends[~crossed]
        return segments

    @cached_property
    def is_straight(self) -> bool:
        """Whether one line parts the two pieces, also beyond the ends of their border."""
        if not self.segments:
            return False
        sides = np.append(
            self.segments[0].leftwards(self.near[0].places), -self.segments[0].leftwards(self.near[1].places)
        )
        crossed = _separates(self.segments[0], self._close, self.matching.patch)
        return bool(
            np.mean(sides > -self.matching.patch) > thresholds.STRAIGHT_SHARE and crossed.mean() > thresholds.PURE_SHARE
        )

    @cached_property
    def step(self) -> Step:
        """Fitted together with a plane through the patches on both sides."""
        places, values, weights, side = self._both_sides
        basis = self._basis(places, side)
        steps = np.zeros(3)
        is_significant = np.zeros(3, bool)
        for axis, least in enumerate(least_steps(self.matching.cell)):
            used = weights[:, axis] > 0
            # The sloping edge of a change pulls the few patches on it sideways.
            fewest = thresholds.FEWEST_CHECKS if axis == 2 else thresholds.FEWEST_PATCHES
            if min(np.bincount(side[used], minlength=2)) < fewest:
                continue
            trust, residuals, fit = robust_fit(basis[used], values[used, axis], weights[used, axis])
            weighted = basis[used] * trust[:, None]
            inverse = np.linalg.pinv(weighted.T @ basis[used])
            scores = weighted @ inverse[-1] * residuals
            error = np.sqrt(inverse[-1, -1]) * score_deviation(
                places[used], scores[:, None] / np.sqrt(inverse[-1, -1]), self.matching.cell
            )
            steps[axis] = fit[-1]
            is_significant[axis] = abs(fit[-1]) > max(thresholds.SEAM_SIGMAS * error, least)
        return Step(steps, is_significant)

    @cached_property
    def _both_sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        one, other = self.near
        side = np.repeat([0, 1], [len(one), len(other)])
        return (
            np.vstack([one.places, other.places]),
            np.vstack([one.values, other.values]),
            np.vstack([one.weights, other.weights]),
            side,
        )

    def _basis(self, places: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Across a wide gap, each side's own slope says nothing of the other, so only their levels are compared."""
        arms = (places[:, :2] - self.crossings[0, 0, :2]) / self.matching.patch
        return np.column_stack([np.ones(len(places)), arms * (not self.spans_gap), side])

    @property
    def spans_gap(self) -> bool:
        return self.gap > thresholds.NEAR_BORDER_PATCHES * self.matching.patch

    def is_far_larger(self, side: int) -> bool:
        """Such a piece may be uneven beside this border, and yet stable elsewhere."""
        sizes = len(self.first), len(self.second)
        return thresholds.LEAST_SIZE_RATIO * sizes[side] >= sizes[1 - side]

    def has_step(self, held_out: Displacements) -> bool:
        return bool(self.step.is_significant.any()) and self._gains_on(held_out)

    @cached_property
    def _widths(self) -> list[float]:
        """Metres by which the heights on each side scatter about a plane. The whole piece sets a floor under that."""
        widths = []
        for near, whole in zip(self.near, (self.first, self.second), strict=True):
            residuals = robust_fit(plane_basis(near.places), near.values[:, 2], near.weights[:, 2])[1]
            floor = max(whole.local_width, thresholds.LEAST_GAIN_M)
            widths.append(robust.peak_width(residuals * np.sqrt(near.weights[:, 2]), floor))
        return widths

    def _uneven_side(self, ratio: float) -> int | None:
        is_uneven = max(self._widths) > max(ratio * min(self._widths), thresholds.LEAST_UNEVENNESS_M)
        return int(np.argmax(self._widths)) if is_uneven else None

    @property
    def looser_side(self) -> int | None:
        """The side whose heights follow a plane far less closely than the other's. Sand never lies quite evenly."""
        return self._uneven_side(thresholds.LOOSE_RATIO)

    @property
    def less_even_side(self) -> int | None:
        """The same ratio between variances is a hint, and no proof by itself."""
        return self._uneven_side(np.sqrt(thresholds.LOOSE_RATIO))

    @property
    def is_unequal(self) -> bool:
        """Whether the sides differ, even if a step is not significant or not borne out."""
        return not self.is_level and (self.less_even_side is not None or bool(self.step.is_significant[2]))

    @property
    def is_level(self) -> bool:
        """Whether its step in height is lost in the scatter. On uneven ground, a large one may not be significant."""
        return bool(abs(self.step.values[2]) < thresholds.STEP_SIGMAS * min(self._widths))

    def follows_coast(self, coast: Coastline) -> bool:
        """False too where the survey is too compact to tell."""
        if self.segments:
            normal = self.segments[0].left
        else:
            arm = self.near[1].places[:, :2].mean(axis=0) - self.near[0].places[:, :2].mean(axis=0)
            normal = arm / np.hypot(*arm)
        across = coast.across(self.crossings[..., :2].mean(axis=(0, 1)))
        return bool(coast.elongation > thresholds.ELONGATED and abs(normal @ across) > thresholds.ACROSS_COAST)

    def crosses_coast(self, coast: Coastline) -> bool:
        """Whether it runs straight across a good part of the coast's width, as the edge of no natural change does."""
        if not self.segments or coast.elongation <= thresholds.ELONGATED or self.follows_coast(coast):
            return False
        is_main = _separates(self.segments[0], self._close, self.matching.patch).mean() > 1 / 2
        return bool(is_main and self.segments[0].length > thresholds.TELLING_SHARE * coast.width)

    def _gains_on(self, held_out: Displacements) -> bool:
        """Whether the step helps to predict the held-out patches that lie within the two pieces."""
        places, values, weights, side = self._both_sides
        tree = KDTree(places[:, :2])
        distances, nearest = tree.query(held_out.places[:, :2], 4)
        inside = (distances[:, 0] < 2 * self.matching.patch) & (np.ptp(side[nearest], axis=1) == 0)
        checks = held_out[inside]
        check_side = side[nearest[inside, 0]]
        if min(np.bincount(check_side, minlength=2)) < _FEWEST_CHECKS:  # then the step must be plain in every patch
            return not self.is_level
        basis = self._basis(places, side)
        unseen = self._basis(checks.places, check_side)
        for axis in np.flatnonzero(self.step.is_significant):
            used = weights[:, axis] > 0
            checked = checks.weights[:, axis] > 0
            errors = []
            for terms in slice(0, 3), slice(0, 4):
                fit = robust_fit(basis[used, terms], values[used, axis], weights[used, axis])[2]
                residuals = (checks.values[:, axis] - unseen[:, terms] @ fit) * np.sqrt(checks.weights[:, axis])
                errors.append(group_medians(check_side[checked], np.abs(residuals[checked]), 2).sum())
            if errors[1] < np.sqrt(thresholds.GAIN) * errors[0]:
                return True
        return False


def _separates(line: Segment, ends: np.ndarray, tolerance: float) -> np.ndarray:
    """Which pairs of patches lie on opposite sides of the line."""
    sides = line.leftwards(ends)
    return _are_opposite(sides[:, 0], sides[:, 1], tolerance)


def _are_opposite(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    return (np.minimum(first, second) < tolerance) & (np.maximum(first, second) > -tolerance)


def robust_fit(basis: np.ndarray, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The final weights, the residuals and the coefficients."""
    trust = weights
    for _ in range(3):
        fit = robust.weighted_fit(basis, values, trust)
        residuals = values - basis @ fit
        scores = residuals * np.sqrt(weights)
        scale = robust.NMAD_FACTOR * np.median(np.abs(scores)) + 1e-9
        trust = weights * robust.biweight(scores, thresholds.TUKEY * scale) / scale**2
    return trust, residuals, fit

"""Families of smooth surfaces, fitted by weighted least squares: a polynomial, and perhaps a penalised spline."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from coastgrid.align import thresholds
from coastgrid.align.correction import polynomial_basis
from coastgrid.align.fine import patches
from coastgrid.align.sampling import at_most
from coastgrid.geometry import robust
from coastgrid.geometry.cells import cell_ids, look_up, pack, unpack
from coastgrid.geometry.splines import REACH, Spline

# Mixes of the correction's terms 1, x, y, xx, xy, yy and z.
PLANE = np.eye(7)[:, :3]
DOME = np.column_stack([PLANE, [0, 0, 0, 1, 0, 1, 0]])  # x² + y²: one term, which a strip of stable ground can fix
QUADRIC = np.eye(7)[:, :6]
HEIGHT_TERM = np.eye(7)[:, 6:]
_STIFF = 1e3  # the weight, in patches, that keeps a spline from bending across the coast
_PLACES_FOR_DIRECTION = 48  # at two or three to the width of the ground, they reach some eight widths along it
_CIRCLES = 50  # in which the width of the ground is measured
_REGIONS_ALONG_SITE = 8  # that are held out in turn from a polynomial


@dataclass(frozen=True)
class Basis:
    """At some points. `basis @ coefficients` gives a surface there; those of the polynomial come first."""

    polynomial: np.ndarray
    spline: Spline | None = None
    by_knots: sparse.csr_array | None = None  # the same spline, as a matrix

    def __matmul__(self, coefficients: np.ndarray) -> np.ndarray:
        terms = self.polynomial.shape[1]
        heights = self.polynomial @ coefficients[:terms]
        return heights if self.by_knots is None else heights + self.by_knots @ coefficients[terms:]


@dataclass(frozen=True)
class Surfaces:
    kinds: tuple[str, ...]
    terms: np.ndarray  # (7, k)
    centre: np.ndarray
    radius: float
    spacing: float = 0.0
    knots: np.ndarray | None = None
    across: np.ndarray | None = None  # at each knot, a direction in which the spline may not vary

    def with_terms(self, kind: str, terms: np.ndarray) -> "Surfaces":
        return replace(self, kinds=tuple(dict.fromkeys([*self.kinds, kind])), terms=terms)

    def with_spline(self, points: np.ndarray, spacing: float, coast: "Coastline | None" = None) -> "Surfaces":
        """Its knots reach a ring beyond the points, so that it holds over the whole survey."""
        occupied = np.unique(cell_ids(points, spacing))
        knots = np.unique(occupied[:, None] + pack(*np.mgrid[-2:4, -2:4]).ravel())
        across = coast.across(np.column_stack(unpack(knots)) * spacing) if coast else None
        return replace(self.with_terms("drift", self.terms), spacing=spacing, knots=knots, across=across)

    def basis(self, points: np.ndarray) -> Basis:
        polynomial = polynomial_basis(points, self.centre, self.radius) @ self.terms
        if self.knots is None:
            return Basis(polynomial)
        spline = Spline.at(points, self.spacing, self.knots)
        return Basis(polynomial, spline, spline.matrix(len(self.knots)))

    def solve(self, basis: Basis, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if basis.spline is None or basis.by_knots is None:
            return robust.weighted_fit(basis.polynomial, values, weights)
        weighted = basis.polynomial.T * weights
        mixed = basis.by_knots.T @ weighted.T
        products = basis.spline.products(weights, basis.by_knots.shape[1])
        is_knot = self._partners >= 0
        rows = np.append(0, is_knot.sum(axis=1).cumsum())
        of_knots = sparse.csr_array((products[is_knot], self._partners[is_knot], rows), shape=(len(products),) * 2)
        usual = np.median(weights[weights > 0]) if weights.any() else 1.0
        normal = sparse.block_array([[weighted @ basis.polynomial, mixed.T], [mixed, of_knots]], format="csc")
        right = np.concatenate([weighted @ values, basis.by_knots.T @ (values.T * weights).T])
        # It is positive definite, and without pivoting its factors stay sparse.
        return splu(normal + usual * self._penalty, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(right)

    def regions(self, places: np.ndarray) -> np.ndarray:
        """For cross-validation. Neighbouring patches share their errors, so whole regions are left out."""
        size = self.spacing / 2 or np.ptp(places[:, :2], axis=0).max() / _REGIONS_ALONG_SITE + 1e-9
        return cell_ids(places, size)

    def cross_validated(
        self, places: np.ndarray, values: np.ndarray, weights: np.ndarray, regions: np.ndarray
    ) -> np.ndarray:
        """Each value less its prediction from the other folds."""
        basis = self.basis(places)
        folds = patches.folds(regions)
        residuals = np.empty(len(values))
        for fold in range(thresholds.FOLDS):
            left_out = folds == fold
            residuals[left_out] = (values - basis @ self.solve(basis, values, weights * ~left_out))[left_out]
        return residuals

    def support(self, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weight of the data at each knot, or at the best of the knots around it."""
        assert self.knots is not None
        own = weights @ Spline.at(places, self.spacing, self.knots).matrix(len(self.knots))
        return np.maximum(own, np.append(own, 0)[patches.neighbours_of(self.knots)].max(axis=1))

    @cached_property
    def _partners(self) -> np.ndarray:
        assert self.knots is not None
        return np.ascontiguousarray(patches.neighbours_of(self.knots, REACH))

    @cached_property
    def _penalty(self) -> sparse.csc_array:
        """On the differences between neighbouring knots."""
        assert self.knots is not None
        identity = sparse.eye_array(len(self.knots), format="csr")
        following = look_up(self.knots, np.arange(len(self.knots)), self.knots[:, None] + pack(*np.eye(2)), -1)
        own = np.flatnonzero((following >= 0).all(axis=1))
        east = identity[following[own, 0]] - identity[own]
        north = identity[following[own, 1]] - identity[own]
        penalty = thresholds.SMOOTHING * (east.T @ east + north.T @ north + 1e-4 * identity)
        if self.across is not None:
            across = sparse.diags_array(self.across[own, 0]) @ east + sparse.diags_array(self.across[own, 1]) @ north
            penalty += _STIFF * across.T @ across
        return sparse.block_diag([1e-9 * sparse.eye_array(self.terms.shape[1]), penalty], "csc")


class Coastline:
    """The width and the local direction of a strip of ground, from the centres of its patches."""

    def __init__(self, places: np.ndarray, patch: float) -> None:
        self.width = _width(places[:, :2], patch)
        member = np.unique(cell_ids(places, self.width / 2), return_inverse=True)[1]
        thinned = np.column_stack([np.bincount(member, axis) for axis in places.T[:2]]) / np.bincount(member)[:, None]
        self._tree = KDTree(thinned)
        count = min(_PLACES_FOR_DIRECTION, len(thinned))
        around = thinned[self._tree.query(thinned, count)[1].reshape(-1, count)]
        around -= around.mean(axis=1, keepdims=True)
        variances, self._directions = np.linalg.eigh(around.swapaxes(1, 2) @ around)
        self.elongation = float(np.median(np.sqrt(variances[:, 1] / (np.abs(variances[:, 0]) + 1e-9))))

    def across(self, places: np.ndarray) -> np.ndarray:
        return self._directions[self._tree.query(places[..., :2])[1], :, 0]


def _width(places: np.ndarray, patch: float) -> float:
    """From the circle that the ground fills for a quarter. A strip of width w covers 2 r w of a circle."""
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    centres = at_most(places, _CIRCLES)
    radius = 2 * patch
    while np.median(tree.query_ball_point(centres, radius, return_length=True)) * patch**2 > np.pi * radius**2 / 4:
        radius *= 1.1
    return np.pi * radius / 8

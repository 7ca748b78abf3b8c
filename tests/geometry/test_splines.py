import numpy as np
from scipy.interpolate import NdBSpline

from coastgrid.align.adjustment.surfaces import PLANE, Surfaces
from coastgrid.geometry.cells import pack
from coastgrid.geometry.splines import spline_at

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-300, 300, (400, 3))


def test_a_spline_is_scipys_and_fades_where_it_has_no_knots():
    values = RNG.normal(size=(11, 11, 3))
    values[7:] = 0
    knots = pack(*np.mgrid[-5:6, -5:6])
    order = RNG.permutation(77)
    found = spline_at(POINTS, 100, knots[:7].ravel()[order], values[:7].reshape(-1, 3)[order])
    breaks = 100.0 * np.arange(-7, 8)
    np.testing.assert_allclose(found, NdBSpline((breaks, breaks), values, 3)(POINTS[:, :2]), atol=1e-12)
    assert np.isnan(spline_at(np.full((1, 3), np.nan), 100, knots.ravel(), values.reshape(-1, 3))).all()


def test_a_fit_solves_the_dense_normal_equations():
    surfaces = Surfaces((), PLANE, np.zeros(3), 300.0).with_spline(POINTS, 200.0)
    basis = surfaces.basis(POINTS)
    dense = basis @ np.eye(3 + len(surfaces.knots))
    values = RNG.normal(size=400)
    weights = RNG.random(400) * (RNG.random(400) > 0.2)
    normal = dense.T * weights @ dense + np.median(weights[weights > 0]) * surfaces._penalty.toarray()
    expected = dense @ np.linalg.solve(normal, dense.T @ (weights * values))
    np.testing.assert_allclose(basis @ surfaces.solve(basis, values, weights), expected, atol=1e-7)

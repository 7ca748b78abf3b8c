"""A smooth correction of what no single transform removes: doming, height scale and drift."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.cells import pack, unpack
from coastgrid.geometry.splines import spline_at

TERMS = "1", "x", "y", "xx", "xy", "yy", "z"


@dataclass(frozen=True)
class Correction:
    """Added to coordinates after the matrix.

    Height gains a polynomial in `TERMS` of (point - centre) / radius. All three coordinates
    gain a cubic B-spline, whose knots lie on multiples of `knot_spacing`.
    """

    kinds: tuple[str, ...]
    centre: np.ndarray
    radius: float
    polynomial: np.ndarray
    knot_spacing: float = 0.0
    knots: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    drift: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        has_spline = len(self.knots) > 0
        offsets = spline_at(points, self.knot_spacing, self.knots, self.drift) if has_spline else np.zeros_like(points)
        x, y, z = ((axis - middle) / self.radius for axis, middle in zip(points.T, self.centre, strict=True))
        one, cx, cy, cxx, cxy, cyy, cz = self.polynomial
        offsets[:, 2] += one + x * (cx + cxx * x + cxy * y) + y * (cy + cyy * y) + cz * z
        return offsets

    @property
    def reach(self) -> float:
        """The most that a point moves sideways."""
        return float(np.abs(self.drift[:, :2]).max(initial=0))

    def near(self, bounds: Bounds) -> "Correction":
        """The same correction within the bounds, with fewer knots."""
        x, y = (index * self.knot_spacing for index in unpack(self.knots))
        kept = bounds.padded(3 * self.knot_spacing).contains(x, y)
        return replace(self, knots=self.knots[kept], drift=self.drift[kept])

    def to_json(self) -> dict[str, Any]:
        return {
            "kinds": list(self.kinds),
            "centre": self.centre.tolist(),
            "radius": self.radius,
            "polynomial": dict(zip(TERMS, self.polynomial.tolist(), strict=True)),
            "knot_spacing": self.knot_spacing,
            "knots": np.column_stack(unpack(self.knots)).tolist(),
            "drift": self.drift.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Correction":
        return cls(
            tuple(stored["kinds"]),
            np.array(stored["centre"]),
            stored["radius"],
            np.array([stored["polynomial"][term] for term in TERMS]),
            stored["knot_spacing"],
            pack(*np.reshape(stored["knots"], (-1, 2)).T),
            np.reshape(stored["drift"], (-1, 3)),
        )


def polynomial_basis(points: np.ndarray, centre: np.ndarray, radius: float) -> np.ndarray:
    x, y, z = ((points - centre) / radius).T
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y, z])

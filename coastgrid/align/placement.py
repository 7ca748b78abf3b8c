"""Where a survey belongs in the reference's frame."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from coastgrid.align.correction import Correction
from coastgrid.geometry import boxes, transforms
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.compiled import kernel


@dataclass(frozen=True)
class Placement:
    """A similarity transform, and then perhaps a smooth correction."""

    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))
    correction: Correction | None = None

    @property
    def is_identity(self) -> bool:
        return self.correction is None and np.array_equal(self.matrix, np.eye(4))

    @property
    def scale(self) -> float:
        return transforms.scale_of(self.matrix)

    @property
    def placements(self) -> list["Placement"]:
        """Those of its blocks, as for a `Mosaic`."""
        return [self]

    def place(self, points: np.ndarray) -> np.ndarray:
        if self.is_identity:
            return points
        moved = np.empty(points.shape)
        _transform(
            np.ascontiguousarray(points, float).reshape(-1), tuple(map(float, self.matrix.flat)), moved.reshape(-1)
        )
        return moved + self.correction(moved) if self.correction else moved

    def unplace(self, points: np.ndarray) -> np.ndarray:
        moved = points
        if self.correction:
            for _ in range(3):  # the correction is small and smooth, so this converges at once
                moved = points - self.correction(moved)
        return transforms.apply(np.linalg.inv(self.matrix), moved)

    def unplace_axes(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        """`unplace` for separate axes, which spares the copies when there is no correction."""
        if self.correction:
            return [np.ascontiguousarray(axis) for axis in self.unplace(np.column_stack([x, y, z])).T]
        return [a * x + b * y + c * z + d for a, b, c, d in np.linalg.inv(self.matrix)[:3]]

    def boxes(self, delivered: np.ndarray) -> np.ndarray:
        """Boxes whose ground plans hold the placed contents of these."""
        reach = self.correction.reach if self.correction else 0.0
        return boxes.transformed(self.matrix, delivered) + reach * np.array([-1, -1, 0, 1, 1, 0])

    def near(self, bounds: Bounds) -> "Placement":
        return replace(self, correction=self.correction.near(bounds)) if self.correction else self

    def to_json(self) -> dict[str, Any]:
        return {"matrix": self.matrix.tolist()} | ({"correction": self.correction.to_json()} if self.correction else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Placement":
        correction = stored.get("correction")
        return cls(np.array(stored["matrix"]), Correction.from_json(correction) if correction else None)


@kernel
def _transform(points: np.ndarray, matrix: tuple, moved: np.ndarray) -> None:
    """As `transforms.apply`, on flat arrays. Whole surveys pass here, and NumPy is slow on rows of three."""
    for point in range(len(points) // 3):
        x = points[3 * point]
        y = points[3 * point + 1]
        z = points[3 * point + 2]
        moved[3 * point] = matrix[0] * x + matrix[1] * y + matrix[2] * z + matrix[3]
        moved[3 * point + 1] = matrix[4] * x + matrix[5] * y + matrix[6] * z + matrix[7]
        moved[3 * point + 2] = matrix[8] * x + matrix[9] * y + matrix[10] * z + matrix[11]

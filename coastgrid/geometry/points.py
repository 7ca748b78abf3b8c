"""A point cloud in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

# The attributes that are kept from a survey, under their LAS names.
ATTRIBUTES: dict[str, type] = {
    "classification": np.uint8,
    "withheld": np.uint8,
    "return_number": np.uint8,
    "number_of_returns": np.uint8,
    "intensity": np.uint16,
    "point_source_id": np.uint16,  # the flight strip
    "red": np.uint16,
    "green": np.uint16,
    "blue": np.uint16,
    "nir": np.uint16,
    "gps_time": np.float64,  # seconds; 0 where the survey has none
    "adjusted_gps_time": np.uint8,  # 1 where `gps_time` is adjusted standard time, 0 where it is time of the week
    "scan_angle": np.int16,  # in steps of SCAN_ANGLE_STEP
    "user_data": np.uint8,
    # As in LAS 1.4, from bit 0: synthetic, key point, (withheld, which is kept apart), overlap, two bits of scanner
    # channel, scan direction and edge of flight line.
    "classification_flags": np.uint8,
}
SCAN_ANGLE_STEP = 0.006  # degrees, as in LAS 1.4

# ASPRS classes
GROUND = 2
VEGETATION = 3, 4, 5
BUILDING = 6
NOISE = 7, 18
WATER = 9
# Of the topo-bathy profile
SEABED = 40
WATER_SURFACE = WATER, 41, 42  # the last is derived, not measured
SUBMERGED_OBJECT = 43, 44
WATER_COLUMN = 45  # where no bottom was found


@dataclass(frozen=True)
class Points:
    """Coordinates as (n, 3) float64, and those of `ATTRIBUTES` that the survey has."""

    xyz: np.ndarray
    attributes: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Points":
        # `take` is several times as fast as indexing rows.
        indexed = isinstance(chosen, np.ndarray) and chosen.dtype != bool
        xyz = self.xyz.take(chosen, axis=0) if indexed else self.xyz[chosen]  # type: ignore[arg-type]
        return Points(xyz, {name: values[chosen] for name, values in self.attributes.items()})

    def attribute(self, name: str) -> np.ndarray:
        """Zeros where the survey lacks it, as in a LAS file."""
        return self.attributes[name] if name in self.attributes else np.zeros(len(self), ATTRIBUTES[name])

    def in_classes(self, *classes: int) -> np.ndarray:
        own = self.attribute("classification")
        found = np.zeros(len(self), bool)
        for number in classes:  # a few comparisons are several times as fast as a table
            found |= own == number
        return found

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        if len(parts) == 1:
            return parts[0]
        names = sorted({name for part in parts for name in part.attributes})
        xyz = np.concatenate([part.xyz for part in parts]) if parts else np.empty((0, 3))
        return cls(xyz, {name: np.concatenate([part.attribute(name) for part in parts]) for name in names})

"""How much ground changed by more than the level of detection."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from coastgrid.geometry.compiled import summing_kernel
from coastgrid.uncertainty.distribution import Distribution


def significance(dh: np.ndarray, lod: np.ndarray) -> np.ndarray:
    """1 for gain, -1 for loss, and 0 for neither or no data."""
    return (dh > lod).view(np.int8) - (dh < -lod).view(np.int8)


@dataclass(frozen=True)
class ChangeSums:
    """Those of windows add up."""

    overall: Distribution = field(default_factory=Distribution)
    stable: Distribution = field(default_factory=Distribution)
    lod: Distribution = field(default_factory=Distribution)
    # Cells of significant gain, loss, and either on stable ground; then the sums of dh over the first two.
    tallies: np.ndarray = field(default_factory=lambda: np.zeros(5))

    @classmethod
    def of(cls, dh: np.ndarray, lod: np.ndarray, significant: np.ndarray, stable: np.ndarray) -> "ChangeSums":
        """Where `dh` and `lod` are NaN, the cell does not count."""
        tallies = _tallies(dh.ravel(), significant.ravel(), stable.ravel())
        return cls(Distribution.of(dh), Distribution.of(dh[stable]), Distribution.of(lod), tallies)

    def __add__(self, other: "ChangeSums") -> "ChangeSums":
        return ChangeSums(*(value + getattr(other, name) for name, value in vars(self).items()))

    def summary(self, cell_area: float) -> dict[str, Any]:
        """Shares are of the cells that both epochs cover. Volumes of loss are positive."""
        cells = self.overall.count
        stable_cells = self.stable.count
        gained, lost, exceeded, gain, loss = self.tallies.tolist()
        net, moved, _ = (self.overall.sums * cell_area).tolist()
        return {
            "area_m2": cells * cell_area,
            "gain_m3": (moved + net) / 2,
            "loss_m3": (moved - net) / 2,
            "net_m3": net,
            "significant": {
                "gain_share": gained / cells if cells else None,
                "loss_share": lost / cells if cells else None,
                "gain_area_m2": gained * cell_area,
                "loss_area_m2": lost * cell_area,
                "gain_m3": gain * cell_area,
                "loss_m3": abs(loss) * cell_area,
                "stable_share": exceeded / stable_cells if stable_cells else None,
            },
            "median_lod_m": self.lod.quantile(0.5) if self.lod.count else None,
            "dh": asdict(self.overall.statistics()),
            "dh_stable": asdict(self.stable.statistics()),
        }

    def to_json(self) -> list[Any]:
        return [self.overall.to_json(), self.stable.to_json(), self.lod.to_json(), self.tallies.tolist()]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "ChangeSums":
        overall, stable, lod = map(Distribution.from_json, stored[:3])
        return cls(overall, stable, lod, np.array(stored[3]))


@summing_kernel
def _tallies(dh: np.ndarray, significant: np.ndarray, stable: np.ndarray) -> np.ndarray:
    gained = lost = exceeded = 0
    gain = loss = 0.0
    for cell in range(len(dh)):
        gained += significant[cell] > 0
        lost += significant[cell] < 0
        exceeded += stable[cell] & (significant[cell] != 0)
        rise = np.float64(dh[cell])
        gain += rise if significant[cell] > 0 else 0.0
        loss -= rise if significant[cell] < 0 else 0.0
    return np.array([float(gained), float(lost), float(exceeded), gain, loss])

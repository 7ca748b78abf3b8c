"""What the main job is asked to do, checked and with every file probed."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from coastgrid.align.method import Method
from coastgrid.formats.survey import SurveyFile
from coastgrid.geometry.tiles import Tiling
from coastgrid.surface.gridding import Gridding


@dataclass(frozen=True)
class EpochFiles:
    label: str
    blocks: tuple[tuple[SurveyFile, ...], ...]  # each block gets its own transform
    notes: tuple[str, ...] = ()

    @property
    def files(self) -> list[SurveyFile]:
        return [file for block in self.blocks for file in block]


@dataclass(frozen=True)
class Ground:
    """The user's polygons, in the reference's frame. They affect registration only."""

    stable: shapely.Geometry | None = None
    unstable: shapely.Geometry | None = None

    def allows(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        allowed = np.ones(np.shape(x), bool)
        for shape, inside in (self.stable, True), (self.unstable, False):
            if shape is not None:
                shapely.prepare(shape)
                allowed &= shapely.contains_xy(shape, x, y) == inside
        return allowed

    def near(self, bounds: tuple[float, ...]) -> "Ground":
        box = shapely.box(*bounds)
        return Ground(*(None if shape is None else shape.intersection(box) for shape in (self.stable, self.unstable)))

    @property
    def key(self) -> list[bytes | None]:
        return [None if shape is None else shape.wkb for shape in (self.stable, self.unstable)]


@dataclass(frozen=True)
class Job:
    epochs: tuple[EpochFiles, ...]  # those named in this run; the store may hold more
    reference: str
    crs: str
    tile_size: tuple[float, float] | None
    tiling: Tiling  # of the store
    resolution: float | None  # None takes it from the spacing
    gridding: Gridding
    method: Method
    ground: Ground = field(default_factory=Ground)
    starts: dict[str, np.ndarray] = field(default_factory=dict)  # the user's first matrices, by epoch
    readjust: bool = False

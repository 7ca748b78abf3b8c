"""What a reconstruction reports: the content of its summary.json."""

from typing import Any, Literal

from pydantic import BaseModel


class PointError(BaseModel):
    """A control or check point. `error` is where the frames put it minus where it was surveyed, in metres."""

    name: str
    role: Literal["control", "check"]
    position: list[float]
    frames: int
    error: list[float] | None = None  # None if fewer than two oriented frames show it
    residual_px: float | None = None
    blunder: bool = False  # left out of the adjustment


class Accuracy(BaseModel):
    """Over the points of one role, in metres."""

    points: int
    rmse_xy: float
    rmse_z: float
    mean_z: float


class LensResult(BaseModel):
    focal_px: float
    focal_sigma_px: float | None  # None if it was held fixed
    source: Literal["given", "tags", "self-calibrated"]
    k1: float
    k2: float
    trusted: bool


class Pose(BaseModel):
    position: list[float]
    opk: list[float]  # omega, phi, kappa in degrees
    lens: int
    ties: int
    residual_px: float
    ground_sample: float
    position_error: list[float] | None = None  # adjusted minus given


class Orientation(BaseModel):
    datum: Literal["control", "poses", "gps", "free"]
    poses: list[Pose | None]
    lenses: list[LensResult]
    points: list[PointError]
    filtering: list[tuple[int, float]]  # tie points and their RMS error in pixels after each round
    notes: list[str]


class FrameResult(BaseModel):
    name: str
    width: int
    height: int
    sharpness: float
    sea_share: float
    mask: str  # in the output folder
    fiducials: list[list[float]] | None
    fiducial_misfit_px: float | None
    pose: Pose | None  # None if the frame could not be oriented
    footprint: list[list[float]] | None = None
    forward_overlap: float | None = None
    side_overlap: float | None = None


class Screening(BaseModel):
    verdict: Literal["good", "usable", "poor"]
    reasons: list[str]


class Products(BaseModel):
    points: int
    pairs: int
    resolution: float
    area: float  # that the DSM covers
    bounds: list[float]


class Reconstruction(BaseModel):
    """Lengths are in metres if `georeferenced`, and otherwise in arbitrary units."""

    georeferenced: bool
    datum: Literal["control", "poses", "gps", "free"]
    crs: str | None
    screening: Screening
    control: Accuracy | None
    check: Accuracy | None
    products: Products | None  # None after screening alone
    notes: list[str]
    lenses: list[LensResult]
    frames: list[FrameResult]
    points: list[PointError]
    filtering: list[tuple[int, float]]
    settings: dict[str, Any]
    version: str

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

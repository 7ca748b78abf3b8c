"""An orthomosaic by back-projection of a surface into the frames (Lin et al. 2019, 5.4), blended across seams."""

from collections.abc import Sequence

import cv2
import numpy as np

from coastgrid.geometry.grid import Grid
from coastgrid.photogrammetry import masks
from coastgrid.photogrammetry.frames import sampled
from coastgrid.photogrammetry.pixels import enlarged, values_at
from coastgrid.photogrammetry.sparse import Shot, SparseModel
from coastgrid.store.workspace import Workspace

_FEATHER = 0.04  # of a frame's side
_TONE_BLUR = 12  # cells
_CLOSENESS = 24  # the nearest frame gives nearly all the detail, so that seams are narrow and nothing shows double


def orthophoto(
    workspace: Workspace, shots: Sequence[tuple[Shot, float]], grid: Grid, heights: np.ndarray, least: int
) -> np.ndarray:
    """RGB and alpha as [row, column, band], where at least `least` frames see the ground. Each shot comes with its ground sample.

    Detail comes from the nearest frame. Tone is blended over all that see a place, which hides their exposures.
    """
    xyz = np.dstack([*np.meshgrid(grid.x, grid.y), heights])
    sums, totals = np.zeros((2, *grid.shape, 3), np.float32), np.zeros((2, *grid.shape, 1), np.float32)
    nearest = min(
        float(np.linalg.norm(np.r_[grid.bounds.centre, np.nanmean(heights)] - shot.camera.centre)) for shot, _ in shots
    )
    views = np.zeros((*grid.shape, 1), np.int16)
    for shot, sample in shots:
        pixels = shot.camera.project(xyz).astype(np.float32)
        inside = _inside(workspace, shot, pixels)[..., None]
        if not inside.any():
            continue
        views += inside > 0
        colours = sampled(workspace, shot.frame, pixels, max(1, int(grid.resolution / sample + 0.25)))
        closeness = np.nan_to_num(nearest / np.linalg.norm(xyz - shot.camera.centre, axis=2, keepdims=True))
        for band, weight in enumerate([inside * closeness.clip(0.1, 10) ** _CLOSENESS, inside * closeness**2]):
            sums[band] += weight.astype(np.float32) * colours.reshape(*grid.shape, -1)
            totals[band] += weight
    seen = views >= least
    sharp, even = sums / np.maximum(totals, 1e-35)
    tone, cover = (
        cv2.GaussianBlur(each.astype(np.float32), (0, 0), _TONE_BLUR) for each in ((even - sharp) * seen, seen)
    )
    colour = (sharp + tone / np.maximum(cover, 1e-3)[..., None]) * seen
    return np.dstack([colour.round().clip(0, 255), 255 * seen]).astype(np.uint8)


def _inside(workspace: Workspace, shot: Shot, pixels: np.ndarray) -> np.ndarray:
    """From 0 at the edge of the picture to 1 well inside it."""
    picture = np.pad(masks.final_mask(workspace, shot.frame) > masks.LEFT_OUT, 1).astype(np.uint8)
    depth = cv2.distanceTransform(picture, cv2.DIST_L2, 3)[1:-1, 1:-1] / (_FEATHER * max(picture.shape))
    return values_at(np.minimum(depth, 1) ** 2, enlarged(pixels, 1 / shot.frame.mask_factor))


def shots_over(model: SparseModel, grid: Grid, heights: Sequence[float]) -> list[tuple[Shot, float]]:
    """The frames that see some of a window between two heights."""
    lattice = np.stack(
        np.meshgrid(grid.x[:: max(1, grid.width // 16)], grid.y[:: max(1, grid.height // 16)], heights), axis=-1
    )
    poses = model.orientation.poses
    return [
        (shot, pose.ground_sample)
        for index, shot in model.shots.items()
        if (pose := poses[index]) and shot.camera.sees(lattice).any()
    ]

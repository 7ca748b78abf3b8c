"""The peers of registration.py, in their own environment. Writes the matrix that each finds to peers.json."""

import json
import sys
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import open3d as o3d
import xdem
from scipy.interpolate import griddata
from scipy.spatial import KDTree

icp = o3d.pipelines.registration


def gridded(points: np.ndarray) -> xdem.DEM:
    """Linear heights on the reference's grid, without the long triangles that span the sea."""
    rows, columns = np.mgrid[: dem.height, : dem.width]
    cells = np.dstack(dem.transform * (columns + 0.5, rows + 0.5)) - points[0, :2]
    plan = points[:, :2] - points[0, :2]
    heights = griddata(plan, points[:, 2], cells)
    heights[KDTree(plan).query(cells)[0] > dem.res[0]] = np.nan
    return dem.copy(new_array=np.ma.masked_invalid(heights.astype("float32")))


def with_xdem(method: xdem.coreg.Coreg, mask: np.ndarray | None) -> np.ndarray:
    """DEM against DEM. Each step's matrix acts about its own centroid, so the whole is read from moved points."""
    method.fit(dem, old_dem, inlier_mask=mask, random_state=0)
    few = old[:: len(old) // 1000]
    points = gpd.GeoDataFrame({"z": few[:, 2]}, geometry=gpd.points_from_xy(*few.T[:2]), crs=dem.crs)
    moved = method.apply(points, z_name="z")
    placed, centre = np.c_[moved.geometry.x, moved.geometry.y, moved["z"]], few.mean(axis=0)
    fit = np.linalg.lstsq(np.c_[few - centre, np.ones(len(few))], placed, rcond=None)[0].T
    return np.r_[np.c_[fit[:, :3], fit[:, 3] - fit[:, :3] @ centre], [[0, 0, 0, 1]]]


def with_open3d(mask: np.ndarray | None, search: bool) -> np.ndarray:
    """Its tutorials: FPFH and RANSAC for a start, then point-to-plane ICP with a Tukey loss, coarse to fine."""
    heights, cell = dem.data.filled(np.nan), dem.res[0]
    rows, columns = np.nonzero(np.isfinite(heights) & (True if mask is None else mask))
    reference = np.c_[(*(dem.transform * (columns + 0.5, rows + 0.5)), heights[rows, columns])]
    origin, matrix = np.eye(4), np.eye(4)
    origin[:3, 3] = reference.mean(axis=0)

    def thinned(points: np.ndarray, voxel: float) -> o3d.geometry.PointCloud:
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points - origin[:3, 3])).voxel_down_sample(voxel)
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamHybrid(2.5 * voxel, 30))
        cloud.orient_normals_to_align_with_direction()
        return cloud

    if search:
        o3d.utility.random.seed(0)
        clouds = [thinned(each, 4 * cell) for each in (old, reference)]
        described = [
            icp.compute_fpfh_feature(each, o3d.geometry.KDTreeSearchParamHybrid(20 * cell, 100)) for each in clouds
        ]
        checks = [icp.CorrespondenceCheckerBasedOnDistance(6 * cell)]
        estimation, criteria = (
            icp.TransformationEstimationPointToPoint(True),
            icp.RANSACConvergenceCriteria(100_000, 0.999),
        )
        matrix = icp.registration_ransac_based_on_feature_matching(
            *clouds, *described, True, 6 * cell, estimation, 3, checks, criteria
        ).transformation
    for voxel, noise in (4 * cell, 10.0), (2 * cell, 2.0), (cell, 0.5):
        estimation = icp.TransformationEstimationPointToPlane(icp.TukeyLoss(noise))
        matrix = icp.registration_icp(
            thinned(old, voxel), thinned(reference, voxel), 2 * voxel, matrix, estimation
        ).transformation
    return origin @ matrix @ np.linalg.inv(origin)


warnings.simplefilter("ignore")
o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
dem, folder = xdem.DEM(sys.argv[1]), Path(sys.argv[2])
old, found = np.load(folder / "old.npy"), {}
old_dem, lost = gridded(old), sys.argv[3] == "lost"
tools = {
    "xDEM Nuth and Kääb": lambda mask: with_xdem(xdem.coreg.NuthKaab(), mask),
    "xDEM LZD": lambda mask: with_xdem(xdem.coreg.LZD(), mask),
    "xDEM ICP, then Nuth and Kääb": lambda mask: with_xdem(xdem.coreg.ICP() + xdem.coreg.NuthKaab(), mask),
    "Open3D": lambda mask: with_open3d(mask, lost),
}
for name, tool in tools.items():
    for mask in None, np.load(folder / "stable.npy"):
        try:
            matrix = tool(mask).tolist()
        except (ValueError, RuntimeError) as error:
            matrix = None
            print(f"{name}: {error}"[:200], file=sys.stderr)
        found[name + ", mask" * (mask is not None)] = matrix
(folder / "peers.json").write_text(json.dumps(found))

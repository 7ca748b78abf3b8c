"""One surface with one hole, saved in every form that a DEM comes in. Each takes a folder and a height function."""

import gzip
import shutil
from functools import partial

import numpy as np
import pyproj
import rasterio.shutil
from affine import Affine

from tests.formats.support import GRID, RD, centres, write_raster

SHAPE = 60, 80


def hole(x, y):
    return np.hypot(x - 30_020, y - 400_030) < 6.2


def dem(ground, fill=np.nan, affine=GRID, dtype="float32"):
    x, y = centres(affine, SHAPE)
    return np.where(hole(x, y), fill, ground(x, y)).astype(dtype)


def filled(fill, folder, ground, dtype="float32", **profile):
    return write_raster(folder / "dem.tif", dem(ground, fill, dtype=dtype), **profile)


def on_grid(affine, folder, ground):
    return write_raster(folder / "dem.tif", dem(ground, affine=affine), affine)


def masked(folder, ground):
    return filled(77, folder, ground, then=lambda dataset: dataset.write_mask(np.isfinite(dem(ground))))


def with_alpha(folder, ground):
    bands = np.stack([dem(ground, 77), 255 * np.isfinite(dem(ground))]).astype("float32")
    return write_raster(folder / "dem.tif", bands, alpha="YES")


def scaled(fill, folder, ground, **profile):
    def describe(dataset):
        dataset.scales, dataset.offsets = [0.001], [10]

    stored = dem(lambda x, y: np.round((ground(x, y) - 10) * 1000), fill, dtype="int16")
    return write_raster(folder / "dem.tif", stored, then=describe, **profile)


def in_feet(folder, ground, **profile):
    return write_raster(folder / "dem.tif", dem(ground) / 0.3048, **profile)


def pixel_is_point(folder, ground):
    path = filled(np.nan, folder, ground, then=lambda dataset: dataset.update_tags(AREA_OR_POINT="Point"))
    assert np.array([30_000.5, 400_059.5]).tobytes() in path.read_bytes()  # the tie point is a cell's centre
    return path


def copied(driver, name, folder, ground, **options):
    (folder / "source").mkdir()
    rasterio.shutil.copy(
        filled(-9999, folder / "source", ground, nodata=-9999), folder / name, driver=driver, **options
    )
    return folder / name


def centred_ascii(folder, ground):
    header = "NCOLS 80\nNROWS 60\nXLLCENTER 30000.5\nYLLCENTER 400000.5\nCELLSIZE 1"
    np.savetxt(folder / "Dém 1.TXT", dem(ground, -9999), "%.4f", header=header, comments="", newline="\r\n")
    (folder / "Dém 1.prj").write_text(pyproj.CRS(RD).to_wkt("WKT1_ESRI"))
    return folder / "Dém 1.TXT"


def gzipped(make, folder, ground):
    path = make(folder, ground)
    path.with_name(path.name + ".gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return path.with_name(path.name + ".gz")


def zipped(make, folder, ground):
    (folder / "inside").mkdir()
    path = make(folder / "inside", ground)
    if path.suffix != ".vrt":
        shutil.rmtree(path.parent / "source", ignore_errors=True)
    archive = shutil.make_archive(folder / "download", "zip", folder, "inside")
    shutil.rmtree(folder / "inside")
    return f"{archive}!/inside/dem.vrt" if path.suffix == ".vrt" else archive


ON_OTHER_GRIDS = {
    "non-square": partial(on_grid, Affine(1.1, 0, 30_000, 0, -0.9, 400_060)),
    "rotated": partial(on_grid, GRID @ Affine.rotation(12, (40, 30))),
}
FORMS = {
    **{
        f"undeclared {fill:g}": partial(filled, fill)
        for fill in (-9999, -10000, -32767, -32768, 3.4e38, -3.4e38, np.nan)
    },
    "declared": partial(filled, 0, nodata=0),
    "declared, but another is used": partial(filled, -10000, nodata=-9999),
    "float64 with the lowest float32": partial(filled, -3.4028235e38, dtype="float64", nodata=-3.4e38),
    "mask band": masked,
    "alpha band": with_alpha,
    "scale and offset": partial(scaled, -32768, nodata=-32768),
    "scale and undeclared nodata": partial(scaled, -32768),
    "feet in the band": partial(in_feet, then=lambda dataset: setattr(dataset, "units", ["ft"])),
    "feet in the CRS": partial(in_feet, crs="EPSG:28992+8228"),
    "pixel-is-point": pixel_is_point,
    "south-up": partial(on_grid, Affine(1, 0, 30_000, 0, 1, 400_000)),
    "ASCII grid": partial(copied, "AAIGrid", "dem.asc"),
    "ASCII grid by centres": centred_ascii,
    "VRT": partial(copied, "VRT", "dem.vrt"),
    "NetCDF": partial(copied, "netCDF", "dem.nc"),
    "NetCDF-4": partial(copied, "netCDF", "dem.nc", format="NC4"),
    "COG": partial(copied, "COG", "DEM.TIFF"),
    "gzipped GeoTIFF": partial(gzipped, partial(filled, -9999)),
    "gzipped ASCII grid": partial(gzipped, partial(copied, "AAIGrid", "dem.asc")),
    "zipped ASCII grid": partial(zipped, partial(copied, "AAIGrid", "dem.asc")),
    "zipped NetCDF": partial(zipped, partial(copied, "netCDF", "dem.nc")),
    "zipped VRT": partial(zipped, partial(copied, "VRT", "dem.vrt")),
    **ON_OTHER_GRIDS,
}

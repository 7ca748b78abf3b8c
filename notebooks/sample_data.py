"""Synthetic surveys for the notebooks, so that they run without a download."""

from pathlib import Path

from coastgrid.formats.laz_writer import LazWriter
from coastgrid.geometry import transforms
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import Points
from coastgrid.synthetic.coast import Coast
from coastgrid.synthetic.surveys import Instrument, survey

COAST = Coast(bounds=Bounds(20_700, 396_000, 21_150, 396_400))
LIDAR = Instrument(density=0.4, noise=0.03, correlated_noise=0.01)
FILM = Instrument(density=0.4, noise=0.15, correlated_noise=0.08, classified=False)


def fly(year, instrument=LIDAR, shift=(0, 0, 0), angles=(0, 0, 0), scale=1.0):
    """Writes a survey of that year, displaced as given, and returns its path.

    From 1990 to 2020 the northern beach rises by 1.5 m, and the southern foredune is lowered by 2.5 m.
    """
    points = survey(COAST, (year - 1990) / 30, instrument, year)
    displacement = transforms.compose(points.xyz.mean(axis=0), shift, angles, scale)
    path = Path("work", f"{year}-{'lidar' if instrument.classified else 'film'}.laz")
    with LazWriter(path, "EPSG:28992") as writer:
        writer.write(Points(transforms.apply(displacement, points.xyz), points.attributes))
    return path

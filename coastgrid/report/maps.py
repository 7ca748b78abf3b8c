"""The report's maps. Workers paint them; the page lays the scale bar and the marks over them."""

import base64
import io
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely
from PIL import Image, WebPImagePlugin

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.grid import Grid
from coastgrid.report.colours import round_up
from coastgrid.report.frames import Frame
from coastgrid.report.painting import RAMPS, Look, paint
from coastgrid.stages.cube.overviews import Stock
from coastgrid.stages.work import Task, Work
from coastgrid.store.overviews import Overviews
from coastgrid.store.records import key_of
from coastgrid.version import __version__

STAGE = "maps"
_BYTES = 10_000_000  # of all pictures; in the page they take a third more


class Sheet(NamedTuple):
    """A map to be painted."""

    frame: Frame
    look: Look
    pixels: int  # along the longer side, at most


@dataclass(frozen=True)
class Map:
    frame: Frame
    look: Look
    picture: str  # a data URL

    @property
    def bar(self) -> float:
        """The length of the scale bar."""
        return round_up(self.frame.width / 10, (1, 2, 5, 10))

    @property
    def colours(self) -> tuple[str, ...]:
        return RAMPS[self.look.layer].colours

    @property
    def north(self) -> float:
        """Degrees clockwise from the top."""
        return round(math.degrees(self.frame.angle), 1)

    @property
    def corners(self) -> np.ndarray:
        return np.array(self.frame.polygon.exterior.coords)

    def place(self, x: float, y: float) -> tuple[float, float] | None:
        """Percentages from the left and the top, if it is on the map."""
        left, top = (100 * self.frame.on_map(np.array([x, y]))[0]).tolist()
        return (round(left, 2), round(top, 2)) if 0 <= left <= 100 and 0 <= top <= 100 else None

    def entry(self, line: np.ndarray) -> list[float]:
        """The first place along a line that is well on the map, or else its start."""
        places = np.linspace(line[0], line[-1], 50)
        return places[(np.abs(self.frame.on_map(places) - 0.5) < 0.47).all(axis=1).argmax()].tolist()

    def path(self, places: np.ndarray) -> str:
        return " ".join(f"{left:.2f},{top:.2f}" for left, top in 100 * self.frame.on_map(places))

    def outline(self, shape: shapely.Geometry | dict[str, Any]) -> str:
        """The SVG path of polygons, which may be GeoJSON. It is empty if they are not on the map."""
        shown = self._within(shape, self.frame.polygon.buffer(self.frame.width / 20))  # its cut edges stay unseen
        rings = shapely.get_rings(shapely.get_parts(shown))
        return "".join(f"M{self.path(shapely.get_coordinates(ring))}z" for ring in rings)

    def middle(self, shape: shapely.Geometry | dict[str, Any]) -> list[float]:
        """The x and y for the label of polygons, or nothing if they are not on the map."""
        return shapely.get_coordinates(self._within(shape, self.frame.polygon).point_on_surface()).ravel().tolist()

    @staticmethod
    def _within(shape: shapely.Geometry | dict[str, Any], window: shapely.Polygon) -> shapely.Geometry:
        return shapely.make_valid(shapely.geometry.shape(shape)) & window


def draw_maps(work: Work, cube: Overviews, sheets: dict[str, Sheet], stocks: dict[str, Stock]) -> dict[str, Map]:
    """The pictures share a budget of bytes by their size, so the page stays small enough to send."""
    total = sum(sheet.pixels**2 for sheet in sheets.values())
    tasks = []
    for name, sheet in sheets.items():
        budget = _BYTES * sheet.pixels**2 // total
        look = sheet.look
        # A map stays while its own epochs do. An orthophoto lies outside the cube, so no stock speaks for it.
        shown = cube.stamp if look.layer == "photo" else [stocks[look.start].key, stocks[look.end].key]
        tasks.append(Task(name, key_of(shown, sheet, budget, __version__), (cube, sheet, budget)))
    work.discard(STAGE, tasks, ())
    pictures = work.run(STAGE, _picture, tasks)
    return {name: Map(*sheets[name][:2], picture) for name, picture in zip(sheets, pictures, strict=True)}


def data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def encoded(image: Image.Image, budget: int) -> str:
    quality = 92
    while True:
        content = io.BytesIO()
        # With its plugin imported, Pillow does not import all the others to find it.
        image.save(content, WebPImagePlugin.WebPImageFile.format, quality=quality, method=1)
        if content.tell() <= budget or image.width < 16:
            return data_url("image/webp", content.getvalue())
        image, quality = (image, 60) if quality > 60 else (image.reduce(2), quality)


def _picture(cube: Overviews, sheet: Sheet, budget: int) -> str:
    frame = sheet.frame
    resolution = cube.layout.grid.resolution
    pixel = max(max(frame.width, frame.height) / sheet.pixels, resolution / 4)
    stride = 2 ** max(math.floor(math.log2(pixel / resolution) + 0.6), 0)
    window = Grid.covering(Bounds(*frame.polygon.bounds), resolution * stride)
    painted = Image.fromarray(paint(cube, sheet.look, window))
    ground = Image.alpha_composite(Image.new("RGBA", painted.size, "white"), painted).convert("RGB")
    size = max(round(frame.width / pixel), 1), max(round(frame.height / pixel), 1)
    corners = frame.on_ground(np.array([[0, 0], [0, 1], [1, 1], [1, 0]]))
    cells = (corners - (window.bounds.xmin, window.bounds.ymax)) * (1, -1) / window.resolution
    quad = cells.ravel().tolist()
    return encoded(ground.transform(size, Image.Transform.QUAD, quad, Image.Resampling.BILINEAR, 1, "white"), budget)

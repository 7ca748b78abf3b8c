"""The report of a reconstruction: one self-contained page."""

import io
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from rasterio.enums import Resampling

from coastgrid.formats.access import streams
from coastgrid.formats.access.gdal import open_raster
from coastgrid.formats.description import ReadOptions
from coastgrid.geometry.crs import crs_name
from coastgrid.photogrammetry.products.results import FrameResult, Reconstruction
from coastgrid.report.colours import GAIN, INK, LOSS
from coastgrid.report.maps import data_url
from coastgrid.report.plots.figures import literal
from coastgrid.store.records import Records, key_of
from coastgrid.store.workspace import Workspace

_MAP_SIDE = 1100  # pixels
_THUMBNAIL_SIDE = 260  # pixels


def write_reconstruction_report(workspace: Workspace, screening: bool = False) -> None:
    """From the summary and the products in `workspace`. It leaves a page that is up to date alone."""
    source, page = ("screening.json", "screening.html") if screening else ("summary.json", "report.html")
    content = workspace.read_json(source)
    records = Records(workspace, "report")
    key = key_of(content, Records(workspace, "products").keys())
    recorded = records.keys().get(page, [])
    if key in recorded and streams.exists(workspace.locate(page)):
        return
    summary = Reconstruction.model_validate(content)
    text = resources.files("coastgrid.report").joinpath("templates/reconstruction.html").read_text("utf-8")
    html = (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(text)
        .render(
            summary=summary,
            crs=summary.crs and crs_name(summary.crs),
            layout=_layout(summary),
            maps=_maps(workspace, summary) if summary.products else None,
            thumbnails=[_thumbnail(workspace, frame) for frame in summary.frames],
        )
    )
    records.forget(page, recorded)
    workspace.write(page, html.encode())
    records.write(page, key, True)


def _layout(summary: Reconstruction) -> str:
    figure = Figure((9, 6.5), layout="constrained")
    axes = _plan(figure.subplots(), summary)
    oriented = [(number, frame, frame.pose.position) for number, frame in enumerate(summary.frames, 1) if frame.pose]
    for number, frame, (x, y, _) in oriented:
        axes.fill(*np.transpose(frame.footprint or []), facecolor="#4d92211a", edgecolor="#4d922180", linewidth=0.6)
        axes.annotate(str(number), (x, y), (4, 4), textcoords="offset points", fontsize=8)
    x, y = np.array([place[:2] for *_, place in oriented]).T
    axes.scatter(x, y, s=16, c=INK, marker="s", label="camera", zorder=3)
    measured = [point for point in summary.points if point.error and not point.blunder]
    if measured:
        places = np.array([point.position for point in measured])
        errors = np.array([point.error for point in measured])
        limit = max(np.abs(errors[:, 2]).max(), 1e-3)
        for role, marker in (("control", "^"), ("check", "o")):
            own = np.array([point.role == role for point in measured])
            if own.any():
                style: dict[str, Any] = {"cmap": "RdBu", "vmin": -limit, "vmax": limit, "edgecolors": INK, "zorder": 4}
                dots = axes.scatter(
                    places[own, 0], places[own, 1], s=70, c=errors[own, 2], marker=marker, label=role, **style
                )
        figure.colorbar(dots, label="error in height (m)", shrink=0.7)
        typical = float(f"{max(np.hypot(*errors[:, :2].T).mean(), 1e-3):.1g}")
        arrows = axes.quiver(*places[:, :2].T, *errors[:, :2].T, color=GAIN, width=0.003, scale=25 * typical)
        axes.quiverkey(arrows, 0.9, 0.03, typical, f"{typical:g} m of error across")
    blunders = [point for point in summary.points if point.blunder]
    if blunders:
        limits = axes.get_xlim(), axes.get_ylim()  # a mistyped coordinate must not shrink the map to a dot
        x, y = np.array([point.position[:2] for point in blunders]).T
        axes.scatter(x, y, s=70, c=LOSS, marker="x", label="blunder", zorder=5)
        for point in blunders:
            axes.annotate(
                literal(point.name),
                (point.position[0], point.position[1]),
                (6, -10),
                textcoords="offset points",
                color=LOSS,
            )
        axes.set(xlim=limits[0], ylim=limits[1])
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return _embedded(figure, "png")


def _maps(workspace: Workspace, summary: Reconstruction) -> str:
    colours, extent = _overview(workspace, "ortho.tif")
    ((heights,), _) = _overview(workspace, "dsm.tif")
    tall = np.clip(heights.shape[0] / heights.shape[1], 0.3, 1.4)
    figure = Figure((12, 5.2 * tall + 1), layout="constrained")
    left, right = (_plan(axes, summary) for axes in figure.subplots(1, 2, sharex=True, sharey=True))
    left.imshow(np.moveaxis(colours, 0, 2), extent=extent)
    low, high = np.nanpercentile(heights, [1, 99])
    figure.colorbar(
        right.imshow(heights, "turbo", extent=extent, vmin=low, vmax=high), shrink=0.7, label=f"height ({summary.unit})"
    )
    cell = (extent[1] - extent[0]) / heights.shape[1]
    north, east = np.gradient(heights, cell) if min(heights.shape) > 1 else (heights * 0, heights * 0)
    right.imshow(north + east, "gray", extent=extent, vmin=-1, vmax=1, alpha=0.45)
    left.set_title("Orthophoto")
    right.set(title="DSM", ylabel="")
    return _embedded(figure, "jpeg")


def _overview(workspace: Workspace, name: str) -> tuple[np.ndarray, tuple[float, float, float, float]]:
    with open_raster(workspace.locate(name), ReadOptions()) as file:
        shape = np.ceil(np.divide(file.shape, max(max(file.shape) / _MAP_SIDE, 1))).astype(int)
        left, bottom, right, top = file.bounds
        return file.read(out_shape=(file.count, *shape), resampling=Resampling.average), (left, right, bottom, top)


def _plan(axes: Axes, summary: Reconstruction) -> Axes:
    axes.set(aspect="equal", xlabel=f"x ({summary.unit})", ylabel=f"y ({summary.unit})")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    return axes


def _thumbnail(workspace: Workspace, frame: FrameResult) -> str:
    """The frame with its mask laid over it."""
    from coastgrid.photogrammetry.frames import masks

    names = frame.mask.replace("masks/", "work/overviews/"), frame.mask
    picture, mask = (Image.open(io.BytesIO(workspace.read(name) or b"")) for name in names)
    pixels = np.array(picture.convert("RGB"))
    kinds = np.array(mask)
    for tint, chosen in (
        ((200, 60, 160), kinds <= masks.LEFT_OUT),
        ((30, 110, 255), np.isin(kinds, [masks.SEA, masks.LIKELY_SEA])),
    ):
        pixels[chosen] = (pixels[chosen] + np.array(tint)) // 2
    small = Image.fromarray(pixels)
    content = io.BytesIO()
    small.thumbnail((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE))
    small.save(content, "jpeg", quality=70)
    return data_url("image/jpeg", content.getvalue())


def _embedded(figure: Figure, kind: str) -> str:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=110)
    return data_url(f"image/{kind}", content.getvalue())

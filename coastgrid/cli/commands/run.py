"""`run`, `info` and `demo`."""

import glob
import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import coastgrid
from coastgrid.align.coarse import methods as coarse_methods
from coastgrid.cluster.local import prepare_workers
from coastgrid.cluster.process import import_for_good
from coastgrid.errors import NOT_REGISTERED, InputError
from coastgrid.surface import methods

app = typer.Typer()
_LARGE_CLOUDS = 150e6  # bytes of LAZ, which hold enough points for a run to start a cluster
_EPOCH = "A survey: file, folder, glob, URL or catalogue. Repeatable. As DATE, each-year takes a catalogue's dates."
_AREA = "Only the tiles that this touches; overlap is the ground that epochs share. Repeatable."
_STARTS = "The methods of coarse registration to try, in this order. Repeatable. Default: all."
Workers = Annotated[int | None, Option(metavar="N", help="Worker processes. A large job starts one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use a running Dask cluster.")]


def _one(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False)


@app.command()
def run(
    project_file: Annotated[str | None, Argument(metavar="[PROJECT.toml]", help="Options override it.")] = None,
    epoch: Annotated[list[str] | None, _one("DATE=SOURCE", _EPOCH)] = None,
    out: Annotated[str | None, _one("DIR", "The output folder or URL.")] = None,
    reference: Annotated[str | None, _one("DATE", "The epoch held fixed. Default: the latest.")] = None,
    crs: Annotated[str | None, Option("--crs", help="The project's CRS. Default: the reference's.")] = None,
    assume_crs: Annotated[str | None, _one("CRS", "The CRS of files that have none.")] = None,
    not_georeferenced: Annotated[list[str] | None, _one("DATE", "This epoch has arbitrary axes and units.")] = None,
    epoch_option: Annotated[list[str] | None, _one("DATE:KEY=VALUE", "How to read one epoch. Repeatable.")] = None,
    blocks: Annotated[list[str] | None, _one("DATE", "Each source of this epoch gets its own transform.")] = None,
    area: Annotated[list[str] | None, _one("FILE|SHEETS|overlap", _AREA)] = None,
    area_buffer: Annotated[float | None, _one("M", "Widen the area; a coastline needs it.")] = None,
    resolution: Annotated[float | None, _one("M", "Cell size. Default: from the point spacing.")] = None,
    tile_size: Annotated[str | None, _one("WxH", "In metres. Default: 1000x1250.")] = None,
    surface: Annotated[str | None, _one("dsm|dtm", "Default: dsm.")] = None,
    gridding: Annotated[str | None, _one("|".join(methods.names()), "Default: plane.")] = None,
    max_gap: Annotated[float | None, _one("M", "The widest gap to fill. Default: from the spacing.")] = None,
    model: Annotated[str | None, _one("auto|none|shift|rigid|similarity", "none trusts the files.")] = None,
    stable: Annotated[list[str] | None, _one("FILE", "Match only inside these polygons. Repeatable.")] = None,
    unstable: Annotated[list[str] | None, _one("FILE", "Match only outside these polygons. Repeatable.")] = None,
    matcher: Annotated[str | None, _one("auto|vertical|plane|icp", "The distances that are minimised.")] = None,
    screening: Annotated[str | None, _one("auto|kmeans|none", "How changed ground is kept out.")] = None,
    tukey: Annotated[float | None, _one("C", "The biweight's cut-off in sigmas. Default: 4.685.")] = None,
    start: Annotated[list[str] | None, _one("DATE=FILE", "An initial 4x4 matrix, or three pairs of points.")] = None,
    starts: Annotated[list[str] | None, _one("|".join(coarse_methods.names()), _STARTS)] = None,
    search: Annotated[bool, Option("--search", help="Search even if the delivered position fits.")] = False,
    correction: Annotated[str | None, _one("auto|none", "Remove doming and drift where that helps.")] = None,
    readjust: Annotated[bool, Option("--readjust", help="Solve all epochs anew, not only new ones.")] = False,
    until: Annotated[str | None, _one("ingest|keypoints|register|cube", "Stop after this stage.")] = None,
    title: Annotated[str | None, _one("TEXT", "Of the report and the viewer.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Check the input, and estimate time and storage.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Align surveys of several dates and build their difference cube."""
    given = {key: value for key, value in locals().items() if value is not None and value is not False}
    for key in "project_file", "epoch", "not_georeferenced", "epoch_option", "blocks", "start", "dry_run":
        given.pop(key, None)
    epochs: dict[str, dict[str, Any]] = {}
    for text in epoch or []:
        date, source = _split(text, "=", "--epoch", "DATE=SOURCE, such as 2020=survey.laz")
        epochs.setdefault(date, {"sources": []})["sources"].append(source)
    options = [f"{date}:georeferenced=false" for date in not_georeferenced or []]
    options += [f"{date}:blocks=true" for date in blocks or []]
    options += ["{}:start={}".format(*_split(text, "=", "--start", "DATE=FILE")) for text in start or []]
    for text in options + (epoch_option or []):
        date, setting = _split(text, ":", "--epoch-option", "DATE:KEY=VALUE")
        if date not in epochs:
            raise InputError(f"An option names epoch {date}, which no --epoch gives. Add --epoch {date}=SOURCE.")
        key, value = _split(setting, "=", "--epoch-option", "DATE:KEY=VALUE")
        epochs[date][key] = value
    if dry_run:
        print(coastgrid.estimate(project_file, **given, epochs=epochs or None))
    else:
        sources = [source for each in epochs.values() for source in each["sources"]]
        if not scheduler and (workers or _holds_large_clouds(sources)):
            prepare_workers()  # they import their libraries while this process imports its own
        import_for_good("coastgrid.api.job.main_job")
        conclude(coastgrid.run(project_file, **given, epochs=epochs or None), until or "cube")


def conclude(project: "coastgrid.Project", until: str = "cube") -> None:
    """Print the answer or, after a run that stopped early, what it found so far."""
    from coastgrid.api.project.conclusion import conclusion

    has_report = until == "cube" and "cube_key" in project.summary
    print(conclusion(project) if has_report else project)
    raise typer.Exit(NOT_REGISTERED if project.failed or project.left_out else 0)


def _holds_large_clouds(sources: list[str]) -> bool:
    """A quick guess, from the files on disk that they name."""
    paths = (Path(name) for source in sources if source.lower().endswith(".laz") for name in glob.iglob(source))  # noqa: PTH207
    return sum(path.stat().st_size for path in paths if path.is_file()) > _LARGE_CLOUDS


def _split(text: str, mark: str, option: str, form: str) -> tuple[str, str]:
    left, _, right = text.partition(mark)
    if not left or not right:
        raise InputError(f"{option} cannot be {text!r}. Write it as {form}.")
    return left.strip(), right


@app.command()
def info(
    folder: Annotated[str, Argument(metavar="DIR")],
    as_json: Annotated[bool, Option("--json", help="Print the whole summary.")] = False,
) -> None:
    """Show a project's epochs and how each was placed."""
    project = coastgrid.open(folder)
    print(json.dumps(project.summary, indent=2) if as_json else project)


@app.command()
def demo(
    folder: Annotated[str, Argument(metavar="[DIR]")] = "coastgrid-demo",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the main job on a generated coast whose true change is known."""
    result = coastgrid.demo(folder, workers=workers, scheduler=scheduler)
    print(result)
    raise typer.Exit(NOT_REGISTERED if result.project.failed or result.project.left_out else 0)

"""Finds and probes every file of an epoch, so that bad input stops the run before heavy work."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from coastgrid.errors import InputError
from coastgrid.formats import area, remote, sources, streams, templates
from coastgrid.formats.survey import ReadOptions, SurveyFile, probe
from coastgrid.settings import READ_OPTIONS, EpochSettings, Settings
from coastgrid.stages.job import EpochFiles

_THREADS = 8


def probe_epoch(label: str, epoch: EpochSettings, settings: Settings, base: Path | None) -> EpochFiles:
    given = {key: value for key, value in epoch.options.items() if key in READ_OPTIONS}
    if unused := epoch.options.keys() - given.keys():
        raise InputError(f"{min(unused)} is an option for photographs, and epoch {label} has none. Leave it out.")
    options = ReadOptions.checked({"assume_crs": settings.assume_crs} | given)
    absent: list[str] = []
    groups = [_files(source, settings, base, absent) for source in epoch.sources]
    groups = groups if epoch.blocks else [list(dict.fromkeys(uri for group in groups for uri in group))]
    with ThreadPoolExecutor(_THREADS) as pool:
        probed = [list(pool.map(lambda uri: probe(uri, options), group)) for group in groups]
    for block in probed:
        if not any(file.count for file in block):
            raise InputError(f"{block[0].name} has no points, so epoch {label} is empty. Give a file with data.")
    notes = [(file.name, note) for block in probed for file in block for note in file.notes]
    notes += [(name, "Not found, and taken to be sea or outside the survey.") for name in absent]
    blocks = tuple(tuple(file for file in block if file.count) for block in probed)
    return EpochFiles(label, blocks, gathered(notes))


def _files(source: str, settings: Settings, base: Path | None, absent: list[str]) -> list[str]:
    """The names that a template gives in vain are added to `absent`."""
    if not templates.is_template(source):
        return sources.expand(source, base)
    wanted = area.read_area(settings.area, settings.area_buffer, area.DUTCH, base) if settings.area else None
    named = [locate(each, base) for each in templates.filled(source, wanted)]
    with ThreadPoolExecutor(_THREADS) as pool:
        present = dict(zip(named, pool.map(_is_there, named), strict=True))
    if not any(present.values()):
        raise InputError(
            f"None of the {len(named)} files that the template names can be had, such as "
            f"{streams.display_name(named[0])}. Check the template, the area and your access."
        )
    absent += [streams.display_name(each) for each in named if not present[each]]
    return [file for each in named if present[each] for file in sources.expand(each)]


def _is_there(uri: str) -> bool:
    """A server that fails is an error: it must not pass for sea."""
    if not remote.is_url(uri):
        return streams.exists(uri)
    try:
        return bool(remote.status(uri))
    except remote.MissingError:
        return False


def locate(path: str, base: Path | None) -> str:
    if path.lower().startswith(streams.PDAL):
        return streams.PDAL + locate(path[len(streams.PDAL) :], base)
    return path if remote.is_url(path) else str(sources.local_path(path, base))


def gathered(notes: list[tuple[str, str]]) -> tuple[str, ...]:
    """Each note once, however many files it holds for."""
    names: dict[str, list[str]] = {}
    for name, note in notes:
        names.setdefault(note, []).append(name.replace("\\", "/").rsplit("/", 1)[-1])
    return tuple(f"{own[0]}{f' and {len(own) - 1} more' * (len(own) > 1)}: {note}" for note, own in names.items())


def local_folders(files: list[SurveyFile]) -> set[str]:
    paths = (streams.split_member(file.uri.removeprefix(streams.PDAL))[0] for file in files)
    return {str(Path(path).parent) for path in paths if not remote.is_url(path)}

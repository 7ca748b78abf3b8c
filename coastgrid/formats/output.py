"""Files for the user, which appear whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coastgrid.errors import InputError


def local_path(target: str | Path) -> Path:
    if "://" in str(target):
        raise InputError(f"Cannot write {target}: exports go to local files. Give a path, and upload the file.")
    return Path(target).expanduser()


@contextmanager
def replacing(target: str | Path) -> Iterator[Path]:
    """A scratch path that takes the place of `target` once the block has ended well."""
    path = local_path(target)
    if path.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give the name of a file.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as folder:
            scratch = Path(folder) / path.name
            yield scratch
            scratch.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Choose another place.") from error

"""The output folder, on a disk or in an object store. Every read and write passes through here."""

import json
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.request import url2pathname

import obstore
from obstore.exceptions import NotSupportedError
from obstore.store import LocalStore

from coastgrid.errors import DamageError, InputError, StoreError
from coastgrid.store.backends import disk, objects
from coastgrid.store.integrity import journal

Result = TypeVar("Result")
Span = tuple[int, int] | dict[str, int] | None  # bytes from and to, an "offset" or a "suffix"
_REQUESTS = 16  # at once, to an object store


class Entry(NamedTuple):
    size: int
    modified: float  # seconds, by the store's clock
    tag: str | None = None  # changes with the content


@dataclass(frozen=True)
class Workspace:
    """Only an address, so it travels to workers, which use their own credentials."""

    address: str

    @classmethod
    def at(cls, location: str | Path) -> "Workspace":
        scheme, is_url, rest = str(location).partition("://")
        if not is_url or scheme.lower() == "file":
            return cls(str(Path(url2pathname(rest) if is_url else location).expanduser().resolve()))
        if scheme.lower() not in objects.SCHEMES:
            raise InputError(f"A project cannot be at a {scheme}:// address. Give a folder, or an s3, gs or az URL.")
        if "?" in rest or ":" in rest.partition("/")[0] or ("@" in rest and scheme.lower() == "s3"):
            raise InputError("A project's URL must not hold a login or a query. Put credentials in the environment.")
        return cls(f"{scheme.lower()}://{rest.rstrip('/')}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def objects(self) -> Any:
        return LocalStore(self.address) if self.is_local else objects.object_store(self.address)

    def locate(self, name: str) -> str:
        """The path or URL of a file, for the user."""
        return f"{self.address}/{name}"

    def view(self, name: str, span: Span = None) -> Any:
        """A file or a part of it, as a buffer. None if it is absent."""

        def get(store: Any) -> Any:
            options: Any = {"range": span} if span else None
            try:
                return obstore.get(store, name, options=options).bytes()
            except NotSupportedError:  # Azure serves no suffixes
                size = obstore.head(store, name)["size"]
                start = max(0, size - options["range"]["suffix"])
                return obstore.get_range(store, name, start=start, end=size) if size else b""

        if self.is_local:
            try:
                return _from_disk(self.locate(name), span)
            except (FileNotFoundError, NotADirectoryError):
                return None
            except OSError:  # it is tried again, and explained
                return self._request(name, "read", lambda _: _from_disk(self.locate(name), span))
        return self._request(name, "read", get)

    def read(self, name: str) -> bytes | None:
        content = self.view(name)
        return None if content is None else bytes(content)

    def write(self, name: str, content: Any) -> None:
        """Bytes, or the file at a `Path`. Readers see the old content or the new, never a part."""
        journal.check_permit()
        in_parts = False if self.is_local and not isinstance(content, Path) else None
        size = content.stat().st_size if isinstance(content, Path) else memoryview(content).nbytes
        self._request(name, "written", lambda store: obstore.put(store, name, content, use_multipart=in_parts), size)
        journal.note(self.address, name, None if isinstance(content, Path) else content)

    def read_json(self, name: str) -> Any:
        content = self.read(name)
        with self.decoding(name):
            return None if content is None else json.loads(content)

    def read_sound_json(self, name: str) -> Any:
        """As `read_json`, but a damaged file counts as absent."""
        with suppress(DamageError):
            return self.read_json(name)

    def write_json(self, name: str, value: Any, indent: int | None = None) -> None:
        self.write(name, json.dumps(value, indent=indent).encode())

    def entries(self, folder: str = "") -> dict[str, Entry]:
        """Every file below a folder, by its name in the workspace."""

        def listed(store: Any) -> dict[str, Entry]:
            if self.is_local:
                found = [each for batch in obstore.list(store, folder or None, chunk_size=1000) for each in batch]
            else:
                found = objects.files_below(store, folder)
            return {
                each["path"]: Entry(each["size"], each["last_modified"].timestamp(), each["e_tag"]) for each in found
            }

        return self._request(folder, "listed", listed) or {}

    def names(self, folder: str = "") -> list[str]:
        return list(self.entries(folder))

    def delete(self, *names: str) -> None:
        journal.check_permit()
        self.each(lambda name: self._request(name, "deleted", lambda store: obstore.delete(store, name)), names)
        for name in names:
            journal.note(self.address, name, None)

    def move(self, moves: dict[str, str]) -> None:
        """Rename files without fetching them. One that is absent is passed over, so this can be repeated."""
        journal.check_permit()

        def rename(name: str) -> None:
            self._request(name, "moved", lambda store: obstore.rename(store, name, moves[name], overwrite=True))

        self.each(rename, list(moves))

    def each(self, request: Callable[[Any], Result], items: Any) -> list[Result]:
        """Many requests, side by side where that hides the wait for a server."""
        if self.is_local or len(items) < 2:
            return [request(item) for item in items]
        pool = ThreadPoolExecutor(_REQUESTS)
        try:
            return list(pool.map(request, items))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def damaged(self, name: str, fault: str = "damaged") -> DamageError:
        return DamageError(
            f"{self.locate(name)} is {fault}. Run `coastgrid verify`, and then `coastgrid run` to repair it."
        )

    @contextmanager
    def decoding(self, name: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, RuntimeError) as error:  # a wrong checksum, or bytes that make no sense
            raise self.damaged(name) from error

    def _request(self, name: str, done: str, request: Callable[[Any], Result], size: int = 0) -> Result | None:
        try:
            with nullcontext() if done == "written" else suppress(FileNotFoundError, NotADirectoryError):
                if self.is_local:
                    return disk.retry_while_in_use(lambda: request(self.objects))
                return objects.request(
                    self.address, request, writing=done in ("written", "deleted", "moved"), size=size
                )
        except objects.FAILURES as error:
            if self.is_local and not Path(self.address).is_dir():
                if done != "written":
                    return None
                raise StoreError(f"{self.address} is no folder that this machine can see.") from None
            raise StoreError(f"{self.locate(name)} cannot be {done}: {objects.explained(error)}") from None
        return None


def _from_disk(path: str, span: Span) -> bytes:
    """The object store's client would copy the bytes twice more."""
    with open(path, "rb") as file:  # noqa: PTH123
        if isinstance(span, dict):
            file.seek(span["offset"] if "offset" in span else max(0, os.fstat(file.fileno()).st_size - span["suffix"]))
        elif span:
            file.seek(span[0])
            return file.read(span[1] - span[0])
        return file.read()

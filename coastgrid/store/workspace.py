"""The output folder, on a disk or in an object store. Every read and write passes through here."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import obstore
from obstore.store import LocalStore, from_url
from zarr import Array, AsyncArray, create_array
from zarr.buffer import default_buffer_prototype
from zarr.storage import ObjectStore, StorePath


@dataclass(frozen=True)
class Workspace:
    """Only an address, so it travels to workers, which use their own credentials."""

    address: str

    @classmethod
    def at(cls, location: str | Path) -> "Workspace":
        text = str(location)
        return cls(text.rstrip("/") if "://" in text else str(Path(text).expanduser().resolve()))

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    def locate(self, name: str) -> str:
        """The path or URL of a file, for the user."""
        return f"{self.address}/{name}"

    def zarr(self, name: str) -> StorePath:
        return StorePath(ObjectStore(self._objects), name)

    def declare(self, name: str, **specification: Any) -> Array:
        """Write an array's metadata. Unlike `zarr.create_array` this keeps its chunks, so it can be repeated."""
        metadata = create_array({}, **specification).metadata
        self.write(f"{name}/zarr.json", metadata.to_buffer_dict(default_buffer_prototype())["zarr.json"].to_bytes())
        return Array(AsyncArray(metadata, self.zarr(name)))

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(obstore.get(self._objects, name).bytes())
        except FileNotFoundError:
            return None

    def write(self, name: str, content: bytes) -> None:
        """Readers see the old content or the new, never a part."""
        obstore.put(self._objects, name, content)

    def read_json(self, name: str) -> Any:
        content = self.read(name)
        return None if content is None else json.loads(content)

    def write_json(self, name: str, value: Any, indent: int | None = None) -> None:
        self.write(name, json.dumps(value, indent=indent).encode())

    def names(self, folder: str = "") -> list[str]:
        """Every file below a folder, relative to the workspace."""
        return [entry["path"] for batch in obstore.list(self._objects, folder or None) for entry in batch]

    def delete(self, *names: str) -> None:
        for name in names:
            try:
                obstore.delete(self._objects, name)
            except FileNotFoundError:
                continue

    def delete_folder(self, folder: str) -> None:
        self.delete(*self.names(folder))

    @property
    def _objects(self) -> Any:
        if self.is_local:
            return LocalStore(self.address, automatic_cleanup=False)
        return _remote(self.address)


@lru_cache(maxsize=8)
def _remote(address: str) -> Any:
    return from_url(address)

"""Completion records. An unwritten chunk reads like sea, so finished work is recorded apart from its data."""

import dataclasses
import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from coastgrid.store.workspace import Workspace


def key_of(*inputs: Any) -> str:
    """A short digest of everything that a piece of work depends on."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=_plain).encode()).hexdigest()[:20]


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    raise TypeError(f"no key for {type(value).__name__}")


@dataclasses.dataclass(frozen=True)
class Records:
    """The records of one stage. A slot is one piece of output; its key says what it was made from."""

    workspace: Workspace
    stage: str

    def keys(self) -> dict[str, list[str]]:
        """The recorded keys of every slot, from one listing."""
        found: dict[str, list[str]] = {}
        folder = f"records/{self.stage}/"
        for name in self.workspace.names(folder):
            if name.endswith(".json"):
                slot, key, _ = name.removeprefix(folder).rsplit(".", 2)
                found.setdefault(slot, []).append(key)
        return found

    def results(self, wanted: dict[str, str]) -> dict[str, Any]:
        """Results by slot, for slots and keys. A record that a power cut left unreadable is left out."""

        def read(slot: str) -> Any:
            try:
                return self.workspace.read_json(self._name(slot, wanted[slot]))
            except ValueError:
                return None

        with ThreadPoolExecutor(1 if self.workspace.is_local else 16) as pool:
            records = zip(wanted, pool.map(read, wanted), strict=True)
            return {slot: record["result"] for slot, record in records if record is not None}

    def write(self, slot: str, key: str, result: Any) -> None:
        self.workspace.write_json(self._name(slot, key), {"result": result})

    def forget(self, slot: str, keys: list[str]) -> None:
        self.workspace.delete(*(self._name(slot, key) for key in keys))

    def _name(self, slot: str, key: str) -> str:
        return f"records/{self.stage}/{slot}.{key}.json"

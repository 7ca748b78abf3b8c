"""Completion records. An unwritten chunk reads like sea, so finished work is recorded apart from its data."""

import base64
import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from coastgrid.store.integrity.journal import Files
from coastgrid.store.revisions import FIRST, LASTING, REVISIONS, stage_of
from coastgrid.store.workspace import Entry, Workspace

FOLDER = "records"
_WORTH_A_BUNDLE = 3  # records; a bundle costs a listing and a read
KEY = "[0-9a-f]{20}"  # the pattern of what `key_of` gives


def key_of(*inputs: Any) -> str:
    """A short digest of everything that a piece of work depends on."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=_plain).encode()).hexdigest()[:20]


def packed_table(table: np.ndarray) -> str:
    """For a record. JSON reads such text many times as fast as a list of numbers."""
    return base64.b64encode(table.astype("<f8").tobytes()).decode()


def unpacked_table(text: str, columns: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(-1, columns)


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

    @property
    def revision(self) -> int:
        """That of the work that is done now."""
        return REVISIONS[stage_of(self.stage)]

    def keys(self) -> dict[str, list[str]]:
        """The recorded keys of every slot, from one listing."""
        found: dict[str, list[str]] = {}
        for name in self.workspace.names(f"{FOLDER}/{self.stage}"):
            place = place_of(name)
            if place:
                found.setdefault(place.slot, []).append(place.key)
        return found

    def results(self, wanted: dict[str, str]) -> dict[str, Any]:
        """Results by slot, for slots and keys. Those that are unreadable, or stale and to be redone, are left out."""
        lasting = stage_of(self.stage) in LASTING
        records = self._read(wanted).items()
        return {slot: record["result"] for slot, record in records if lasting or record["revision"] == self.revision}

    def result(self, slot: str, key: str) -> Any:
        """That of a task which is known to be done."""
        record = read_record(self.workspace, self._name(slot, key))
        if record is None:
            raise self.workspace.damaged(self._name(slot, key), "missing")
        return record["result"]

    def revisions(self, wanted: dict[str, str]) -> dict[str, int]:
        """The revision that made each result, for slots and keys."""
        return {slot: record["revision"] for slot, record in self._read(wanted).items()}

    def write(self, slot: str, key: str, result: Any, files: Files | None = None) -> None:
        """`files` are those that the work wrote, so that their loss can be seen."""
        record = {"result": result, "files": files or {}, "revision": self.revision}
        self.workspace.write_json(self._name(slot, key), record)

    def rekey(self, slot: str, old: str, new: str) -> None:
        for record in self._read({slot: old}).values():
            self.workspace.write_json(self._name(slot, new), record)
        self.forget(slot, [old])

    def forget(self, slot: str, keys: list[str]) -> None:
        self.forget_all({slot: keys})

    def forget_all(self, keys: dict[str, list[str]]) -> None:
        self.workspace.delete(*(self._name(slot, key) for slot, own in keys.items() for key in own))

    def _read(self, wanted: dict[str, str]) -> dict[str, dict[str, Any]]:
        names = [self._name(slot, key) for slot, key in wanted.items()]
        records = zip(wanted, read_records(self.workspace, self.stage, names), strict=True)
        return {slot: record for slot, record in records if record is not None}

    def _name(self, slot: str, key: str) -> str:
        return f"{FOLDER}/{self.stage}/{slot}.{key}.json"


class Place(NamedTuple):
    stage: str
    slot: str
    key: str


def place_of(name: str) -> Place | None:
    """None if the file is no record."""
    parts = re.fullmatch(rf"{FOLDER}/([^/]+)/(.+)\.({KEY})\.json", name)
    return Place(*parts.groups()) if parts else None


def read_record(workspace: Workspace, name: str) -> dict[str, Any] | None:
    record = workspace.read_sound_json(name)
    return {"files": {}, "revision": FIRST} | record if isinstance(record, dict) and "result" in record else None


def read_records(
    workspace: Workspace, stage: str, names: list[str], listed: dict[str, Entry] | None = None
) -> list[dict[str, Any] | None]:
    """Records of one stage. Those that its bundle holds as they are now `listed` cost no request."""
    found: dict[str, Any] = {}
    if not workspace.is_local and len(names) >= _WORTH_A_BUNDLE:
        found = _bundled(workspace, stage, listed or workspace.entries(f"{FOLDER}/{stage}"))
    rest = [name for name in names if name not in found]
    found |= zip(rest, workspace.each(lambda name: read_record(workspace, name), rest), strict=True)
    return [found[name] for name in names]


def by_stage(names: Iterable[str]) -> dict[str, list[str]]:
    """The records among these files."""
    stages: dict[str, list[str]] = {}
    for name in names:
        place = place_of(name)
        if place:
            stages.setdefault(place.stage, []).append(name)
    return stages


def bundle(workspace: Workspace) -> None:
    """In an object store, copy each stage's records into one file. The records themselves remain the truth."""
    if workspace.is_local:
        return
    listed = workspace.entries(FOLDER)
    for stage, names in by_stage(listed).items():
        if len(names) >= _WORTH_A_BUNDLE and not _bundled(workspace, stage, listed).keys() >= set(names):
            records = zip(names, read_records(workspace, stage, names, listed), strict=True)
            copies = {name: {"tag": listed[name].tag, "record": record} for name, record in records}
            workspace.write_json(_bundle_name(stage), copies)


def _bundled(workspace: Workspace, stage: str, listed: dict[str, Entry]) -> dict[str, Any]:
    copies = workspace.read_sound_json(_bundle_name(stage)) or {}
    return {
        name: copy["record"]
        for name, copy in copies.items()
        if name in listed and copy["tag"] and copy["tag"] == listed[name].tag
    }


def _bundle_name(stage: str) -> str:
    return f"{FOLDER}/{stage}.bundle.json"

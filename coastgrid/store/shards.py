"""Zarr's shards, packed and unpacked directly, with the codecs that our arrays declare.

Zarr itself spends about a millisecond on each chunk, which was most of the time of every stage.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc

from coastgrid.store.workspace import Workspace

blosc.use_threads = False  # the tasks are the parallelism
_ABSENT = 2**64 - 1  # the offset and length, in a shard's index, of a chunk without data
_GAP = 1 << 16  # bytes between two chunks that are cheaper to read than to skip
_MOST = 1 << 24  # bytes in one request
_MOST_INDEXES = 10_000  # that a process remembers, of about a kilobyte each
_indexes: dict[tuple[str, str, str], np.ndarray] = {}  # by address, name and edition


def packed_chunk(chunk: np.ndarray) -> bytes:
    little = np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("<"))
    return _sealed(blosc.compress(little, b"lz4", 5, blosc.SHUFFLE))


def packed_shard(chunks: Iterable[np.ndarray | None]) -> bytes | None:
    """From the chunks in C order, with None for an empty one. None if all are empty."""
    parts = [b"" if chunk is None else packed_chunk(chunk) for chunk in chunks]
    ends = itertools.accumulate(map(len, parts))
    index = [
        (end - len(part), len(part)) if part else (_ABSENT, _ABSENT) for part, end in zip(parts, ends, strict=True)
    ]
    return b"".join([*parts, _sealed(np.array(index, "<u8").tobytes())]) if any(parts) else None


def empty_shard(count: int) -> bytes:
    """A shard of `count` chunks, none of which has data."""
    return _sealed(np.full((count, 2), _ABSENT, "<u8").tobytes())


def unpacked_chunk(workspace: Workspace, name: str, content: Any, dtype: Any, shape: Sequence[int]) -> np.ndarray:
    chunk = np.empty(shape, np.dtype(dtype).newbyteorder("<"))
    try:
        blosc.decompress(_opened(workspace, name, content), chunk)
    except (ValueError, RuntimeError) as error:
        raise workspace.damaged(name) from error
    return chunk


def read_chunks(
    workspace: Workspace,
    name: str,
    count: int,
    wanted: Iterable[int],
    dtype: Any,
    shape: Sequence[int],
    required: Any,
    edition: str | None = None,
) -> Iterator[tuple[int, np.ndarray]]:
    """Of a shard of `count` chunks, those that are wanted and have data, each with its number.

    `required()` says whether an absent shard is damage. Give an `edition` if the shard cannot change while that
    stays the same: its index is then fetched from a server only once.
    """
    if edition is None or workspace.is_local:
        index = _index(workspace, name, count)
    else:
        index = _remembered_index(workspace, name, count, edition)
    if index is None:
        if required():
            raise workspace.damaged(name, "missing")
        return
    spans = index.tolist()
    present = sorted((*spans[number], number) for number in wanted if spans[number][0] != _ABSENT)
    for run in _runs(present):
        first = run[0][0]
        content = memoryview(workspace.view(name, (first, run[-1][0] + run[-1][1])) or b"")
        for start, length, number in run:
            yield number, unpacked_chunk(workspace, name, content[start - first :][:length], dtype, shape)


def _index(workspace: Workspace, name: str, count: int) -> np.ndarray | None:
    """The offset and length of each chunk. None if the shard is absent."""
    tail = workspace.view(name, {"suffix": 16 * count + 4})
    return None if tail is None else np.frombuffer(_opened(workspace, name, tail), "<u8").reshape(count, 2).copy()


def _remembered_index(workspace: Workspace, name: str, count: int, edition: str) -> np.ndarray | None:
    """That a shard is absent is not remembered, since a lost one may be repaired."""
    key = workspace.address, name, edition
    index = _indexes.get(key)
    if index is None:
        index = _index(workspace, name, count)
    if index is not None:
        if len(_indexes) >= _MOST_INDEXES:
            _indexes.clear()
        _indexes[key] = index
    return index


def _runs(chunks: list[tuple]) -> Iterator[list[tuple]]:
    """Chunks that lie together are fetched together."""
    run: list[tuple] = []
    for chunk in itertools.chain(chunks, [None]):
        if run and (chunk is None or chunk[0] - sum(run[-1][:2]) > _GAP or chunk[0] - run[0][0] > _MOST):
            yield run
            run = []
        run += [chunk] if chunk else []


def _sealed(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")


def _opened(workspace: Workspace, name: str, content: Any) -> Any:
    view = memoryview(content)
    body: Any = np.frombuffer(view[:-4], np.uint8)  # the checksum takes an array without a copy, but no view
    if not len(body) or google_crc32c.value(body) != int.from_bytes(view[-4:], "little"):
        raise workspace.damaged(name)
    return body

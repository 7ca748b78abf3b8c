"""Lets Zarr read and write through a workspace, so that its chunks get the same care as other files."""

import asyncio
from collections.abc import Callable
from typing import Any, Self

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import ObjectStore, StorePath, WrapperStore

from coastgrid.store.workspace import Span, Workspace


class ZarrStore(ObjectStore):
    def __init__(self, workspace: Workspace, read_only: bool = False) -> None:
        super().__init__(workspace.objects, read_only=read_only)
        self._workspace = workspace

    def __reduce__(self) -> tuple[type, tuple]:
        return ZarrStore, (self._workspace, self.read_only)  # without credentials

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self._workspace, read_only)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        content = await self._call(self._workspace.view, key, _span(byte_range))
        if content is not None and not len(content):  # Zarr would take it for empty space
            raise self._workspace.damaged(key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await self._call(self._workspace.write, key, value.as_buffer_like())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await self._call(self._workspace.delete, key)

    async def _call(self, request: Callable[..., Any], *arguments: Any) -> Any:
        """A disk answers sooner than a thread wakes."""
        return request(*arguments) if self._workspace.is_local else await asyncio.to_thread(request, *arguments)


class GuardedStore(WrapperStore[Store]):
    """Calls `check` after every read, because a lazy dataset may outlive the cube that it was opened on."""

    def __init__(self, store: Store, check: Callable[[], None]) -> None:
        super().__init__(store)
        self._check = check

    def _with_store(self, store: Store) -> "GuardedStore":
        return GuardedStore(store, self._check)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        self._check()
        return content


def zarr_path(workspace: Workspace, name: str) -> StorePath:
    return StorePath(ZarrStore(workspace), name)


def _span(request: ByteRequest | None) -> Span:
    if request is None:
        return None
    if isinstance(request, RangeByteRequest):
        return request.start, request.end
    return {"offset": request.offset} if isinstance(request, OffsetByteRequest) else {"suffix": request.suffix}

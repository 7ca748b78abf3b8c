"""What the stages of a reconstruction hand to each other through the output folder."""

import io

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.codecs import BloscCodec

from coastgrid.errors import StoreError
from coastgrid.store.workspace import Workspace
from coastgrid.store.zarr_store import zarr_path

_CHUNK = 1024  # pixels along a side


def write_arrays(workspace: Workspace, name: str, **arrays: np.ndarray) -> None:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    workspace.write(f"work/{name}.npz", content.getvalue())


def read_arrays(workspace: Workspace, name: str) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(read(workspace, f"work/{name}.npz"))) as arrays:
        return dict(arrays)


def read(workspace: Workspace, name: str) -> bytes:
    content = workspace.read(name)
    if content is None:
        raise _gone(workspace, name)
    return content


def write_scan(workspace: Workspace, slot: str, scan: np.ndarray) -> None:
    """In chunks, because a window of a JPEG or a striped TIFF costs as much as the whole."""
    chunks = _CHUNK, _CHUNK, *scan.shape[2:]
    packing = BloscCodec(cname="lz4", shuffle="noshuffle")
    path = zarr_path(workspace, f"work/scans/{slot}")
    # Zarr's own overwriting would first list and delete the chunks.
    metadata = zarr.create_array({}, shape=scan.shape, dtype=scan.dtype, chunks=chunks, compressors=packing).metadata
    workspace.write(
        f"{path.path}/zarr.json", metadata.to_buffer_dict(default_buffer_prototype())["zarr.json"].to_bytes()
    )
    zarr.open_array(path, mode="r+")[...] = scan


def read_scan(workspace: Workspace, slot: str, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
    try:
        return np.asarray(zarr.open_array(zarr_path(workspace, f"work/scans/{slot}"), mode="r")[rows, columns])
    except FileNotFoundError as error:
        raise _gone(workspace, f"work/scans/{slot}") from error


def _gone(workspace: Workspace, name: str) -> StoreError:
    return StoreError(f"{workspace.locate(name)} is gone. Delete {workspace.locate('records')} and run again.")

"""The metadata of the store's Zarr arrays. The Zarr library writes the same, but takes longer to import than to use."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from coastgrid.store import shards
from coastgrid.store.workspace import Workspace

_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM = {"name": "crc32c"}


def declare_array(
    workspace: Workspace,
    name: str,
    shape: Sequence[int],
    dtype: Any,
    attributes: dict[str, Any],
    chunk: Sequence[int],
    shard: Sequence[int] | None = None,
    fill: float = 0,
    dimensions: Sequence[str] = (),
) -> None:
    """For chunks as `shards` packs them. Those that exist are kept, so this can be repeated."""
    kind = np.dtype(dtype)
    packing = {"typesize": kind.itemsize, "cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
    order = _LITTLE_ENDIAN if kind.itemsize > 1 else {"name": "bytes"}
    codecs = [order, {"name": "blosc", "configuration": packing}, _CHECKSUM]
    if shard:
        index = {"index_codecs": [_LITTLE_ENDIAN, _CHECKSUM], "index_location": "end"}
        codecs = [{"name": "sharding_indexed", "configuration": {"chunk_shape": chunk, "codecs": codecs} | index}]
    document = {
        "shape": shape,
        "data_type": kind.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shard or chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if math.isnan(fill) else kind.type(fill).item(),
        "codecs": codecs,
        "attributes": attributes,
        **({"dimension_names": dimensions} if dimensions else {}),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    workspace.write_json(f"{name}/zarr.json", document)


def write_array(
    workspace: Workspace, name: str, values: np.ndarray, attributes: dict[str, Any], dimensions: Sequence[str] = ()
) -> None:
    """A small array, as one chunk."""
    chunk = [max(1, side) for side in values.shape]
    declare_array(workspace, name, values.shape, values.dtype, attributes, chunk, dimensions=dimensions)
    if values.size:
        workspace.write(f"{name}/c{'/0' * values.ndim}", shards.packed_chunk(values))

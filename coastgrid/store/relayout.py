"""Lays the cube out anew, and moves the shards to their new places so that none is made again.

A shard's name holds its index in time and space, so one shard's new name may be another's old one. All
are therefore first set aside, and then put in place. The plan is stored first, and each half can be
repeated, so the next run finishes a move that a crash interrupted.
"""

from typing import Any

from coastgrid.geometry.tiles import Tile
from coastgrid.store import overviews
from coastgrid.store.cube import LAYERS, Cube, shard_index, stored_shards
from coastgrid.store.layout import Layout
from coastgrid.store.records import FOLDER, place_of, read_record
from coastgrid.store.workspace import Workspace

LAYOUT = f"{FOLDER}/layout.json"  # of the shards that are in the store, whether the cube is finished or not
PLAN = f"{FOLDER}/relayout.json"
STEPS = "grid", "evidence", "cover", "stable", "difference", "overviews"  # that write shards
_ASIDE = ".moving"


def stored_layout(workspace: Workspace) -> Layout | None:
    stored = workspace.read_json(LAYOUT)
    return Layout.from_json(stored) if stored else None


def lay_out(workspace: Workspace, layout: Layout) -> None:
    """Leaves the cube unfinished, with only shards that are in their right places."""
    before = stored_layout(workspace)
    Cube(workspace, layout).mark_unfinished()
    if before == layout:
        return
    moves: dict[str, str] = {}
    kept: set[str] = set()
    rewritten: dict[str, Any] = {}
    forgotten: list[str] = []
    for step in STEPS:
        names = [name for name in workspace.names(f"{FOLDER}/{step}") if place_of(name)]
        for name, record in zip(names, workspace.each(lambda each: read_record(workspace, each), names), strict=True):
            places = _new_places(workspace, name, record, before, layout)
            if record is None or places is None:
                forgotten.append(name)
            elif all(old == new for old, new in places.items()):
                kept.update(places)
            else:
                moves |= places
                rewritten[name] = record | {"files": {places[old]: each for old, each in record["files"].items()}}
    workspace.delete(*forgotten, overviews.STATE)
    stored = stored_shards(workspace, LAYERS) | set(filter(overviews.is_level_shard, workspace.names(overviews.NAME)))
    workspace.delete(*(stored - kept - moves.keys()))
    plan = {"layout": layout.to_json(), "moves": moves, "records": rewritten, "set_aside": False}
    workspace.write_json(PLAN, plan)
    finish(workspace)


def finish(workspace: Workspace) -> None:
    """Carry out the stored plan, if there is one. Call this before anything else reads the shards' records."""
    plan = workspace.read_json(PLAN)
    if plan is None:
        return
    if not plan["set_aside"]:
        workspace.move({old: new + _ASIDE for old, new in plan["moves"].items()})
        workspace.write_json(PLAN, plan | {"set_aside": True})
    workspace.move({new + _ASIDE: new for new in plan["moves"].values()})
    workspace.each(lambda name: workspace.write_json(name, plan["records"][name]), list(plan["records"]))
    workspace.write_json(LAYOUT, plan["layout"])
    workspace.delete(PLAN)


def _new_places(
    workspace: Workspace, name: str, record: dict[str, Any] | None, before: Layout | None, layout: Layout
) -> dict[str, str] | None:
    """The new name of each shard that a record lists. None if the new cube has no place for its work."""
    place = place_of(name)
    if record is None or place is None or before is None:
        return None
    label = place.slot.partition("/")[0]
    if label not in before.labels or label not in layout.labels:
        return None
    if before.tiling != layout.tiling or before.grid.resolution != layout.grid.resolution:
        return None
    places = {}
    for old in record["files"]:
        if overviews.is_level_shard(old) and before.corner == layout.corner:
            array, _, down, across = old.rsplit("/", 3)
            places[old] = f"{array}/{layout.index(label)}/{down}/{across}"
            continue
        index = shard_index(old)
        if index is None or index.time != before.index(label):
            return None
        tile = Tile(before.corner.column + index.across, before.corner.row - index.down)
        if layout.grid.overlap(layout.tile_grid(tile)) is None:
            return None
        places[old] = Cube(workspace, layout).shard_name(index.layer, label, tile)
    return places

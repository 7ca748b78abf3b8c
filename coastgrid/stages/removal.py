"""Takes an epoch out of the store."""

import re

from coastgrid.errors import InputError
from coastgrid.stages.catalogue import stored_labels
from coastgrid.store.cube import withdraw
from coastgrid.store.records import FOLDER
from coastgrid.store.workspace import Workspace


def remove_epoch(workspace: Workspace, label: str) -> None:
    """It can be repeated after a crash. The cube's stages clear their own outputs."""
    # Folders and records are named for the epoch or its blocks, at the top of their store or stage.
    own = re.compile(rf"({FOLDER}/)?[^/]+/{re.escape(label)}(_block\d+)?[/.]")
    names = [name for name in workspace.names() if own.match(name)]
    if not names:
        known = ", ".join(stored_labels(workspace))
        raise InputError(f"There is no epoch {label!r} in {workspace.address}. Its epochs are {known}.")
    withdraw(workspace)
    workspace.delete(f"epochs/{label}.json")
    workspace.delete(*(name for name in names if name.startswith(f"{FOLDER}/")))
    workspace.delete(*(name for name in names if not name.startswith(f"{FOLDER}/")))

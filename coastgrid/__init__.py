"""Where a coast gained and lost ground, how much, and how surely.

The names in `__all__` are the public API. They load on first use, so that the command starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

from coastgrid.errors import CoastgridError, InputError
from coastgrid.version import __version__

if TYPE_CHECKING:
    from coastgrid.api.project import Project, open

_LAZY = {"Project": "project", "open": "project"}
__all__ = ["CoastgridError", "InputError", "Project", "__version__", "open"]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'coastgrid' has no attribute {name!r}")
    return getattr(importlib.import_module(f"coastgrid.api.{_LAZY[name]}"), name)

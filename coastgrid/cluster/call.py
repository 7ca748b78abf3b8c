"""One task, or a few, as Dask sees them. The scheduler imports this module, so it stays light."""

import pickle
from collections.abc import Callable
from typing import Any

from distributed.protocol.pickle import dumps

from coastgrid.errors import ClusterError, CoastgridError
from coastgrid.version import __version__


class Call:
    """Packed, so that Dask neither unpacks the arguments nor logs them: they may hold a signed URL.

    Expected errors are returned, so that workers log no traceback.
    """

    def __init__(self, function: Callable[..., Any], arguments: list[tuple]) -> None:
        self._packed, self._version = dumps((function, arguments)), __version__
        self.__name__ = getattr(function, "__name__", "task").strip("_")

    def __call__(self) -> Any:
        if self._version != __version__:  # it joined after the others were checked
            return ClusterError(other_version("A worker", __version__, self._version))
        function, arguments = pickle.loads(self._packed)
        try:
            return [function(*each) for each in arguments]
        except CoastgridError as error:
            return error


def other_version(who: str, theirs: str, ours: str) -> str:
    return f"{who} has coastgrid {theirs}, and this command is {ours}. Install the same version everywhere."

"""What the parts of `Project` that ask the cube have in common."""

from functools import cached_property
from typing import TYPE_CHECKING

from coastgrid.api.base import ProjectBase

if TYPE_CHECKING:
    from coastgrid.query.scope import Scope


class Questions(ProjectBase):
    """Shapes may be a file, shapely geometries in the project's CRS, or a GeoDataFrame in any CRS.

    `start` and `end` are epochs, by default the first and the last. Change is always later minus earlier.
    """

    @cached_property
    def _scope(self) -> "Scope":
        from coastgrid.query.scope import Scope

        return Scope(self._cube, self._engine)

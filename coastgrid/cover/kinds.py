"""The kinds of cover, and the choice of those that a question counts."""

from collections.abc import Iterable
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from coastgrid.errors import InputError


class Cover(IntEnum):
    """The codes of the cube's `cover` layer. They are stored, so they never change."""

    UNKNOWN = 0
    GROUND = 1
    SEABED = 2
    VEGETATION = 3
    STRUCTURE = 4
    WATER = 5
    INVENTED = 6  # heights that the survey's own software interpolated


CoverChoice: TypeAlias = str | Iterable[str] | None
NAMES = tuple(cover.name.lower() for cover in Cover)
ALL = frozenset(Cover)
MEASURED = ALL - {Cover.WATER, Cover.INVENTED}
SEDIMENT = frozenset({Cover.GROUND, Cover.SEABED})
_PRECEDENCE = Cover.GROUND, Cover.SEABED, Cover.UNKNOWN, Cover.VEGETATION, Cover.STRUCTURE, Cover.INVENTED, Cover.WATER
OF_CHANGE = np.array([max(first, second, key=_PRECEDENCE.index) for first in Cover for second in Cover], np.uint8)


def chosen_covers(choice: CoverChoice) -> frozenset[Cover]:
    """The kinds of cover that a user's choice stands for.

    Parameters
    ----------
    choice
        None for all but water and invented ground, `"all"`, or names, as a list or joined by commas.

    Examples
    --------
    >>> names_of(chosen_covers("Seabed, ground"))
    ['ground', 'seabed']
    """
    if choice is None:
        return MEASURED
    parts = choice.split(",") if isinstance(choice, str) else choice
    names = {str(part).strip().lower() for part in parts} - {""}
    unknown = sorted(names - {"all", *NAMES})
    if unknown or not names:
        fault = f"There is no cover {unknown[0]!r}." if unknown else "No cover is named."
        raise InputError(f"{fault} Give all, or some of {', '.join(NAMES)}, with commas between them.")
    return ALL if "all" in names else frozenset(Cover[name.upper()] for name in names)


def names_of(covers: Iterable[Cover]) -> list[str]:
    """In the order of their codes."""
    return [NAMES[cover] for cover in sorted(covers)]


def cover_of_change(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """One cover for a cell of two dates: of their two, the one that says less about sand.

    Examples
    --------
    >>> Cover(cover_of_change(np.uint8([Cover.GROUND]), np.uint8([Cover.VEGETATION]))[0]).name
    'VEGETATION'
    """
    return OF_CHANGE.take(earlier * np.uint8(len(Cover)) + later)


def is_among(codes: np.ndarray, covers: Iterable[Cover]) -> np.ndarray:
    """Which cells of a `cover` layer have one of these kinds."""
    return ((np.uint8(bits_of(covers)) >> codes) & 1).view(bool)


def bits_of(covers: Iterable[Cover]) -> int:
    """A set of kinds as compiled code takes it: the bit of each one's code is set."""
    return sum(1 << cover for cover in covers)

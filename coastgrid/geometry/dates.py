"""Epoch labels and the times that they stand for."""

import datetime
import re
from functools import cache

from coastgrid.errors import InputError


def day_of(label: str) -> int:
    """The day that `time_of` gives, in days since 1970."""
    return (time_of(label) - datetime.date(1970, 1, 1)).days


@cache
def time_of(label: str) -> datetime.date:
    """The first day of `1990`, `2018-06` or `2018-06-01`."""
    parts = re.fullmatch(r"(\d{4})(?:-(\d\d)(?:-(\d\d))?)?", label, re.ASCII)
    try:
        if parts:
            return datetime.date(*(int(part or 1) for part in parts.groups()))
    except ValueError:
        pass
    raise InputError(f"{label!r} is not the date of an epoch. Write it as 1990, 2018-06 or 2018-06-01.")

"""Dates as people and spreadsheets spell them."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

from coastgrid.errors import InputError

# The beginnings of the months in English, Dutch, German, French and Spanish.
_MONTHS = (
    "jan ene", "feb fev", "mar mrt maa mae", "apr avr abr", "may mei mai", "jun juin",
    "jul juil", "aug aou ago", "sep", "oct okt", "nov", "dec dez dic",
)  # fmt: skip
_TIME = re.compile(r"(?i)(T|,?\s+)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)?$")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4})")


def parse_dates(texts: Sequence[str], source: str, day_first: bool | None = None) -> list[datetime.date]:
    """One column of dates. Whether 01/02/2020 is in February is told from the others, or else refused.

    `source` names the file in messages. A year or a month stands for its first day.
    """
    bare = [_TIME.sub("", str(text).strip()) for text in texts]
    if day_first is None:
        day_first = _order(bare, source)
    dates = []
    for text, original in zip(bare, texts, strict=True):
        try:
            dates.append(_date(text, day_first))
        except ValueError:
            raise InputError(f"{source}: {str(original)!r} is not a full date. Write dates as 2018-06-01.") from None
    return dates


def _order(texts: Sequence[str], source: str) -> bool:
    found = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    day_first = next((match[0] for match in found if int(match[1]) > 12), None)
    month_first = next((match[0] for match in found if int(match[3]) > 12), None)
    if day_first and month_first:
        raise InputError(f"{source} has both {day_first} and {month_first}. Write all dates as 2018-06-01.")
    doubtful = [match[0] for match in found if int(match[1]) != int(match[3]) and match[2] != "."]  # dots: day first
    if doubtful and not (day_first or month_first):
        raise InputError(f"{source}: {doubtful[0]} may have the day or the month first. Write dates as 2018-06-01.")
    return not month_first


def _date(text: str, day_first: bool) -> datetime.date:
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        return datetime.date(int(match[4]), int(month), int(day))
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d{4})(?:[-/.](\d{1,2})[-/.](\d{1,2})|[-/](\d{1,2})|\.0)?", text):
        year, month, day, *_ = [*(int(part) for part in match.groups() if part), 1, 1]
        return datetime.date(year, month, day)
    if match := re.fullmatch(r"(\d{1,2})[-/](\d{4})", text):
        return datetime.date(int(match[2]), int(match[1]), 1)
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    words = re.findall(r"[a-z]{3,}", plain)
    months = [at for word in words for at, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split()))]
    numbers = sorted(re.findall(r"\d+", plain), key=len)
    if not months or len(numbers) not in (1, 2) or len(numbers[-1]) != 4:
        raise ValueError(text)
    return datetime.date(int(numbers[-1]), months[-1], int(numbers[0]) if numbers[1:] else 1)  # after any weekday

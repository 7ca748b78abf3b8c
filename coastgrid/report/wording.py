"""Figures in plain words, for the report and for notebooks."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2

from coastgrid.query import unplaced
from coastgrid.report import colours
from coastgrid.version import __version__

if TYPE_CHECKING:
    from coastgrid.query.volumes.delivered import Delivered
    from coastgrid.query.volumes.totals import Volume

_NOTABLE = 0.1  # of the net's interval; a waterline that moved less sand than this stays out of the headline
_LONGEST = 300  # characters of a user's text


def known(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def fixed(value: Any, digits: int = 0, signed: bool = False) -> str:
    if not known(value):
        return "\u2013"
    sign = "+" if signed and round(value, digits) else ""
    return f"{value:{sign}z,.{digits}f}".replace("-", "\u2212")


def amount(value: Any, interval: Any = None, signed: bool = False) -> str:
    """Rounded to the second digit of its interval or, without one, to three digits."""
    if not known(value):
        return fixed(value)
    if not (known(interval) and interval > 0):
        digits = min(2 - math.floor(math.log10(abs(value))), 3) if value else 0
        return fixed(round(value, digits), max(digits, 0), signed)
    digits = min(1 - math.floor(math.log10(interval)), 7)
    shown = max(digits, 0)
    return f"{fixed(round(value, digits), shown, signed)}\u00a0±\u00a0{fixed(round(interval, digits), shown)}"


def percent(share: Any) -> str:
    return fixed(100 * share, int(0 < share < 0.01)) + "%" if known(share) else fixed(share)


def length(metres: float) -> str:
    return f"{metres / 1000:g}\u00a0km" if metres >= 1000 else f"{metres:g}\u00a0m"


def area(square_metres: Any) -> str:
    if not known(square_metres):
        return fixed(square_metres)
    size, unit = next(each for each in ((1e6, "km²"), (1e4, "ha"), (0, "m²")) if square_metres >= each[0])
    return f"{amount(square_metres / (size or 1))}\u00a0{unit}"


def brief(value: Any) -> str:
    """A setting or a name as text of bounded length. The end of a path says the most."""
    if isinstance(value, dict):
        value = [f"{key} = {each}" for key, each in value.items()]
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST // 3]}…{text[-2 * _LONGEST // 3 :]}"


def typed(text: str) -> str:
    """For a terminal."""
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")


def headline(volume: Volume, ground: str = "the surveyed ground") -> str:
    """The net, and after it what the water took or gave, so that such a loss never reads as no change."""
    between = f"From {volume.start} to {volume.end}"
    if abs(volume.net_m3) > volume.net_ci95_m3:
        verb = "gained" if volume.net_m3 > 0 else "lost"
        first = f"{between} {ground} {verb} a net {amount(abs(volume.net_m3), volume.net_ci95_m3)}\u00a0m³."
    else:
        net = amount(volume.net_m3, volume.net_ci95_m3, signed=True)
        first = f"{between} the measured net change of {ground}, {net}\u00a0m³, cannot be told from zero."
    return " ".join([first, *water_sentences(volume, _NOTABLE * volume.net_ci95_m3)])


def water_sentences(volume: Volume, least_m3: float = 0.0) -> list[str]:
    """On the land that became water and the reverse. A known volume below `least_m3` is passed over."""
    changes = (
        ("land became water", "loss", volume.land_to_water_m2, volume.least_loss_m3),
        ("water became land", "gain", volume.water_to_land_m2, volume.least_gain_m3),
    )
    sentences = []
    for what, kind, size, moved in changes:
        if size and not moved:
            sentences.append(f"Besides, {area(size)} of {what}; without the water's level, that {kind} has no volume.")
        elif size and moved >= least_m3:
            sentences.append(f"Besides, {area(size)} of {what}, a {kind} of at least {amount(moved)}\u00a0m³.")
    return sentences


def as_delivered(delivered: Delivered, volume: Volume) -> str:
    """How much of the net is due to registration. It is rounded as the net is, or as its sample allows."""
    if not delivered.is_moved:
        return "Neither epoch was moved, so none of this net is due to registration."
    if not known(delivered.net_m3):
        return "As delivered, the surveys lay too far apart to compare, so this net rests wholly on registration."
    error = max(volume.net_ci95_m3, delivered.sampling_ci95_m3)
    net, added = (
        amount(value, error, signed=True).partition("\u00a0")[0]
        for value in (delivered.net_m3, delivered.registration_m3)
    )
    return (
        f"As delivered, the same cells give a net of about {net}\u00a0m³, so registration accounts for {added}\u00a0m³."
    )


def answer(parts: dict[str, Any], notes: dict[str, str]) -> list[str]:
    """The report's headline with its caveats, or why it has none. `parts` and `notes` are those of `Contents`."""
    total = parts.get("total")
    if total is None:
        return [notes[name] for name in ("pair", "total") if name in notes]
    sentences = [headline(parts["beach"].total, "the beach")] if "beach" in parts else []
    sentences.append(
        f"{headline(total, 'the whole site' if sentences else 'the surveyed ground')} The interval is at 95%."
    )
    if "delivered" in parts and parts["delivered"].is_moved:
        sentences.append(as_delivered(parts["delivered"], total))
    if total.water_m2 or total.invented_m2:
        sentences.append(
            f"Left out are {area(total.water_m2)} of water and {area(total.invented_m2)} of invented ground."
        )
    if total.left_out_m2:
        sentences.append(f"Change is not counted on {area(total.left_out_m2)} that could not be placed.")
    if not total.calibrated:
        sentences.append("The errors could not be confirmed on stable ground, so the interval may be too narrow.")
    return sentences


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Kept in a private temporary folder, since compiling them takes a quarter of a second."""

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):  # a full disk must not cost the report
            super().dump_bytecode(bucket)


@cache
def templates() -> jinja2.Environment:
    """Everything that they print is escaped."""
    from coastgrid.report import verdicts  # which is written with the functions above

    loader = jinja2.PackageLoader("coastgrid.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    with suppress(RuntimeError, OSError):  # there is no temporary folder of the user's own
        environment.bytecode_cache = _CompiledTemplates(pattern=f"coastgrid-{__version__}-%s")
    environment.filters |= {
        each.__name__: each for each in (fixed, amount, percent, area, brief, headline, as_delivered)
    }
    environment.filters["metres"] = length
    environment.tests["known"] = known
    environment.globals |= {"colours": colours, "verdicts": verdicts, "unplaced": unplaced}
    return environment

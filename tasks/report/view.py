"""What a report says, apart from where it is shown. Every string is plain text, never markup."""

import re
from dataclasses import dataclass, field

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Grid:
    """A table. `numeric` holds the positions of the columns that are set to the right."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    numeric: range
    caption: str = ""


@dataclass(frozen=True)
class View:
    title: str
    lead: list[str] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    titled: bool = False  # the grids look alike, so even the terminal gives their titles


def harmless(text: str) -> str:
    """One line, with any control character spelt out."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def money(value: float | None, currency: str | None = None) -> str:
    if value is None or value != value:
        return "unknown"
    return f"{value:,.2f}" + (f" {currency}" if currency else "")


def units(quantity: float) -> str:
    if quantity == round(quantity):
        return f"{quantity:,.0f}"
    return f"{quantity:,.2f}" if abs(quantity) >= 1 else f"{quantity:.3g}"


def percent(share: float) -> str:
    """Whole per cent, but never 0% or 100% for something that is not."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 - 1e-12 else f"{share:.0%}"


def left_out(total: int, shown: int, what: str, hint: str) -> str:
    return f"{total - shown:,} more {what}: {hint}" if total > shown else ""

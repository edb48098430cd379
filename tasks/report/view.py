"""What a report says, apart from where it is shown. Every string is plain text, never markup."""

import re
from dataclasses import dataclass, field

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Table:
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
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    titled: bool = False  # the grids look alike, so even the terminal gives their titles


def escape_controls(text: str) -> str:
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


def more_rows_note(total: int, shown: int, what: str, hint: str) -> str:
    return f"{total - shown:,} more {what}: {hint}" if total > shown else ""


def print_view(view: View) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # a file or a pipe has no edge to fold at

    def line(text: str, style: str = "") -> None:
        console.print(Text(escape_controls(text), style))

    line(view.title, "bold")
    for text in view.lead:
        line(text)
    for grid in view.tables:
        if grid.rows:
            console.print()
            if view.titled:
                line(grid.title, "bold underline")
            console.print(_table(grid))
            if grid.caption:
                line(grid.caption, "dim")
    if view.notes or view.warnings:
        console.print()
    for text in view.notes:
        line(text)
    for text in view.warnings:
        line(f"Warning: {text}", "yellow")


def _table(grid: Table) -> RichTable:
    """Where the screen is narrow, names fold; a number is never cut short."""
    table = RichTable(box=None, pad_edge=False, header_style="bold", collapse_padding=len(grid.headers) > 7)
    for position, header in enumerate(grid.headers):
        numeric = position in grid.numeric
        longest = max(len(row[position]) for row in grid.rows)
        table.add_column(
            Text(escape_controls(header)),
            justify="right" if numeric else "left",
            overflow="fold",
            no_wrap=numeric and len(header) <= max(longest, 8),
        )
    for row in grid.rows:
        table.add_row(*(Text(escape_controls(cell)) for cell in row))
    return table


_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# An underscore inside a word is no emphasis, so column names stay easy to search for.
_MARKUP = re.compile(r"[\\`*\[\]|~#$]|(?<![^\W_])_|_(?![^\W_])|^[-+=]|(?<=^\d)[.)](?= )")


def plain(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", escape_controls(text)).translate(_ENTITIES)


def to_markdown(view: View) -> str:
    blocks = [f"## {plain(view.title)}", *map(plain, view.lead)]
    for grid in view.tables:
        if grid.rows:
            blocks += [f"### {plain(grid.title)}" * (len(view.tables) > 1), _markdown_table(grid), plain(grid.caption)]
    blocks += [*map(plain, view.notes), "\n".join(f"- {plain(warning)}" for warning in view.warnings)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _markdown_table(grid: Table) -> str:
    rule = ["---:" if position in grid.numeric else ":---" for position in range(len(grid.headers))]
    rows = [list(map(plain, grid.headers)), rule, *(list(map(plain, row)) for row in grid.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)

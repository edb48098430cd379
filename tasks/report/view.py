"""Views, which are tables and sentences in plain text, and how they are shown in the terminal and as Markdown.

No string in a view is markup. Each renderer escapes it, so that a supplier's name is never read as a link, as HTML
or as a control code. `supplymix --help` imports this module, so it must not import pandas.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import rich.table
from rich.console import Console
from rich.text import Text

from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns

# The headers over the cells that `offer_cells` returns in a study with no further keys.
OFFER_HEADERS = [column.capitalize() for column in BASE_KEYS.offer_order]

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_HTML_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# An underscore inside a word is no emphasis, so column names stay easy to search for.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|~#$]|(?<![^\W_])_|_(?![^\W_])|^[-+=]|(?<=^\d)[.)](?= )")


@dataclass(frozen=True)
class Table:
    """A table of formatted cells. `numeric` holds the positions of the columns that are aligned to the right.

    A table with no rows is not shown.
    """

    title: str
    headers: list[str]
    rows: list[list[str]]
    numeric: range = range(0)
    caption: str = ""


@dataclass(frozen=True)
class View:
    """What a command shows, in this order: a title, leading sentences, tables, closing notes and warnings.

    The terminal leaves out the tables' titles unless `titled` is set, as it is where the tables look alike.
    """

    title: str
    lead: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    titled: bool = False


# Cells and captions


def money(value: float | None, currency: str | None = None) -> str:
    """Format a sum of money with two decimals, or as "unknown" if it is None or NaN."""
    if value is None or value != value:
        return "unknown"
    return f"{value:,.2f} {currency}" if currency else f"{value:,.2f}"


def unit_price(price: float | None) -> str:
    """Format a unit price, with more than two decimals if it is small and has them."""
    if price is None or round(price, 2) == price or price >= 1000:
        return money(price)
    return f"{price:,.5g}"


def money_change(before: float | None, after: float | None) -> str:
    """Format `after − before` with its sign, or as "unknown" if either is None."""
    return "unknown" if before is None or after is None else f"{after - before:+,.2f}"


def score_text(score: float | None, decimals: int = 3) -> str:
    """Format a score or a grade, or return "" where nothing is graded."""
    return "" if score is None or score != score else f"{score:.{decimals}f}"


def units(quantity: float) -> str:
    """Format a quantity, with decimals only if it is not whole."""
    if quantity == round(quantity):
        return f"{quantity:,.0f}"
    return f"{quantity:,.2f}" if abs(quantity) >= 1 else f"{quantity:.3g}"


def percent(share: float) -> str:
    """Format a share in whole per cent, but never as 0% or 100% unless it is exactly that."""
    if 0 < share <= 0.005:
        return "<1%"
    if 0.995 <= share < 1 - 1e-12:
        return ">99%"
    return f"{share:.0%}"


def signed_percent(fraction: float | None) -> str:
    """Format a fraction that may be negative in per cent with one decimal, or return "" for None."""
    return "" if fraction is None else f"{round(fraction, 3) + 0.0:.1%}"


def offer_cells(row: Mapping[str, Any], keys: KeyColumns = BASE_KEYS) -> list[str]:
    """Return the cells that identify an offer or an order line, to go under `key_headers(keys.offer_order)`."""
    return [row[column] or "" for column in keys.offer_order]


def key_headers(columns: Iterable[str]) -> list[str]:
    """Return the headers over these key columns."""
    return [column.replace("_", " ").capitalize() for column in columns]


def filled_keys(keys: KeyColumns, rows: Sequence[Mapping[str, Any]]) -> KeyColumns:
    """Return the keys without those that all these rows lack or leave empty, which need no column."""
    demand_by, labels = (
        tuple(column for column in columns if any(row.get(column) for row in rows))
        for columns in (keys.demand_by, keys.labels)
    )
    return replace(keys, demand_by=demand_by, labels=labels)


def demand_name(row: Mapping[str, Any], further: Iterable[str]) -> str:
    """Name a row's item with the cells that it fills of the `further` keys, as in "Disc (site Leeds, bid Air)"."""
    cells = ", ".join(f"{column.replace('_', ' ')} {row[column]}" for column in further if row.get(column))
    return f"{row[ITEM]} ({cells})" if cells else str(row[ITEM])


def line_name(row: Mapping[str, Any], keys: KeyColumns) -> str:
    """Name an order line in a sentence, as in "Alder for Disc (site Leeds)"."""
    return f"{row[SUPPLIER]} for {demand_name(row, keys.extra)}"


def more_rows_note(total: int, shown: int, what: str, hint: str) -> str:
    """Say how many rows a table leaves out and where to find them, or return "" if it shows them all."""
    return f"{total - shown:,} more {what}: {hint}" if total > shown else ""


def escape_controls(text: str) -> str:
    """Return the text on one line, with each control character written as its escape sequence."""
    return _CONTROL_CHARACTER.sub(lambda found: ascii(found[0])[1:-1], text)


# The terminal


def print_view(view: View) -> None:
    """Print a view to standard output."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # a file or a pipe has no edge to fold at

    def print_line(text: str, style: str = "") -> None:
        console.print(Text(escape_controls(text), style))

    print_line(view.title, "bold")
    for text in view.lead:
        print_line(text)
    for table in view.tables:
        if table.rows:
            console.print()
            if view.titled:
                print_line(table.title, "bold underline")
            console.print(_terminal_table(table))
            if table.caption:
                print_line(table.caption, "dim")
    if view.notes or view.warnings:
        console.print()
    for text in view.notes:
        print_line(text)
    for text in view.warnings:
        print_line(f"Warning: {text}", "yellow")


def _terminal_table(table: Table) -> rich.table.Table:
    """Lay a table out for Rich. On a narrow screen names are folded, and a number is never cut short."""
    layout = rich.table.Table(box=None, pad_edge=False, header_style="bold", collapse_padding=len(table.headers) > 7)
    for position, header in enumerate(table.headers):
        is_numeric = position in table.numeric
        longest = max(len(row[position]) for row in table.rows)
        layout.add_column(
            Text(escape_controls(header)),
            justify="right" if is_numeric else "left",
            overflow="fold",
            no_wrap=is_numeric and len(header) <= max(longest, 8),
        )
    for row in table.rows:
        layout.add_row(*(Text(escape_controls(cell)) for cell in row))
    return layout


# Markdown


def to_markdown(view: View) -> str:
    """Render a view as Markdown, as Prefect's artifacts take it."""
    blocks = [f"## {_escape_markdown(view.title)}", *map(_escape_markdown, view.lead)]
    for table in view.tables:
        if table.rows:
            if len(view.tables) > 1:
                blocks.append(f"### {_escape_markdown(table.title)}")
            blocks += [_markdown_table(table), _escape_markdown(table.caption)]
    blocks += map(_escape_markdown, view.notes)
    blocks.append("\n".join(f"- {_escape_markdown(warning)}" for warning in view.warnings))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _markdown_table(table: Table) -> str:
    alignments = ["---:" if position in table.numeric else ":---" for position in range(len(table.headers))]
    headers, *rows = (list(map(_escape_markdown, row)) for row in [table.headers, *table.rows])
    return "\n".join(f"| {' | '.join(row)} |" for row in [headers, alignments, *rows])


def _escape_markdown(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", escape_controls(text)).translate(_HTML_ENTITIES)

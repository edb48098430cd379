"""Recognise the columns that change what a row means, such as a status, and warn when a study does not heed one."""

import re
from collections.abc import Collection, Mapping
from typing import Literal

from supplymix.schemas.headers import Meaning, Role
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, counted, listed, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.numbers import read_number
from supplymix.tasks.ingest.vocabulary import Vocabulary

# What a cell says of its row. `live` is a row that stands, but whose delivery is not stated.
Mark = Literal["received", "live", "open", "partial", "void", "return"]

# For each role, what its meanings say of a row.
_MARKS: dict[Role, dict[Meaning, Mark]] = {
    "status": {
        "received": "received",
        "live": "live",
        "open": "open",
        "partial": "partial",
        "void": "void",
        "return": "return",
    },
    "void_flag": {"is_set": "void", "is_not_set": "live", "void": "void", "live": "live"},
    "active_flag": {"is_set": "live", "is_not_set": "void", "void": "void", "live": "live"},
    "return_flag": {"is_set": "return", "is_not_set": "live"},
    "movement": {"receipt": "live", "return": "return", "unrelated": "void"},
    "debit_credit": {"debit": "live", "credit": "return"},
}
MARKING_ROLES = tuple(_MARKS)
DISCOUNT_ROLES: tuple[Role, ...] = ("discount", "discount_percent", "discount_amount")
# A column with more values than this is no status, whatever words it holds.
_MOST_STATUSES = 12


def mark_of(cell: str, role: Role, vocabulary: Vocabulary) -> Mark | None:
    """Return what a cell in a column of this role says of its row; None if the cell is not known."""
    if not cell.strip():
        return "live" if role in ("void_flag", "return_flag") else None
    meaning = vocabulary.meaning(cell, _MARKS[role])
    return _MARKS[role][meaning] if meaning else None


def telling_role(title: str, cells: Collection[str], vocabulary: Vocabulary) -> Role | None:
    """Return the role of a column that can change a row's meaning, from its header or from its distinct cells."""
    match = vocabulary.match(title)
    if match and match.role in (*MARKING_ROLES, *DISCOUNT_ROLES, "unit"):
        return match.role
    words = [cell for cell in cells if cell] if len(cells) <= _MOST_STATUSES else []
    if names_currencies(words, vocabulary):
        return "currency"
    if any(vocabulary.meaning(cell, ["void"], by_system=False) for cell in words):
        return "status"
    has_returns = any(vocabulary.meaning(cell, ["return"], by_system=False) for cell in words)
    return "movement" if has_returns and not (match and match.role == "other") else None


def names_currencies(cells: Collection[str], vocabulary: Vocabulary) -> bool:
    """Tell whether a column's distinct cells are several, and mostly the names of currencies."""
    return (
        1 < len(cells) <= _MOST_STATUSES
        and sum(bool(vocabulary.meaning(cell, ["currency"])) for cell in cells) > len(cells) / 2
    )


def is_settled(title: str, options: TableSource) -> bool:
    """Tell whether the table's settings show that the user has decided what to do about a column."""
    named = (*options.ignore, *options.include, *options.split_items_by)
    return column_key(title) in map(column_key, named)


def _without_float_noise(cell: str) -> str:
    """Return the cell, but 58.49 for 58.489999999999995."""
    return f"{float(cell):.10g}" if re.fullmatch(r"-?\d+\.\d{11,}", cell) else cell


def describe_counts(counts: Mapping[str, int], most: int = 8) -> str:
    """Return, say, "'Delivered' (2 rows) and 'Cancelled' (1)", the commonest first."""
    ordered = sorted(counts.items(), key=lambda entry: -entry[1])
    shown = [(f"'{_without_float_noise(cell)[:40]}'" if cell else "nothing", count) for cell, count in ordered]
    return listed(
        (f"{cell} ({f'{count:,}' if number else counted(count, 'row')})" for number, (cell, count) in enumerate(shown)),
        most,
    )


def warn_of_unheeded_cells(
    label: str,
    table: str,
    title: str,
    role: Role,
    counts: Mapping[str, int],
    vocabulary: Vocabulary,
    findings: Findings,
) -> None:
    """Warn if a column that is not read says of rows that count that they should not, or that they cost less."""
    counts = {tidy(cell): count for cell, count in counts.items()}
    name = key if (key := column_key(title)).isidentifier() else f"[{title}]"
    silence = f"If all is well, add 'ignore: [{title}]' there."
    if role == "currency" and names_currencies(counts.keys() - {""}, vocabulary):
        findings.warn(
            f"{label}: '{title}' holds {describe_counts(counts)}, but all amounts are taken as in one currency. To "
            f"convert them, set tables: {{{table}: {{columns: {{currency: {title}}}}}}} and exchange_rates. {silence}",
            leading=True,
        )
    if role in DISCOUNT_ROLES:
        if given := {cell: count for cell, count in counts.items() if read_number(cell).is_nonzero}:
            remedy = (
                "map it as discount under tables.deliveries, and set discount_as"
                if table == "deliveries"
                else f"add a formula such as formulas: {{unit_price: 'unit_price * (1 - {name} / 100)'}}"
            )
            findings.warn(
                f"{label}: '{title}' holds {describe_counts(given, 3)}, but is not taken off the prices. If it should "
                f"be, {remedy}. If not, list it under tables.{table}.ignore.",
                leading=True,
            )
        return
    marks = {cell: mark_of(cell, role, vocabulary) for cell in counts} if role in _MARKS else {}
    doubtful = ("void", "open") if table == "deliveries" else ("void",)
    for kinds, setting in ((doubtful, "exclude"), (("return",) if table == "deliveries" else (), "negative_if")):
        if found := {cell: counts[cell] for cell, mark in marks.items() if mark in kinds}:
            verb = "leave them out" if setting == "exclude" else "mark them as returns"
            findings.warn(
                f"{label}: '{title}' holds {describe_counts(found)}, and those rows count like any other. To {verb}, "
                f"set tables: {{{table}: {{{setting}: {{{title}: [{', '.join(found)}]}}}}}}. {silence}",
                leading=True,
            )

"""Puts what is wrong with delivery lines into words, cell by cell."""

from collections.abc import Iterator, Sequence
from typing import Any

from supplymix.schemas.inputs import DELIVERY_DATES, DELIVERY_NUMBERS, LARGEST
from supplymix.schemas.text import amount, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.line_status import Fate
from supplymix.tasks.ingest.history.loading import Lines
from supplymix.tasks.ingest.parsing.totals import is_total, totals_message

MOST_LINES = 1_000


def report_faulty_lines(connection: duck.Connection, files: Sequence[Lines], findings: Findings) -> None:
    """From the table `groups`, which has the lines summed by supplier, item and fate."""
    suspects = [
        (supplier, item, fate)
        for supplier, item, fate in connection.execute(_SUSPECTS).fetchall()
        if fate in (Fate.FAULT, Fate.CLASH) or list(_name_faults({"supplier": supplier, "item": item, "fate": fate}))
    ]
    for lines in files:
        _report_unreadable(lines, findings)
    if not suspects:
        return
    duck.create(connection, "suspects", suspects, {"supplier": "VARCHAR", "item": "VARCHAR", "fate": "INTEGER"})
    query = "SELECT *, count(*) OVER () AS total FROM judged SEMI JOIN suspects USING (supplier, item, fate)"
    found = duck.records(connection, f"{query} ORDER BY file, line LIMIT {MOST_LINES}")
    others = _clashing(connection, files, found)
    for number, lines in enumerate(files):
        own = [line for line in found if line["file"] == number]
        for line, row in zip(own, lines.row_numbers([it["line"] for it in own]) if own else (), strict=True):
            for column, message in _faults(line, lines, others):
                why = lines.unreadable.get((line["line"], column), message)
                findings.fault(lines.label, why, row, lines.header(column))
    if (more := found[0]["total"] - len(found)) > 0:
        findings.fault(files[-1].label, f"{more:,} more lines have faults. Mend the ones above, and check again.")


# Every group that could be at fault. Python need look only at names that are short of letters, or like 'Total'.
_SUSPECTS = rf"""
    SELECT DISTINCT supplier, item, fate FROM groups
    WHERE fate IN ({int(Fate.FAULT)}, {int(Fate.CLASH)}, {int(Fate.UNDATED)})
        OR fate IN ({int(Fate.USED)}, {int(Fate.UNPRICED)})
            AND NOT (regexp_matches(supplier, '[\pL\pN]') AND regexp_matches(item, '[\pL\pN]'))
"""


def _report_unreadable(lines: Lines, findings: Findings) -> None:
    """A number or a date matters only in a line that counts, but these decide whether it does."""
    cells = [cell for cell in lines.unreadable if cell[1] not in (*DELIVERY_NUMBERS, *DELIVERY_DATES)][:MOST_LINES]
    for (line, column), row in zip(cells, lines.row_numbers([it for it, _ in cells]) if cells else (), strict=True):
        findings.fault(lines.label, lines.unreadable[line, column], row, lines.header(column))


def _name_faults(line: dict[str, Any]) -> Iterator[str]:
    names = {column: tidy(line[column]) for column in ("supplier", "item")}
    if line["fate"] == Fate.UNDATED or not all(names.values()):
        totals = [column for column, name in names.items() if is_total(name)]
        # An undated line from a supplier called Total is an open order, if it has an item.
        if totals and (not all(names.values()) or "item" in totals):
            yield totals[0]
        elif empty := [column for column, name in names.items() if not name]:
            yield empty[0]


def _faults(line: dict[str, Any], lines: Lines, others: dict[tuple[int, int], str]) -> Iterator[tuple[str, str]]:
    for column in _name_faults(line):
        cell = tidy(line[column])
        if cell or line["delivery_date"] is None:
            yield column, totals_message(cell, "deliveries", lines.header(column))
        else:
            setting = f'tables: {{deliveries: {{exclude: {{{lines.header(column)}: [""]}}}}}}'
            yield column, f"the cell is empty. Fill it in, or leave such lines out with {setting}."
        return
    if all(tidy(line[it]) == lines.header(it) for it in ("supplier", "item")):
        setting = f"tables: {{deliveries: {{exclude: {{{lines.header('supplier')}: [{lines.header('supplier')}]}}}}}}"
        yield "supplier", f"this row repeats the header. Remove it, or leave it out with {setting}."
        return
    if line["fate"] == Fate.CLASH:
        yield (
            "key_0",
            (
                f"{others[line['file'], line['line']]} has the same key, '{line['key'].replace(chr(31), ', ')}', "
                "but is another delivery. A key must tell lines apart: list the columns that do so together, "
                "as in key: [PO, Line]."
            ),
        )
        return
    for column in (*DELIVERY_DATES, *DELIVERY_NUMBERS):
        if (problem := line[f"{column}_problem"]) or (
            column in DELIVERY_NUMBERS and line["delivery_date"] and (problem := _senseless(line, column))
        ):
            yield column, problem
    if line["key"] is not None and not line["key"].replace(chr(31), ""):
        yield "key_0", "the key is empty, so a repeat of this line could not be told. Fill it in."


def _senseless(line: dict[str, Any], column: str) -> str | None:
    value, quantity = line[column], line["quantity"]
    if value is None:
        return "the cell is empty. Fill it in, or remove the row." if column == "quantity" else None
    if value < 0:
        return (
            f"found {amount(value)}, which is negative. If it is a return or a credit, net it off, or leave such "
            "lines out with history: {returns: leave-out}."
        )
    if value > LARGEST or (column == "quantity" and (line["worth"] or 0) > LARGEST):
        return f"found {value:g}, which takes the line beyond {LARGEST:g}. Correct it."
    if column == "rejected" and quantity is not None and 0 <= quantity < value:
        return f"found {amount(value)}, more than the line's quantity of {amount(quantity)}, which must include them."
    return None


def _clashing(
    connection: duck.Connection, files: Sequence[Lines], found: list[dict[str, Any]]
) -> dict[tuple[int, int], str]:
    """For each line whose key clashes, where the other line is."""
    if not any(line["fate"] == Fate.CLASH for line in found):
        return {}
    query = f"SELECT file, line, other_file, other_line FROM repeats WHERE fate = {int(Fate.CLASH)} ORDER BY file, line"
    pairs = connection.execute(f"{query} LIMIT {MOST_LINES}").fetchall()
    places = {}
    for number, lines in enumerate(files):
        own = [pair for pair in pairs if pair[2] == number]
        for (file, line, _, _), row in zip(own, lines.row_numbers([it[3] for it in own]) if own else (), strict=True):
            places[file, line] = f"row {row}" + f" of {lines.label}" * (file != number)
    return places

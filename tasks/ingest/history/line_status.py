"""What becomes of each delivery line: it is used, left out for a reason, or at fault."""

from collections.abc import Iterator, Sequence
from datetime import date
from enum import IntEnum
from typing import Any

from supplymix.schemas.inputs import DELIVERY_COLUMNS, DELIVERY_DATES, DELIVERY_NUMBERS, LARGEST
from supplymix.schemas.sources import History
from supplymix.schemas.text import amount, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.loading import Lines
from supplymix.tasks.ingest.parsing.typed_table import is_total, totals_message


class Fate(IntEnum):
    """A line that the study's nth filter leaves out has the fate FILTERED + n."""

    USED = 0
    FAULT = 1
    CLASH = 2
    BLANK = 3
    REPEATED = 4
    REPLACED = 5
    UNDATED = 6
    OUTSIDE = 7
    RETURNED = 8
    NOTHING = 9
    UNPRICED = 10
    THIN = 11
    NOT_OFFERED = 12
    FILTERED = 13


# Two lines with the same signature are the same delivery, as far as the study can tell.
SIGNATURE = f"hash(lower(trim(supplier)), lower(trim(item)), {', '.join((*DELIVERY_NUMBERS, *DELIVERY_DATES))})"


def create_judged_view(
    connection: duck.Connection,
    files: Sequence[Lines],
    history: History,
    window: tuple[date | None, date | None],
    findings: Findings,
) -> None:
    """`judged` has every file's typed lines, with `file`, `fate`, and `worth`: what the line cost."""
    parts = [_judged(connection, n, lines, history, window) for n, lines in enumerate(files)]
    for n, it in enumerate(files[0].columns.filters):
        cells = {cell for lines in files for cell in _distinct(connection, lines, f"filter_{n}")}
        it.warn_of_strangers(cells, files[0].label if len(files) == 1 else "The deliveries", findings)
    connection.execute(f"CREATE VIEW each_alone AS {' UNION ALL BY NAME '.join(parts)}")
    if not (files[0].columns.key and _has_shared_keys(connection, files)):
        connection.execute("CREATE VIEW judged AS FROM each_alone")
        return
    _find_repeats(connection)
    connection.execute("""
        CREATE VIEW judged AS SELECT each_alone.* REPLACE (coalesce(repeats.fate, each_alone.fate) AS fate)
        FROM each_alone LEFT JOIN repeats USING (file, line)
    """)


def _distinct(connection: duck.Connection, lines: Lines, column: str) -> list[str]:
    return duck.column(connection, f"SELECT DISTINCT {column} FROM {lines.table}")


def _key(lines: Lines) -> str:
    keys = [f"key_{n}" for n in range(len(lines.columns.key))]
    # A spreadsheet makes 1 of 0001. The test spares most lines the slow part.
    bare = r"regexp_replace(trim({0}), '^0+(\d+)$', '\1')"
    parts = [
        f"CASE WHEN contains({it}, ' ') OR starts_with({it}, '0') THEN {bare.format(it)} ELSE {it} END" for it in keys
    ]
    return " || chr(31) || ".join(parts) or "NULL::VARCHAR"


def _judged(
    connection: duck.Connection, number: int, lines: Lines, history: History, window: tuple[date | None, date | None]
) -> str:
    empty = [
        f"{it} IS NULL AND {it}_problem IS NULL" if it in (*DELIVERY_NUMBERS, *DELIVERY_DATES) else f"{it} = ''"
        for it in DELIVERY_COLUMNS
        if it in lines.used
    ]
    tests = [(" AND ".join(empty), int(Fate.BLANK))]
    for n, it in enumerate(lines.columns.filters):
        table = f"{lines.table}_dropped_{n}"
        dropped = it.dropped(_distinct(connection, lines, f"filter_{n}"))
        connection.execute(f"CREATE TABLE {table} AS SELECT unnest(?::VARCHAR[]) AS cell", [dropped])
        tests.append((f"filter_{n} IN (FROM {table})", Fate.FILTERED + n))

    first, last = (f"DATE '{day or otherwise}'" for day, otherwise in zip(window, (date.min, date.max), strict=True))
    problems = [f"{it}_problem IS NOT NULL" for it in (*DELIVERY_NUMBERS, "due_date") if it in lines.used]
    numbers = ", ".join(it for it in DELIVERY_NUMBERS if it in lines.used)
    negative = f"least({numbers}) < 0"
    senseless = f"quantity IS NULL OR rejected > quantity OR greatest({numbers}, worth) > {LARGEST}"
    tests += [
        ("delivery_date_problem IS NOT NULL", Fate.FAULT),
        ("delivery_date IS NULL", Fate.UNDATED),
        (f"delivery_date NOT BETWEEN {first} AND {last}", Fate.OUTSIDE),
        (" OR ".join(problems), Fate.FAULT),
        (negative, Fate.RETURNED if history.returns == "leave-out" else Fate.FAULT),
        (f"{senseless} OR key = repeat(chr(31), {len(lines.columns.key) - 1})", Fate.FAULT),
        ("quantity = 0", Fate.NOTHING),
        ("coalesce(worth, 0) = 0", Fate.UNPRICED),
    ]
    cases = " ".join(f"WHEN {test} THEN {int(fate)}" for test, fate in tests)
    return f"""
        SELECT *, CASE {cases} ELSE {int(Fate.USED)} END AS fate
        FROM (
            SELECT *, {number} AS file, {_key(lines)} AS key,
                coalesce(nullif(unit_price, 0) * quantity / coalesce(nullif(price_unit, 0), 1), amount) AS worth
                {"" if "currency" in lines.used else ", '' AS currency"}
            FROM {lines.table}_typed
        )
    """


def _has_shared_keys(connection: duck.Connection, files: Sequence[Lines]) -> bool:
    keys = " UNION ALL ".join(f"SELECT hash({_key(lines)}) AS hashed FROM {lines.table}" for lines in files)
    connection.execute(f"CREATE TABLE shared_keys AS SELECT hashed FROM ({keys}) GROUP BY hashed HAVING count(*) > 1")
    return bool(duck.value(connection, "SELECT count(*) FROM shared_keys"))


def _find_repeats(connection: duck.Connection) -> None:
    """Of the lines that share a key, the first in the last file stands, even if a filter then leaves it out.

    An earlier file's line may differ from it, as a corrected one does, but not in its supplier or item.
    """
    connection.execute(f"""
        CREATE TABLE repeats AS
        WITH sharing AS (
            SELECT file, line, key, fate, {SIGNATURE} AS signature,
                hash(lower(trim(supplier)), lower(trim(item))) AS offer
            FROM each_alone
            WHERE hash(key) IN (FROM shared_keys) AND replace(key, chr(31), '') <> ''
        ), ranked AS (
            SELECT *, first_value({{'file': file, 'line': line, 'fate': fate, 'signature': signature, 'offer': offer}})
                OVER (PARTITION BY key ORDER BY file DESC, fate, line) AS standing
            FROM sharing
        )
        SELECT file, line, standing.file AS other_file, standing.line AS other_line, CASE
            WHEN signature = standing.signature THEN {int(Fate.REPEATED)}
            WHEN file = standing.file OR offer <> standing.offer THEN {int(Fate.CLASH)}
            ELSE {int(Fate.REPLACED)} END AS fate
        FROM ranked
        WHERE (file, line) <> (standing.file, standing.line)
            AND (ranked.fate = {int(Fate.USED)} OR ranked.fate = {int(Fate.FAULT)} AND file <> standing.file)
    """)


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
                problem = lines.unreadable.get((line["line"], column), message)
                findings.fault(lines.label, problem, row, lines.header(column))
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

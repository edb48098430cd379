"""Decide the status of each delivery line (used, left out for a reason, or at fault), and report those at fault."""

from collections.abc import Iterator, Sequence
from datetime import date
from enum import IntEnum
from typing import Any

from supplymix.schemas.inputs import DELIVERY_COLUMNS, DELIVERY_DATES, DELIVERY_NUMBERS, DISCOUNT, LARGEST, PRICE
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.sources import History, Window
from supplymix.schemas.text import amount, is_total_label, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.loading import TYPED_COLUMNS, LoadedFile
from supplymix.tasks.ingest.parsing.raw_table import RowFilter
from supplymix.tasks.ingest.parsing.typed_table import fill_down_advice, totals_row_message

# A row of the view `classified`, by column.
Line = dict[str, Any]


class LineStatus(IntEnum):
    """What becomes of a delivery line. In SQL text a member stands as its number.

    The order matters: of the lines in one file that share a key, the one with the lowest status is kept.
    """

    USED = 0
    FAULTY = 1
    KEY_CLASH = 2  # it has the key of a different delivery
    BLANK = 3
    REPEATED = 4  # another line has the same key and the same figures
    REPLACED = 5  # a later file has the same key with other figures
    UNDATED = 6
    OUTSIDE_WINDOW = 7
    RETURNED = 8
    ZERO_QUANTITY = 9
    UNPRICED = 10
    TOO_FEW_DELIVERIES = 11  # this and the next two are known only once the lines are summed by offer
    NOT_OFFERED = 12
    ALL_RETURNED = 13
    FILTERED = 14  # a line that the table's nth filter leaves out has the status FILTERED + n


OFFER_KEY_SQL = ", ".join(BASE_KEYS.offer)
IS_RECEIPT_SQL = f"status = {LineStatus.USED} AND NOT is_return"

# The figures that are negative in a return, and the part of a line's price that each way to write a discount leaves.
_SIGNED_COLUMNS = ("quantity", PRICE, "amount")
_LESS_DISCOUNT = {
    None: "",
    "percent": " * (100 - coalesce(discount, 0)) / 100",
    "fraction": " * (1 - coalesce(discount, 0))",
    "amount": " - coalesce(discount, 0)",
}

# Joins the cells of a line's key, where the table's `key` names several columns.
_KEY_SEPARATOR = chr(31)
_KEY_SEPARATOR_SQL = "chr(31)"
# The unpriced lines, but for those that give way to another with the same key, such as its invoice in a later file.
UNPRICED_LINES_SQL = f"""
    FROM classified WHERE status = {LineStatus.UNPRICED} AND quantity > 0 AND (key IS NULL OR (file, line) IN (
        SELECT arg_min((file, line), (-file, status, line)) FROM classified
        WHERE key IN (SELECT key FROM classified WHERE status = {LineStatus.UNPRICED}) GROUP BY key
    ))
"""
_MAX_REPORTED_LINES = 1_000
_RETURNS_ADVICE = (
    "Net such lines off with history: {returns: net}, or leave them out with history: {returns: leave-out}."
)


def _folded_key_sql(keys: KeyColumns) -> str:
    return ", ".join(f"lower(trim({column}))" for column in keys.offer)


def signature_sql(keys: KeyColumns) -> str:
    """Return SQL for what two lines share if they are the same delivery, as far as the study can tell."""
    return f"hash({_folded_key_sql(keys)}, {', '.join(TYPED_COLUMNS)}, is_return)"


def create_classified_view(
    connection: duck.Connection,
    files: Sequence[LoadedFile],
    history: History,
    window: Window,
    has_prices: bool,
    findings: Findings,
) -> None:
    """Create the view `classified`: every file's typed lines, with `file`, `key`, `status`, `line_value`, `is_return`.

    `file` is a position in `files`, and `line_value` is what the line cost. Where returns are netted off, their figures
    are positive here. A line with no price counts only if the deliveries have no prices at all.
    """
    queries = [
        _classify_file(connection, number, file, history, window, has_prices) for number, file in enumerate(files)
    ]
    label = files[0].label if len(files) == 1 else "The deliveries"
    for number, row_filter in enumerate(files[0].columns.filters):
        cells = {cell for file in files for cell in _distinct_cells(connection, file, f"filter_{number}")}
        row_filter.warn_of_unmatched_values(cells, label, findings)
    connection.execute(f"CREATE VIEW with_repeats AS {' UNION ALL BY NAME '.join(queries)}")
    if files[0].columns.key_positions and _find_shared_keys(connection, files):
        _find_repeats(connection, files[0].keys)
        connection.execute("""
            CREATE VIEW classified AS
            SELECT with_repeats.* REPLACE (coalesce(repeats.status, with_repeats.status) AS status)
            FROM with_repeats LEFT JOIN repeats USING (file, line)
        """)
    else:
        connection.execute("CREATE VIEW classified AS FROM with_repeats")


def _distinct_cells(connection: duck.Connection, file: LoadedFile, column: str) -> list[str]:
    return duck.column(connection, f"SELECT DISTINCT {column} FROM {file.table}")


def _key_sql(file: LoadedFile) -> str:
    """Return SQL for a line's key, without leading zeros since a spreadsheet makes 1 of 0001; NULL if it has none."""
    parts = []
    for number in range(len(file.columns.key_positions)):
        cell = f"key_{number}"
        trimmed = rf"regexp_replace(trim({cell}), '^0+(\d+)$', '\1')"
        # The test spares most lines the slow pattern.
        parts.append(f"CASE WHEN contains({cell}, ' ') OR starts_with({cell}, '0') THEN {trimmed} ELSE {cell} END")
    return f" || {_KEY_SEPARATOR_SQL} || ".join(parts) or "NULL::VARCHAR"


def _classify_file(
    connection: duck.Connection, number: int, file: LoadedFile, history: History, window: Window, has_prices: bool
) -> str:
    """Return the query that gives each of a file's lines the status of the first test that it meets."""
    filters = _matching_sql(connection, file, "filter", file.columns.filters)
    tests = [
        (_is_blank_sql(file), LineStatus.BLANK),
        *((test, LineStatus.FILTERED + n) for n, test in enumerate(filters)),
    ]
    tests += _value_tests(file, history, window, has_prices)
    cases = " ".join(f"WHEN {test} THEN {status}" for test, status in tests)
    is_marked = " OR ".join(_matching_sql(connection, file, "return_mark", file.columns.return_marks)) or "false"
    per = file.options.price_per or 1
    unsigned = [f"CASE WHEN is_return THEN abs({name}) ELSE {name} END AS {name}" for name in DELIVERY_NUMBERS]
    return f"""
        SELECT *, CASE {cases} ELSE {LineStatus.USED} END AS status
        FROM (
            SELECT *, {number} AS file, {_key_sql(file)} AS key,
                coalesce(nullif(unit_price, 0) * nullif(quantity, 0) / coalesce(nullif(price_unit, 0), {per}), amount)
                    {_LESS_DISCOUNT[file.options.discount_as]} AS line_value
                {"" if "currency" in file.used else ", '' AS currency"}
            FROM (
                SELECT * {f"REPLACE ({', '.join(unsigned)})" if history.returns == "net" else ""}
                FROM (
                    SELECT *, coalesce(least({", ".join(_SIGNED_COLUMNS)}) < 0, false) OR {is_marked} AS is_return,
                        {is_marked if history.returns == "refuse" else "false"} AS is_refused_return
                    FROM {file.table}_typed
                )
            )
        )
    """


def _is_blank_sql(file: LoadedFile) -> str:
    return " AND ".join(
        f"{name} IS NULL AND {name}_problem IS NULL" if name in TYPED_COLUMNS else f"{name} = ''"
        for name in DELIVERY_COLUMNS
        if name in file.used
    )


def _matching_sql(connection: duck.Connection, file: LoadedFile, prefix: str, filters: list[RowFilter]) -> list[str]:
    """Return a test for each filter on a column `<prefix>_N`, after creating a table of the cells that it catches."""
    tests = []
    for number, row_filter in enumerate(filters):
        column = f"{prefix}_{number}"
        caught = row_filter.caught(_distinct_cells(connection, file, column))
        connection.execute(f"CREATE TABLE {file.table}_{column} AS SELECT unnest(?::VARCHAR[]) AS cell", [caught])
        tests.append(f"{column} IN (FROM {file.table}_{column})")
    return tests


def _value_tests(file: LoadedFile, history: History, window: Window, has_prices: bool) -> list[tuple[str, int]]:
    """Return the tests of a line's dates and numbers. The date comes first: a fault outside the window is no fault."""
    first_day, last_day = window[0] or date.min, window[1] or date.max
    has_problem = " OR ".join(
        f"{name}_problem IS NOT NULL" for name in (*DELIVERY_NUMBERS, "due_date") if name in file.used
    )
    numbers = ", ".join(name for name in DELIVERY_NUMBERS if name in file.used)
    figures = ", ".join(name for name in DELIVERY_NUMBERS if name in file.used and name != DISCOUNT)
    is_impossible = f"quantity IS NULL OR rejected > quantity OR greatest({numbers}, line_value) > {LARGEST}"
    has_empty_key = f"key = repeat({_KEY_SEPARATOR_SQL}, {len(file.columns.key_positions) - 1})"
    return [
        ("delivery_date_problem IS NOT NULL", LineStatus.FAULTY),
        ("delivery_date IS NULL", LineStatus.UNDATED),
        (f"delivery_date NOT BETWEEN DATE '{first_day}' AND DATE '{last_day}'", LineStatus.OUTSIDE_WINDOW),
        (has_problem, LineStatus.FAULTY),
        (f"is_return OR least({figures}) < 0" if history.returns == "leave-out" else "false", LineStatus.RETURNED),
        (f"is_refused_return OR least({numbers}, line_value) < 0", LineStatus.FAULTY),
        (f"{is_impossible} OR {has_empty_key}", LineStatus.FAULTY),
        ("is_return AND (quantity > 0 OR line_value > 0)", LineStatus.USED),  # it may lack either
        ("quantity = 0", LineStatus.ZERO_QUANTITY),
        ("coalesce(line_value, 0) = 0" if has_prices else "false", LineStatus.UNPRICED),
    ]


def _find_shared_keys(connection: duck.Connection, files: Sequence[LoadedFile]) -> bool:
    """Create `shared_keys`, with the hash of each key that several lines have, and return whether there is any."""
    keys = " UNION ALL ".join(f"SELECT hash({_key_sql(file)}) AS hashed FROM {file.table}" for file in files)
    connection.execute(f"CREATE TABLE shared_keys AS SELECT hashed FROM ({keys}) GROUP BY hashed HAVING count(*) > 1")
    return bool(duck.value(connection, "SELECT count(*) FROM shared_keys"))


def _find_repeats(connection: duck.Connection, keys: KeyColumns) -> None:
    """Create `repeats`, with the new status of each line that gives way to another with the same key.

    Of the lines that share a key, the first in the last file is kept, even if a filter then leaves it out.
    An earlier file's line may differ from it, as a corrected one does, but not in its supplier or item.
    """
    connection.execute(f"""
        CREATE TABLE repeats AS
        WITH sharing AS (
            SELECT file, line, key, status, {signature_sql(keys)} AS signature,
                hash({_folded_key_sql(BASE_KEYS)}) AS offer
            FROM with_repeats
            WHERE hash(key) IN (FROM shared_keys) AND replace(key, {_KEY_SEPARATOR_SQL}, '') <> ''
        ), ranked AS (
            SELECT *, first_value({{'file': file, 'line': line, 'signature': signature, 'offer': offer}})
                OVER (PARTITION BY key ORDER BY file DESC, status, line) AS kept
            FROM sharing
        )
        SELECT file, line, kept.file AS other_file, kept.line AS other_line, CASE
            WHEN signature = kept.signature THEN {LineStatus.REPEATED}
            WHEN file = kept.file OR offer <> kept.offer THEN {LineStatus.KEY_CLASH}
            ELSE {LineStatus.REPLACED} END AS status
        FROM ranked
        WHERE (file, line) <> (kept.file, kept.line)
            AND (ranked.status = {LineStatus.USED} OR ranked.status = {LineStatus.FAULTY} AND file <> kept.file)
    """)


def report_faulty_lines(connection: duck.Connection, files: Sequence[LoadedFile], findings: Findings) -> None:
    """Report each cell that is at fault, up to a limit.

    It starts from the table `groups`, which sums the lines by offer and status, so that the lines themselves are
    gone through again only if some are at fault.
    """
    for file in files:
        _report_unreadable_text(file, findings)
    keys = files[0].keys
    if not (faulty_groups := _faulty_groups(connection, keys)):
        return
    types = dict.fromkeys(keys.offer, "VARCHAR") | {"status": "INTEGER"}
    duck.create(connection, "faulty_groups", faulty_groups, types)
    query = f"""
        SELECT *, count(*) OVER () AS total FROM classified SEMI JOIN faulty_groups USING ({", ".join(types)})
        ORDER BY file, line LIMIT {_MAX_REPORTED_LINES}
    """
    faulty = duck.records(connection, query)
    has_clash = any(line["status"] == LineStatus.KEY_CLASH for line in faulty)
    clash_places = _clash_places(connection, files) if has_clash else {}
    for number, file in enumerate(files):
        lines = [line for line in faulty if line["file"] == number]
        for line, row in zip(lines, file.row_numbers([line["line"] for line in lines]), strict=True):
            for column, message in _line_faults(line, file, clash_places):
                problem = file.unreadable_cells.get((line["line"], column), message)
                findings.fault_at(file.place(row, column), problem)
    if (more := faulty[0]["total"] - len(faulty)) > 0:
        findings.fault(files[-1].label, f"{more:,} more lines have faults. Correct the ones above, and check again.")


def _faulty_groups(connection: duck.Connection, keys: KeyColumns) -> list[tuple[object, ...]]:
    """Return the offer's key and the status of each group whose lines are at fault, in their cells or their names."""
    # Python need look at the names only of undated lines, and where one has no letter or digit.
    is_named = " AND ".join(rf"regexp_matches({column}, '[\pL\pN]')" for column in keys.offer)
    query = f"""
        SELECT DISTINCT {", ".join(keys.offer)}, status FROM groups
        WHERE status IN ({LineStatus.FAULTY}, {LineStatus.KEY_CLASH}, {LineStatus.UNDATED})
            OR status IN ({LineStatus.USED}, {LineStatus.UNPRICED}) AND NOT ({is_named})
    """
    return [
        tuple(group.values())
        for group in duck.records(connection, query)
        if group["status"] in (LineStatus.FAULTY, LineStatus.KEY_CLASH)
        or _column_with_bad_name(group)
        or (group["status"] != LineStatus.UNDATED and _empty_sites(group, keys))
    ]


def _report_unreadable_text(file: LoadedFile, findings: Findings) -> None:
    """Report unreadable names, keys and filter cells, which decide whether a line counts.

    An unreadable number or date matters only in a line that does count.
    """
    cells = [(line, column) for line, column in file.unreadable_cells if column not in TYPED_COLUMNS]
    cells = cells[:_MAX_REPORTED_LINES]
    for (line, column), row in zip(cells, file.row_numbers([line for line, _ in cells]), strict=True):
        findings.fault_at(file.place(row, column), file.unreadable_cells[line, column])


def _column_with_bad_name(line: Line) -> str | None:
    """Return the column whose name is empty, or shows that the line is a totals row; None if there is none."""
    names = {column: tidy(line[column]) for column in BASE_KEYS.offer}
    empty = [column for column, name in names.items() if not name]
    if not empty and line["status"] != LineStatus.UNDATED:
        return None
    totals = [column for column, name in names.items() if is_total_label(name)]
    # An undated line from a supplier called Total is an open order, if it has an item.
    if totals and (empty or ITEM in totals):
        return totals[0]
    return empty[0] if empty else None


def _empty_sites(line: Line, keys: KeyColumns) -> list[str]:
    return [column for column in keys.demand_by if not tidy(line[column])]


def _line_faults(line: Line, file: LoadedFile, clash_places: dict[tuple[int, int], str]) -> Iterator[tuple[str, str]]:
    """Yield a column and a message for each fault: one if the whole line is wrong, else one for each cell."""
    if column := _column_with_bad_name(line):
        cell, header = tidy(line[column]), file.header(column)
        if cell or line["delivery_date"] is None:
            yield column, totals_row_message(cell, "deliveries", header)
        else:
            setting = _exclude_setting(header, '""')
            yield (
                column,
                f"the cell is empty. Fill it in, or leave such lines out with {setting}.{fill_down_advice(header)}",
            )
    elif all(tidy(line[column]) == file.header(column) for column in BASE_KEYS.offer):
        setting = _exclude_setting(file.header(SUPPLIER), file.header(SUPPLIER))
        yield SUPPLIER, f"this row repeats the header. Remove it, or leave it out with {setting}."
    elif line["status"] == LineStatus.KEY_CLASH:
        message = (
            f"{clash_places[line['file'], line['line']]} has the same key, "
            f"'{line['key'].replace(_KEY_SEPARATOR, ', ')}', but is another delivery. A key must tell lines apart: "
            "list the columns that do so together, as in key: [PO, Line]."
        )
        yield "key_0", message
    else:
        for column in _empty_sites(line, file.keys):
            yield column, _empty_site_message(file.header(column))
        yield from _cell_faults(line)


def _empty_site_message(header: str) -> str:
    setting = _exclude_setting(header, '""')
    return (
        "the cell is empty, so the line belongs to no row of the demand. Fill it in, or leave such lines out with "
        f"{setting}.{fill_down_advice(header)} If a table gives the demand, 'ignore: [{header}]' there sums all the "
        "lines without this column."
    )


def _exclude_setting(header: str, value: str) -> str:
    return f"tables: {{deliveries: {{exclude: {{{header}: [{value}]}}}}}}"


def _cell_faults(line: Line) -> Iterator[tuple[str, str]]:
    if line["is_refused_return"]:
        yield "quantity", f"negative_if marks this line as a return. {_RETURNS_ADVICE}"
    if (line["line_value"] or 0) < 0 < (line[DISCOUNT] or 0) and not line["is_return"]:
        yield DISCOUNT, f"found {amount(line[DISCOUNT])}, which is more than the price. Correct it, or discount_as."
    for column in (*DELIVERY_DATES, *DELIVERY_NUMBERS):
        problem = line[f"{column}_problem"]
        if not problem and column in DELIVERY_NUMBERS and line["delivery_date"]:
            problem = _impossible_number(line, column)
        if problem:
            yield column, problem
    if line["key"] is not None and not line["key"].replace(_KEY_SEPARATOR, ""):
        yield "key_0", "the key is empty, so a repeat of this line could not be recognised. Fill it in."


def _impossible_number(line: Line, column: str) -> str | None:
    """Return what is wrong with a number that could be read. This puts the tests of `_value_tests` into words."""
    value, quantity = line[column], line["quantity"]
    if value is None:
        return "the cell is empty. Fill it in, or remove the row." if column == "quantity" else None
    if value < 0:
        advice = f"It may be a return or a credit. {_RETURNS_ADVICE}"
        return f"found {amount(value)}, which is negative. {advice if column != DISCOUNT else 'Write it with no sign.'}"
    if value > LARGEST or (column == "quantity" and (line["line_value"] or 0) > LARGEST):
        return f"found {value:g}, which takes the line beyond {LARGEST:g}. Correct it."
    if column == "rejected" and quantity is not None and 0 <= quantity < value:
        return (
            f"found {amount(value)}, more than the line's quantity of {amount(quantity)}. "
            "The quantity must include the rejected units."
        )
    return None


def _clash_places(connection: duck.Connection, files: Sequence[LoadedFile]) -> dict[tuple[int, int], str]:
    """Return, by the file and line of each line whose key clashes, where the other line with that key is."""
    query = f"FROM repeats WHERE status = {LineStatus.KEY_CLASH} ORDER BY file, line LIMIT {_MAX_REPORTED_LINES}"
    all_clashes = duck.records(connection, query)
    places = {}
    for number, file in enumerate(files):
        clashes = [clash for clash in all_clashes if clash["other_file"] == number]
        for clash, row in zip(clashes, file.row_numbers([clash["other_line"] for clash in clashes]), strict=True):
            place = f"row {row}" if clash["file"] == number else f"row {row} of {file.label}"
            places[clash["file"], clash["line"]] = place
    return places

"""What becomes of each delivery line: it is used, left out for a reason, or at fault."""

from collections.abc import Sequence
from datetime import date
from enum import IntEnum

from supplymix.schemas.inputs import DELIVERY_COLUMNS, DELIVERY_DATES, DELIVERY_NUMBERS, LARGEST
from supplymix.schemas.sources import History
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.loading import Lines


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

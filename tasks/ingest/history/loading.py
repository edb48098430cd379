"""One file's delivery lines as a table in DuckDB, with plain numbers and dates typed on the way in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from supplymix.schemas.inputs import DELIVERY_DATES, DELIVERY_NUMBERS
from supplymix.schemas.text import tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.parsing.dates import FIRST_DAY, LAST_DAY
from supplymix.tasks.ingest.parsing.numbers import decimal_mark, read_number
from supplymix.tasks.ingest.parsing.raw_table import Columns

_SAMPLE = 5_000


@dataclass(eq=False)
class Lines:
    """The SQL table `table` has a column for each of `used`, and a line is known by its rowid. Empty text is ''.

    A number or date that is not plain has its text in `<column>_odd`, which only the columns of `odd` have.
    """

    table: str
    columns: Columns
    used: dict[str, int]
    row_numbers: Callable[[Sequence[int]], list[int]] = lambda lines: [line + 1 for line in lines]
    decimal: str | None = None
    date_format: str | None = None
    odd: frozenset[str] = frozenset()
    delimiter: str | None = None
    pointed: frozenset[str] = frozenset()  # columns that the file holds as numbers
    unreadable: dict[tuple[int, str], str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.columns.label

    def header(self, column: str) -> str:
        return self.columns.titles[self.used[column]]


def store_lines(connection: duck.Connection, lines: Lines, text: str) -> None:
    """`text` is a query for the used columns as text. Its first lines may settle the file's decimal mark."""
    connection.execute(f"CREATE OR REPLACE TABLE sample AS FROM ({text}) LIMIT {_SAMPLE}")
    if not lines.decimal:
        written = [name for name in lines.used if name in DELIVERY_NUMBERS and name not in lines.pointed]
        cells = [cell for name in written for cell in duck.column(connection, f"SELECT DISTINCT {name} FROM sample")]
        lines.decimal = decimal_mark(read_number(tidy(cell)) for cell in cells)
    values = {name: _value(lines, name) for name in lines.used if name in (*DELIVERY_NUMBERS, *DELIVERY_DATES)}

    def not_plain(table: str, values: dict[str, str]) -> frozenset[str]:
        found = connection.execute(
            f"SELECT {', '.join(f'bool_and(isfinite({it}))' for it in values.values())} FROM {table}"
        )
        return frozenset(name for name, plain in zip(values, found.fetchall()[0], strict=True) if plain is False)

    def store() -> None:
        cells = [f"{values.get(name, name)} AS {name}" for name in lines.used]
        cells += [f"CASE WHEN NOT isfinite({values[it]}) THEN text.{it} END AS {it}_odd" for it in sorted(lines.odd)]
        connection.execute(f"CREATE OR REPLACE TABLE {lines.table} AS SELECT {', '.join(cells)} FROM ({text}) AS text")

    # Keeping text costs as much as reading it, so it is kept only for the columns that turn out to need it.
    lines.odd = not_plain("sample AS text", values)
    store()
    if (odd := not_plain(lines.table, {name: name for name in values})) != lines.odd:
        lines.odd = odd
        store()


def _value(lines: Lines, name: str) -> str:
    """NULL if the cell is empty, and infinite unless SQL is sure to read it as `read_number` or `read_date` would."""
    cell = f"text.{name}"
    if name in DELIVERY_NUMBERS:
        plain, kind = _plain_number(cell, "." if name in lines.pointed else lines.decimal), "DOUBLE"
    else:
        is_iso = (
            f"strlen({cell}) = 10 AND {cell} BETWEEN '{FIRST_DAY}' AND '{LAST_DAY}' AND NOT {bool(lines.date_format)}"
        )
        plain, kind = f"CASE WHEN {is_iso} AND {cell} LIKE '____-__-__' THEN TRY_CAST({cell} AS DATE) END", "DATE"
    return f"coalesce({plain}, CASE WHEN {cell} <> '' THEN 'infinity'::{kind} END)"


def _plain_number(cell: str, mark: str | None) -> str:
    """DuckDB would also take 1_0 for a number."""
    group = {".": ",", ",": ".", None: ".,"}[mark]
    bare = " AND ".join(f"NOT contains({cell}, '{it}')" for it in f"_{group}")

    def cast(text: str) -> str:
        return f"TRY_CAST(replace({text}, ',', '.') AS DOUBLE)" if mark == "," else f"TRY_CAST({text} AS DOUBLE)"

    if mark is None:
        return f"CASE WHEN {bare} THEN {cast(cell)} END"
    thousands = rf"regexp_full_match({cell}, '[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?')"
    grouped = cast(f"replace({cell}, '{group}', '')")
    return f"CASE WHEN {bare} THEN {cast(cell)} WHEN {thousands} THEN {grouped} END"

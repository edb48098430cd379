"""One file's delivery lines as a table in DuckDB, with plain numbers and dates typed on the way in."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import duckdb
import pandas as pd

from supplymix.schemas.inputs import DELIVERY_COLUMNS, DELIVERY_DATES, DELIVERY_NUMBERS, DELIVERY_REQUIRED, PRICE
from supplymix.schemas.text import tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.dates import FIRST_DAY, LAST_DAY
from supplymix.tasks.ingest.parsing.numbers import decimal_mark, read_number
from supplymix.tasks.ingest.parsing.raw_table import Columns, headers_sought, warn_of_units
from supplymix.tasks.ingest.readers import limits, parquet, workbook
from supplymix.tasks.ingest.readers.delimited import HEAD, Dialect, find_dialect, records
from supplymix.tasks.ingest.readers.files import TableFile, encoding_of, plain_lines
from supplymix.tasks.ingest.readers.sheet import Sheet, UnreadableCell, as_number, warn_of_titles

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


# From this size DuckDB parses a CSV file itself, unless it finds it irregular. Python is slower, but says more.
LARGE_BYTES = 4 * limits.MB
_CHUNK = 50_000


class Loader:
    def __init__(
        self, connection: duck.Connection, table: str, file: TableFile, scratch: Path, findings: Findings
    ) -> None:
        self._connection, self._table, self._file = connection, table, file
        self._scratch, self._findings = scratch, findings
        self.sought = headers_sought((*DELIVERY_REQUIRED, PRICE, "amount"), file.where)

    def load(self) -> Lines | None:
        """None if the file lacks a required column."""
        file = self._file
        head = file.head(HEAD)
        if head.startswith(parquet.MARK):
            return self._from_parquet()
        is_text = not head.startswith((workbook.ZIP, workbook.OLD_EXCEL))
        if is_text and file.path.stat().st_size >= LARGE_BYTES and (lines := self._from_large_text(head)):
            return lines
        return self.from_sheet(file.sheet(self.sought, self._findings))

    def from_sheet(self, sheet: Sheet) -> Lines | None:
        if not (lines := self._lines(sheet.label, sheet.header, sheet.header_row)):
            return None
        numbers = array("q")
        lines.row_numbers = lambda which: [numbers[line] for line in which]
        lines.decimal, lines.delimiter = sheet.decimal or lines.decimal, sheet.delimiter
        self._connection.execute(f"CREATE OR REPLACE TABLE texts ({', '.join(f'{it} VARCHAR' for it in lines.used)})")
        rows = iter(sheet.rows)
        while chunk := list(islice(rows, _CHUNK)):
            cells = {name: [row[position] for _, row in chunk] for name, position in lines.used.items()}
            for name, column in cells.items() if sheet.typed else ():
                for line, cell in enumerate(column, start=len(numbers)):
                    if isinstance(cell, UnreadableCell):
                        lines.unreadable[line, name] = cell.problem
                cells[name] = [str(as_number(it) if name in DELIVERY_NUMBERS else it) for it in column]
            numbers.extend(number for number, _ in chunk)
            self._connection.register("chunk", pd.DataFrame(cells, dtype=object))
            self._connection.execute("INSERT INTO texts FROM chunk")
        store_lines(self._connection, lines, "FROM texts")
        self._connection.execute("DROP TABLE texts")
        return lines

    def _lines(self, label: str, header: list[str], header_row: int | None) -> Lines | None:
        where = self._file.where
        columns = Columns(label, header, header_row, "deliveries", where)
        names = [name for name in DELIVERY_COLUMNS if name in columns.positions]
        # Of a price and an amount, one that is mapped outranks one that merely has the name.
        for mapped, other in ((PRICE, "amount"), ("amount", PRICE)):
            if mapped in where.columns and other not in where.columns and other in names:
                names.remove(other)
        warn_of_units(columns, names, self._findings)
        price = "amount" if "amount" in names else PRICE
        if not columns.require((*DELIVERY_REQUIRED, price), names, self._findings):
            return None
        used = {name: columns.positions[name] for name in names}
        used |= {f"filter_{n}": it.position for n, it in enumerate(columns.filters)}
        used |= {f"key_{n}": position for n, position in enumerate(columns.key)}
        return Lines(self._table, columns, used, decimal=where.decimal, date_format=where.date_format)

    def _from_parquet(self) -> Lines | None:
        file = parquet.Parquet(self._connection, self._file.path, self._file.label, limits.DELIVERY_LINES)
        if lines := self._lines(file.label, file.header, None):
            lines.pointed = frozenset(name for name, position in lines.used.items() if position in file.figures)
            cells = ", ".join(
                f"coalesce({file.cells[n] if name in DELIVERY_NUMBERS else file.as_name(n)}, '') AS {name}"
                for name, n in lines.used.items()
            )
            with file.unharmed():
                store_lines(self._connection, lines, f"SELECT {cells} FROM {file.source}")
        return lines

    def _from_large_text(self, head: bytes) -> Lines | None:
        """As it is if that works; else as UTF-8 with one kind of line end."""
        file = self._file
        if file.path.stat().st_size / len(head) * head.count(b"\n") > limits.DELIVERY_LINES / 2:
            with file.path.open("rb") as stream:
                breaks = sum(block.count(b"\n") for block in iter(lambda: stream.read(1 << 22), b""))
            limits.check_count(file.label, breaks - 1, limits.DELIVERY_LINES)
        start = head.decode("utf-8", errors="replace")
        is_utf8 = encoding_of(head, file.where.encoding) in (None, "utf-8") and "\ufffd" not in start[:-3]
        if is_utf8 and (lines := self._parsed_by_duckdb(file.path, plain_lines(start))):
            return lines
        text, copy = file.text(self._findings), self._scratch / f"{self._table}.csv"
        limits.check_count(file.label, text.count("\n") - 1, limits.DELIVERY_LINES)
        copy.write_text(text, encoding="utf-8", newline="")
        start, text = text[:HEAD], ""
        try:
            return self._parsed_by_duckdb(copy, start)
        finally:
            copy.unlink()

    def _parsed_by_duckdb(self, path: Path, start: str) -> Lines | None:
        dialect = find_dialect(start, self.sought)
        if not dialect or f'{dialect.delimiter}  "' in start:
            return None
        if not (lines := self._lines(self._file.label, dialect.header, dialect.header_row)):
            self._findings.raise_faults()
        assert lines

        def reader(skip: int) -> str:
            # With the usual nullstr, DuckDB lets a row have extra empty cells, and a shifted row would pass.
            return f"""read_csv({duck.exact_file(path)}, auto_detect = false, strict_mode = true, header = false,
                skip = {skip}, delim = {duck.literal(dialect.delimiter)}, quote = '"', escape = '"', nullstr = '\x01',
                compression = 'none', hive_partitioning = false,
                columns = {{{", ".join(f"c{n}: 'VARCHAR'" for n in range(len(dialect.header)))}}})"""

        cells = ", ".join(f"coalesce(c{position}, '\x01') AS {name}" for name, position in lines.used.items())
        try:
            header = self._connection.execute(f"FROM {reader(dialect.header_row - 1)} LIMIT 1").fetchone() or ()
            if [str(it).strip() for it in header] != [it.strip() for it in dialect.header]:
                return None
            store_lines(self._connection, lines, f"SELECT {cells} FROM {reader(dialect.header_row)}")
        except (duckdb.InterruptException, duckdb.OutOfMemoryException):
            raise
        except duckdb.Error:
            return None
        warn_of_titles(lines.label, dialect.titles, dialect.header_row, self._findings)
        lines.delimiter = dialect.delimiter
        lines.row_numbers = lambda which: _row_numbers(self._file, dialect, which)
        return lines


def _row_numbers(file: TableFile, dialect: Dialect, lines: Sequence[int]) -> list[int]:
    """DuckDB passes over empty lines, which a spreadsheet counts. Only a fault needs to know where they were."""
    text = plain_lines(file.path.read_bytes().decode(encoding_of(file.head(64), file.where.encoding) or "latin-1"))
    rows = records(text, dialect.delimiter, strict=False)
    numbers = array("q", islice((n for n, row in rows if row and n > dialect.header_row), max(lines, default=-1) + 1))
    return [numbers[line] for line in lines]

"""Load one file of delivery lines into a DuckDB table, and type its plain numbers and dates on the way in.

A cell is plain if SQL is sure to read it as `read_number` or `read_date` would. The other, irregular cells keep their
text for `typed_cells`.
"""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import duckdb
import pandas as pd

from supplymix.schemas.headers import Role
from supplymix.schemas.inputs import (
    DELIVERY_COLUMNS,
    DELIVERY_DATES,
    DELIVERY_NUMBERS,
    DELIVERY_REQUIRED,
    DISCOUNT,
    PRICE,
)
from supplymix.schemas.keys import KeyColumns, site_keys
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, quoted, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.database.cells import as_cells, as_number_cells
from supplymix.tasks.ingest.database.query import DELIMITER, Batch, Query
from supplymix.tasks.ingest.findings import Findings, Place
from supplymix.tasks.ingest.layout.reshape import changes_layout, reshape
from supplymix.tasks.ingest.parsing.dates import FIRST_DAY, LAST_DAY
from supplymix.tasks.ingest.parsing.numbers import decimal_mark, read_number
from supplymix.tasks.ingest.parsing.raw_table import ColumnMap, expected_headers, warn_of_unit_columns
from supplymix.tasks.ingest.readers import limits, parquet
from supplymix.tasks.ingest.readers.delimited import HEAD_SIZE, Dialect, find_dialect, numbered_rows
from supplymix.tasks.ingest.readers.files import TableFile, detect_encoding, normalise_lines
from supplymix.tasks.ingest.readers.sheet import (
    Row,
    Sheet,
    UnreadableCell,
    as_number_text,
    sheet_from_frame,
    warn_of_title_rows,
)
from supplymix.tasks.ingest.row_marks import DISCOUNT_ROLES, is_settled, telling_role
from supplymix.tasks.ingest.vocabulary import Vocabulary

# The columns that are given a type. The others stay text.
TYPED_COLUMNS = (*DELIVERY_NUMBERS, *DELIVERY_DATES)

# From this size DuckDB parses a CSV file itself, unless it finds it irregular. Python is slower, but says more.
LARGE_BYTES = 4 * limits.MB
_CHUNK_ROWS = 10_000
_SAMPLE_ROWS = 5_000


@dataclass(eq=False)
class LoadedFile:
    """A file of deliveries as the SQL table `table`, in which a line is known by its rowid.

    The table has a column for each of `used`, among them `filter_N`, `key_N` and `return_mark_N` for the columns that
    those settings name, and `site_N` for the `sites`, which are the columns of `demand_by` that the file has. Empty
    text is ''. An irregular number or date is infinite, and has its text in `<column>_text`.
    """

    table: str
    columns: ColumnMap
    used: dict[str, int]  # each column's position in the file
    options: TableSource
    # Gives the rows, as a spreadsheet counts them, of the lines with these rowids.
    row_numbers: Callable[[Sequence[int]], list[int]] = lambda lines: [line + 1 for line in lines]
    decimal: str | None = None
    locate: Callable[[int, int], Place] | None = None  # as in `Sheet`
    delimiter: str | None = None
    irregular_columns: frozenset[str] = frozenset()  # only these have a `<column>_text`
    numeric_columns: frozenset[str] = frozenset()  # held as numbers by the file, and so with a decimal point
    unreadable_cells: dict[tuple[int, str], str] = field(default_factory=dict)  # the problem, by line and column
    # The columns `watched_N`, which the study does not read, but which may say that a line should not count.
    watched: dict[str, Role] = field(default_factory=dict)
    sites: tuple[str, ...] = ()

    @property
    def keys(self) -> KeyColumns:
        """The columns that say who delivered what, and where."""
        return site_keys(self.sites)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """What the file's headers and status words mean."""
        return Vocabulary(self.columns.titles)

    @property
    def label(self) -> str:
        """What messages call the file."""
        return self.columns.label

    def header(self, column: str) -> str:
        """Return the file's own header for a used column."""
        return self.columns.titles[self.used[column]]

    def places(self, lines: Sequence[int], column: str) -> list[Place]:
        """Return where the cells of these lines in a used column stand in the user's files."""
        return [self.place(row, column) for row in self.row_numbers(lines)]

    def place(self, row: int, column: str) -> Place:
        """Return where a cell stands in the user's files, given its row as `row_numbers` has it."""
        return self.locate(row, self.used[column]) if self.locate else Place(self.label, row, self.header(column))


class Loader:
    """Loads the used columns of one file into `table`, by the quickest way that suits its format and size.

    `needs_prices` is false where a table of offers can give them, and `needs_sites` where a table gives the demand.
    """

    def __init__(
        self,
        connection: duck.Connection,
        table: str,
        file: TableFile,
        scratch: Path,
        findings: Findings,
        *,
        quiet_for: float,
        needs_prices: bool,
        demand_by: tuple[str, ...] = (),
        needs_sites: bool = False,
    ) -> None:
        self._connection, self._table, self._file = connection, table, file
        self._scratch, self._findings = scratch, findings
        self._headers = expected_headers((*DELIVERY_REQUIRED, PRICE, "amount"), file.options)
        self._quiet_for, self._needs_prices = quiet_for, needs_prices
        self._demand_by, self._needs_sites = demand_by, needs_sites

    def load_file(self) -> LoadedFile | None:
        """Load the file, or return None if it lacks a required column."""
        file = self._file
        if changes_layout(file.options):
            return self._load_sheet(file.read_sheet(self._headers, self._findings))
        head = file.head(HEAD_SIZE)
        if head.startswith(parquet.SIGNATURE):
            return self._load_parquet()
        if file.is_delimited() and file.path.stat().st_size >= LARGE_BYTES and (loaded := self._load_large_csv(head)):
            return loaded
        return self._load_sheet(file.read_sheet(self._headers, self._findings))

    def load_frame(self, frame: pd.DataFrame) -> LoadedFile | None:
        """Load a data frame in place of the file, or return None if it lacks a required column."""
        return self._load_sheet(sheet_from_frame(frame, self._file.label, self._headers))

    def load_query(self, query: Query) -> LoadedFile | None:
        """Load a query's rows as they arrive, or return None if it lacks a required column."""
        with query.run(limits.DELIVERY_LINES, self._findings) as result:
            if changes_layout(self._file.options):
                return self._load_sheet(result.sheet())
            if not (loaded := self._map_columns(result.label, result.header, None, result.first_rows())):
                return None
            loaded.delimiter = DELIMITER
            self._load_chunks(loaded, _query_chunks(loaded, result.batches))
            return loaded

    def _map_columns(
        self, label: str, header: list[str], header_row: int | None, first_rows: Sequence[Row] = ()
    ) -> LoadedFile | None:
        """Choose the columns to load, or return None if a required one is absent."""
        options = self._file.options
        columns = ColumnMap(label, header, header_row, "deliveries", options)
        unread = set() if DISCOUNT in options.columns else {DISCOUNT}
        if options.order_date or options.undated:
            unread |= {"due_date", "delivery_date"} if options.undated else {"due_date"}
        names = [name for name in DELIVERY_COLUMNS if name in columns.positions and name not in unread]
        # Of a price and an amount, one that is mapped outranks one that merely has the name.
        for mapped, other in ((PRICE, "amount"), ("amount", PRICE)):
            if mapped in options.columns and other not in options.columns and other in names:
                names.remove(other)
        warn_of_unit_columns(
            columns, names, PRICE not in names or bool(options.price_per) or "price_unit" in names, self._findings
        )
        required = [name for name in DELIVERY_REQUIRED if name not in unread]
        if self._needs_prices and "amount" not in names:
            required.append(PRICE)
        sites = tuple(name for name in self._demand_by if name in columns.positions)
        is_complete = columns.require(required, [*names, *sites], self._findings, read=[*names, *sites])
        for name in [name for name in self._demand_by if name not in sites]:
            if self._needs_sites:
                self._findings.fault(label, _no_site_message(name, columns), header_row, name)
                is_complete = False
            elif (title := _likely_header(name, columns)) and column_key(title) not in sites:
                self._findings.warn(
                    f"{label} has no column {name}, so its lines count for any. If '{title}' holds it, set "
                    f"tables: {{deliveries: {{columns: {{{name}: {title}}}}}}}. If not, add 'ignore: [{title}]' there."
                )
        if not is_complete:
            return None
        used = {name: columns.positions[name] for name in names}
        used |= {key: columns.positions[name] for key, name in zip(site_keys(sites).demand_by, sites, strict=True)}
        used |= {f"filter_{number}": row_filter.position for number, row_filter in enumerate(columns.filters)}
        used |= {f"key_{number}": position for number, position in enumerate(columns.key_positions)}
        used |= {f"return_mark_{number}": mark.position for number, mark in enumerate(columns.return_marks)}
        loaded = LoadedFile(self._table, columns, used, options, decimal=options.decimal, sites=sites)
        _watch_unread_columns(loaded, {columns.positions[name] for name in (*names, *sites)}, first_rows)
        return loaded

    def _load_sheet(self, sheet: Sheet) -> LoadedFile | None:
        """Load rows that Python reads, a chunk at a time."""
        sheet = reshape(sheet, self._file, self._headers, self._quiet_for, self._findings)
        rows = iter(sheet.rows)
        first_rows = list(islice(rows, _SAMPLE_ROWS))
        if not (loaded := self._map_columns(sheet.label, sheet.header, sheet.header_row, first_rows)):
            return None
        row_numbers = array("q")
        loaded.row_numbers = lambda lines: [row_numbers[line] for line in lines]
        loaded.decimal, loaded.delimiter = sheet.decimal or loaded.decimal, sheet.delimiter
        loaded.locate = sheet.locate

        def chunks(rows: Iterator[Row]) -> Iterator[dict[str, list[str]]]:
            while chunk := list(islice(rows, _CHUNK_ROWS)):
                cells = {name: [row[position] for _, row in chunk] for name, position in loaded.used.items()}
                if sheet.typed:
                    cells = {name: _as_plain_text(loaded, name, cells[name], len(row_numbers)) for name in cells}
                row_numbers.extend(number for number, _ in chunk)
                yield cells

        self._load_chunks(loaded, chunks(chain(first_rows, rows)))
        return loaded

    def _load_chunks(self, loaded: LoadedFile, chunks: Iterable[dict[str, list[str]]]) -> None:
        """Create the file's table from chunks of its used columns as plain text."""
        definitions = ", ".join(f"{name} VARCHAR" for name in loaded.used)
        self._connection.execute(f"CREATE OR REPLACE TABLE texts ({definitions})")
        for cells in chunks:
            self._connection.register("chunk", pd.DataFrame(cells, dtype=object))
            self._connection.execute("INSERT INTO texts FROM chunk")
        _create_table(self._connection, loaded, "FROM texts")
        self._connection.execute("DROP TABLE texts")

    def _load_parquet(self) -> LoadedFile | None:
        file = parquet.ParquetFile(self._connection, self._file.path, self._file.label, limits.DELIVERY_LINES)
        if not (loaded := self._map_columns(file.label, file.header, None)):
            return None
        loaded.numeric_columns = frozenset(
            name for name, position in loaded.used.items() if position in file.decimal_columns
        )
        cells = []
        for name, position in loaded.used.items():
            text = file.text_sql(position) if name in DELIVERY_NUMBERS else file.name_sql(position)
            cells.append(f"coalesce({text}, '') AS {name}")
        with file.refusing_damage():
            _create_table(self._connection, loaded, f"SELECT {', '.join(cells)} FROM {file.source}")
        return loaded

    def _load_large_csv(self, head: bytes) -> LoadedFile | None:
        """Let DuckDB parse the file as it is, or else a copy in UTF-8 with one kind of line end; None if neither."""
        file = self._file
        estimated_lines = file.path.stat().st_size / len(head) * head.count(b"\n")
        if estimated_lines > limits.DELIVERY_LINES / 2:
            limits.check_count(file.label, file.count_line_ends() - 1, limits.DELIVERY_LINES)
        start = head.decode("utf-8", errors="replace")
        # The head may end in the middle of a character.
        is_utf8 = detect_encoding(head, file.options.encoding) in (None, "utf-8") and "\ufffd" not in start[:-3]
        if is_utf8 and (loaded := self._parse_with_duckdb(file.path, normalise_lines(start))):
            return loaded
        text, copy = file.read_text(self._findings), self._scratch / f"{self._table}.csv"
        limits.check_count(file.label, text.count("\n") - 1, limits.DELIVERY_LINES)
        copy.write_text(text, encoding="utf-8", newline="")
        start = text[:HEAD_SIZE]
        del text  # DuckDB needs the memory
        try:
            return self._parse_with_duckdb(copy, start)
        finally:
            copy.unlink()

    def _parse_with_duckdb(self, path: Path, start: str) -> LoadedFile | None:
        """Load a UTF-8 file whose text begins with `start`. Return None unless DuckDB reads it as Python would."""
        dialect = find_dialect(start, self._headers)
        if not dialect or f'{dialect.delimiter}  "' in start:
            return None
        first_rows = list(numbered_rows(start, dialect.delimiter, strict=False))[dialect.header_row : -1]
        if not (loaded := self._map_columns(self._file.label, dialect.header, dialect.header_row, first_rows)):
            self._findings.raise_faults()
        assert loaded
        cells = ", ".join(f"coalesce(c{position}, '\x01') AS {name}" for name, position in loaded.used.items())
        try:
            from_header = _read_csv_sql(path, dialect, skip=dialect.header_row - 1)
            header = self._connection.execute(f"FROM {from_header} LIMIT 1").fetchone() or ()
            if [str(title).strip() for title in header] != [title.strip() for title in dialect.header]:
                return None
            below_header = _read_csv_sql(path, dialect, skip=dialect.header_row)
            _create_table(self._connection, loaded, f"SELECT {cells} FROM {below_header}")
        except (duckdb.InterruptException, duckdb.OutOfMemoryException):
            raise
        except duckdb.Error:
            return None
        warn_of_title_rows(loaded.label, len(dialect.above), dialect.header_row, self._findings)
        loaded.delimiter = dialect.delimiter
        loaded.row_numbers = lambda lines: _csv_row_numbers(self._file, dialect, lines)
        return loaded


def _likely_header(name: str, columns: ColumnMap) -> str | None:
    """Return the header of a column that may hold one of `demand_by` under another name, as 'Plant' may a site."""
    vocabulary = Vocabulary(columns.titles)
    if not vocabulary.key_rank(name, "site"):
        return None
    unmapped = [title for key, title in columns.headers.items() if key == column_key(title)]
    ranks = {title: rank for title in unmapped if (rank := vocabulary.key_rank(title, "site"))}
    return min(ranks, key=ranks.__getitem__, default=None)


def _no_site_message(name: str, columns: ColumnMap) -> str:
    """Return the fault of deliveries that are to give the demand, but lack one of the columns of `demand_by`."""
    header = _likely_header(name, columns) or "HEADER"
    return (
        f"this column is missing; found {quoted(columns.headers.values(), 12)}. The deliveries give the demand, which "
        f"demand_by keeps by {name}. Map it: tables: {{deliveries: {{columns: {{{name}: {header}}}}}}}. Or give a "
        "table of demand."
    )


def _watch_unread_columns(loaded: LoadedFile, read: set[int], first_rows: Sequence[Row]) -> None:
    """Add to the used columns those that may change a line's meaning, by their headers or their first cells."""
    for position, title in enumerate(loaded.columns.titles):
        if position in read or not title or is_settled(title, loaded.options):
            continue
        cells = {row[position] for _, row in first_rows if position < len(row)}
        role = telling_role(title, cells, loaded.vocabulary)
        if role and (role not in DISCOUNT_ROLES or (PRICE in loaded.used and DISCOUNT not in loaded.used)):
            loaded.watched[f"watched_{position}"] = role
            loaded.used[f"watched_{position}"] = position


def _query_chunks(loaded: LoadedFile, batches: Iterable[Batch]) -> Iterator[dict[str, list[str]]]:
    """Yield the used columns of each of a query's batches as plain text. Making rows of them would take far longer."""
    first_line = 0
    for columns in batches:
        chunk = {}
        for name, position in loaded.used.items():
            cells = (as_number_cells if name in DELIVERY_NUMBERS else as_cells)(columns[position])
            chunk[name] = _as_plain_text(loaded, name, cells, first_line)
        yield chunk
        first_line += len(columns[0])


def _as_plain_text(loaded: LoadedFile, name: str, cells: list[str], first_line: int) -> list[str]:
    """Return typed cells as text that DuckDB takes, and note the unreadable ones in `loaded`."""
    if (types := set(map(type, cells))) == {str}:
        return cells
    for line, cell in enumerate(cells, start=first_line) if UnreadableCell in types else ():
        if isinstance(cell, UnreadableCell) and name not in loaded.watched:
            loaded.unreadable_cells[line, name] = cell.problem
    return list(map(str, map(as_number_text, cells) if name in DELIVERY_NUMBERS else cells))


def _read_csv_sql(path: Path, dialect: Dialect, skip: int) -> str:
    """Return SQL that reads the file strictly, as text in the columns c0, c1 and so on, and guesses nothing."""
    columns = ", ".join(f"c{position}: 'VARCHAR'" for position in range(len(dialect.header)))
    # With the usual nullstr, DuckDB lets a row have extra empty cells, and a shifted row would pass.
    return f"""read_csv({duck.exact_file(path)}, auto_detect = false, strict_mode = true, header = false,
        skip = {skip}, delim = {duck.literal(dialect.delimiter)}, quote = '"', escape = '"', nullstr = '\x01',
        compression = 'none', hive_partitioning = false, columns = {{{columns}}})"""


def _csv_row_numbers(file: TableFile, dialect: Dialect, lines: Sequence[int]) -> list[int]:
    """Find the rows of lines that DuckDB parsed, by reading the file again. Only a message needs them.

    DuckDB passes over empty lines, which a spreadsheet counts.
    """
    if not lines:
        return []
    encoding = detect_encoding(file.head(64), file.options.encoding) or "latin-1"
    rows = numbered_rows(normalise_lines(file.path.read_bytes().decode(encoding)), dialect.delimiter, strict=False)
    data_rows = (number for number, row in rows if row and number > dialect.header_row)
    row_numbers = array("q", islice(data_rows, max(lines) + 1))
    return [row_numbers[line] for line in lines]


def _create_table(connection: duck.Connection, loaded: LoadedFile, text_query: str) -> None:
    """Create the file's table from a query for its used columns as text.

    This sets `loaded.irregular_columns`, and `loaded.decimal` if the first lines show the decimal mark.
    """
    connection.execute(f"CREATE OR REPLACE TABLE sample AS FROM ({text_query}) LIMIT {_SAMPLE_ROWS}")
    if not loaded.decimal:
        written = [name for name in loaded.used if name in DELIVERY_NUMBERS and name not in loaded.numeric_columns]
        cells = [cell for name in written for cell in duck.column(connection, f"SELECT DISTINCT {name} FROM sample")]
        loaded.decimal = decimal_mark(read_number(tidy(cell)) for cell in cells)
    values = {name: _plain_value_sql(loaded, name) for name in loaded.used if name in TYPED_COLUMNS}

    def create_keeping_text_of(irregular_columns: frozenset[str]) -> None:
        loaded.irregular_columns = irregular_columns
        select = [f"{values.get(name, name)} AS {name}" for name in loaded.used]
        for name in sorted(irregular_columns):
            select.append(f"CASE WHEN NOT isfinite({values[name]}) THEN text.{name} END AS {name}_text")
        connection.execute(
            f"CREATE OR REPLACE TABLE {loaded.table} AS SELECT {', '.join(select)} FROM ({text_query}) AS text"
        )

    # Keeping text costs as much as reading it, so it is kept only for the columns that turn out to need it.
    create_keeping_text_of(_irregular_columns(connection, "sample AS text", values))
    in_all_lines = _irregular_columns(connection, loaded.table, {name: name for name in values})
    if in_all_lines != loaded.irregular_columns:
        create_keeping_text_of(in_all_lines)


def _irregular_columns(connection: duck.Connection, table: str, values: dict[str, str]) -> frozenset[str]:
    """Return the columns whose value, given as SQL, is infinite in some line of the table."""
    tests = ", ".join(f"bool_and(isfinite({value}))" for value in values.values())
    all_plain = connection.execute(f"SELECT {tests} FROM {table}").fetchall()[0]
    return frozenset(name for name, is_plain in zip(values, all_plain, strict=True) if is_plain is False)


def _plain_value_sql(loaded: LoadedFile, name: str) -> str:
    """Return SQL for a cell's number or date: NULL if the cell is empty, and infinite if it is irregular."""
    cell = f"text.{name}"
    if name in DELIVERY_NUMBERS:
        plain, kind = _plain_number_sql(cell, "." if name in loaded.numeric_columns else loaded.decimal), "DOUBLE"
    elif loaded.options.date_format:
        plain, kind = "NULL::DATE", "DATE"
    else:
        is_iso = f"strlen({cell}) = 10 AND {cell} BETWEEN '{FIRST_DAY}' AND '{LAST_DAY}' AND {cell} LIKE '____-__-__'"
        plain, kind = f"CASE WHEN {is_iso} THEN TRY_CAST({cell} AS DATE) END", "DATE"
    return f"coalesce({plain}, CASE WHEN {cell} <> '' THEN 'infinity'::{kind} END)"


def _plain_number_sql(cell: str, mark: str | None) -> str:
    """Return SQL for a number with this decimal mark, grouped by thousands or not. With no mark, it may have none."""
    group = {".": ",", ",": ".", None: ".,"}[mark]
    # DuckDB would also take 1_0 for a number.
    is_ungrouped = " AND ".join(f"NOT contains({cell}, '{separator}')" for separator in f"_{group}")

    def cast(text: str) -> str:
        return f"TRY_CAST(replace({text}, ',', '.') AS DOUBLE)" if mark == "," else f"TRY_CAST({text} AS DOUBLE)"

    if mark is None:
        return f"CASE WHEN {is_ungrouped} THEN {cast(cell)} END"
    is_grouped = rf"regexp_full_match({cell}, '[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?')"
    without_groups = f"replace({cell}, '{group}', '')"
    return f"CASE WHEN {is_ungrouped} THEN {cast(cell)} WHEN {is_grouped} THEN {cast(without_groups)} END"

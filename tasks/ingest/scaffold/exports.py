"""Sample the tables in a user's files, and tell of each column what its header means and what its cells hold."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.headers import HeaderFile, Role
from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.numeric import Vector
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, figure, folded, quoted, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.layout.documents import document_key, joined_titles
from supplymix.tasks.ingest.parsing.dates import NULL_MARKERS, DateOrders, DateReading, read_date
from supplymix.tasks.ingest.parsing.numbers import NumberReading, decimal_mark, read_number
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.delimited import HEAD_SIZE
from supplymix.tasks.ingest.readers.files import TableFile, detect_encoding, stable_file
from supplymix.tasks.ingest.readers.sheet import (
    HEADER_SEARCH_ROWS,
    Row,
    Sheet,
    as_number_text,
    sheet_from_rows,
    untitled,
)
from supplymix.tasks.ingest.row_marks import describe_counts
from supplymix.tasks.ingest.vocabulary import Certainty, Match, Vocabulary

# A draft is made from the first rows of a file, as many as hold this many cells.
SAMPLE_CELLS = 2_000_000
# The kind of a column is told from this many of its distinct cells.
_PROBE_CELLS = 300
# An ERP's whole table has more columns than this. Among so many, a header that is not known whole means nothing.
_WHOLE_TABLE_COLUMNS = 60
_DATE_FOR_QUANTITY: dict[Role | None, Role] = {"received_quantity": "delivery_date", "ordered_quantity": "order_date"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column of an export. `title` is how the settings name it: its header, numbered if another has the same."""

    title: str
    header: str
    cells: list[str]
    match: Match | None

    @property
    def role(self) -> Role | None:
        """What the header says that the column holds."""
        return self.match.role if self.match else None

    @property
    def is_certain(self) -> bool:
        """Whether the whole header is a known one, and not only a part of it."""
        return bool(self.match and self.match.certainty != Certainty.PART)

    @property
    def is_of_system(self) -> bool:
        """Whether the header is known from the system that made the export."""
        return bool(self.match and self.match.certainty == Certainty.SYSTEM)

    @cached_property
    def counts(self) -> Counter[str]:
        """How many rows have each cell, the empty one included."""
        return Counter(self.cells)

    @cached_property
    def distinct(self) -> list[str]:
        """The different cells that are not empty, in order of first appearance."""
        return [cell for cell in self.counts if cell.upper() not in NULL_MARKERS]

    @property
    def filled(self) -> float:
        """The part of the rows whose cell is not empty."""
        return sum(self.counts[cell] for cell in self.distinct) / max(1, len(self.cells))

    @cached_property
    def readings(self) -> dict[str, NumberReading]:
        """Each distinct cell, read as a number."""
        return {cell: read_number(as_number_text(cell)) for cell in self.distinct}

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether the cells are numbers, but for a few words such as 'no bid'."""
        probe = self.distinct[:_PROBE_CELLS]
        count = sum(bool(read_number(as_number_text(cell)).values) for cell in probe)
        return count > 0 and count >= sum(bool(re.search(r"\d", cell)) for cell in probe) / 2

    @property
    def words(self) -> list[str]:
        """The distinct cells that are not numbers."""
        return [cell for cell, reading in self.readings.items() if not reading.values]

    @cached_property
    def numbers(self) -> Vector:
        """Each row's number under the column's own decimal mark; NaN where it has none."""
        mark = decimal_mark(self.readings.values()) or "."
        values = {cell: reading.values.get(mark, np.nan) for cell, reading in self.readings.items()}
        return np.array([values.get(cell, np.nan) for cell in self.cells], dtype=float)

    @cached_property
    def holds_dates(self) -> bool:
        """Whether most of the cells are dates, and some are not placeholders for no date."""
        readings = [read_date(cell) for cell in self.distinct[:_PROBE_CELLS]]
        return sum(map(bool, readings)) > len(readings) / 2 and any(any(reading.values()) for reading in readings)

    @cached_property
    def date_readings(self) -> dict[str, DateReading]:
        """Each distinct cell, read as a date."""
        return {cell: read_date(cell) for cell in self.distinct}

    @cached_property
    def days(self) -> list[date | None]:
        """Each row's date under the likeliest order of day and month."""
        order = DateOrders.infer(self.date_readings.values()).orders[0]
        return [self.date_readings.get(cell, {}).get(order) for cell in self.cells]

    @property
    def has_fractions(self) -> bool:
        """Whether some cell is a number that is not whole."""
        return bool((np.nan_to_num(self.numbers) % 1).any())

    def describe(self) -> str:
        """Return the title with the commonest cells and their counts, as a question shows a column."""
        found = describe_counts(self.counts, 3)
        if len(self.distinct) > 9 and self.holds_numbers:
            found = (
                f"numbers from {figure(np.nanmin(self.numbers))} to {figure(np.nanmax(self.numbers))}, such as {found}"
            )
        return f"{self.title}, which holds {found}"


@dataclass(frozen=True, eq=False)
class Export:
    """A sample of one table in the user's files. `top` has its first rows as they are, from above the header on."""

    path: Path
    sheet: str | None  # None in a file that has one table
    columns: list[Column]
    vocabulary: Vocabulary
    top: list[Row]
    header_row: int
    is_whole: bool  # whether the sample has every row

    @property
    def label(self) -> str:
        """What remarks and questions call the table."""
        return f"{self.path.name}, sheet {self.sheet}" if self.sheet else self.path.name

    @property
    def size(self) -> int:
        """The number of rows in the sample."""
        return len(self.columns[0].cells)

    def having(self, *roles: Role) -> list[Column]:
        """Return the columns with these roles that are not empty: the surest first, then in the order of the roles."""
        found = [(column.match, column) for column in self.columns if column.match and column.role in roles]
        found.sort(key=lambda pair: (pair[0].certainty == Certainty.PART, roles.index(pair[0].role), pair[0]))
        return [column for _, column in found if column.distinct]

    def numbers(self, *roles: Role) -> list[Column]:
        """Return those of `having` that hold numbers, not all of which are 0."""
        return [
            column for column in self.having(*roles) if column.holds_numbers and np.nan_to_num(column.numbers).any()
        ]

    def dates(self, *roles: Role) -> list[Column]:
        """Return those of `having` that hold dates."""
        return [column for column in self.having(*roles) if column.holds_dates]

    def unrecognised(self) -> list[Column]:
        """Return the columns whose headers mean nothing to us, but for those that are mostly empty."""
        return [column for column in self.columns if not column.match and column.filled >= 0.5]

    def named(self, title: str) -> Column:
        """Return the column with this title."""
        return next(column for column in self.columns if column.title == title)

    def again(self, column: Column | None) -> Column | None:
        """Return this export's rows of a column that was chosen before some rows were left out."""
        return column and self.named(column.title)

    def where(self, kept: Iterable[bool]) -> "Export":
        """Return the export with only the rows that are marked."""
        marks = list(kept)
        if all(marks):
            return self
        return replace(
            self, columns=[replace(column, cells=list(compress(column.cells, marks))) for column in self.columns]
        )

    def with_column(self, column: Column) -> "Export":
        """Return the export with this column in place of the one with its title, or added."""
        others = [column if other.title == column.title else other for other in self.columns]
        return replace(self, columns=others if column in others else [*others, column])


def read_exports(path: Path, sheet: str | None, own_headers: Sequence[HeaderFile]) -> list[Export]:
    """Return a sample of the file's table, or of each of its sheets that can be read, or of the one `sheet`."""
    with stable_file(path, str(path), 0, limits.DELIVERIES_BYTES):
        file = TableFile(path, str(path), "deliveries", TableSource())
        names = file.sheet_names()
        findings, exports = Findings(), []
        for name in [sheet] if sheet and names else names if len(names) > 1 else [None]:
            with findings.collecting():
                exports.append(_sample(replace(file, options=TableSource(sheet=name)), own_headers))
    if not exports:
        raise InputError(findings.faults)
    if not any(export.size for export in exports):
        raise InputError([Fault(str(path), "has a header but no rows. Export it with its data.")])
    return exports


def _sample(file: TableFile, own_headers: Sequence[HeaderFile]) -> Export:
    sheet = _read_below_header(file, own_headers)
    titles = [title for title in sheet.header if title.strip()]
    if sum(not re.search(r"[^\W\d]", title) for title in titles) > len(titles) / 2:
        message = f"seems to have no header: its first row has {quoted(titles, 5)}. Add a row that names the columns."
        raise InputError([Fault(file.label, message, sheet.header_row)])
    most_rows = SAMPLE_CELLS // len(sheet.header)
    rows = list(islice(sheet.rows, most_rows + 1))
    vocabulary = Vocabulary(sheet.header, own_headers)
    # Tidying a NumericCell would make plain text of it.
    cells = [
        [tidy(cell) if type(cell := row[position]) is str else cell for _, row in rows[:most_rows]]
        for position in range(len(sheet.header))
    ]
    top = [*sheet.above, (sheet.header_row or 0, sheet.header), *rows[:HEADER_SEARCH_ROWS]]
    return Export(
        file.path,
        file.options.sheet,
        as_columns(sheet.header, cells, vocabulary),
        vocabulary,
        [(number, [*map(tidy, row), *[""] * (len(sheet.header) - len(row))]) for number, row in top],
        sheet.header_row or 0,
        len(rows) <= most_rows,
    )


def _read_below_header(file: TableFile, own_headers: Sequence[HeaderFile]) -> Sheet:
    """Read the table below the row, among the first, that has most known headers."""

    def known(rows: Iterable[list[str]]) -> list[str]:
        filled = [[cell for cell in row if cell.strip()] for row in rows]
        # A row of data can hold a known word too, such as 'Product A', but it has figures beside that.
        wordy = [row for row in filled if sum(not re.search(r"[^\W\d]", cell) for cell in row) <= len(row) / 4]
        texts = {cell for row in wordy for cell in row}
        vocabulary = Vocabulary(texts, own_headers)
        keys = {column_key(text) for text in texts if vocabulary.match(text) or column_key(text) == "criterion"}
        return sorted(keys or BASE_KEYS.offer)

    if file.is_delimited():
        head = file.head(HEAD_SIZE)
        text = head.decode(detect_encoding(head, None) or ("cp1252" if _is_not_utf8(head) else "utf-8"), "ignore")
        lines = text.lstrip("\ufeff").splitlines()[:HEADER_SEARCH_ROWS]
        return file.read_sheet(known(re.split(r'[,;\t|"]', line) for line in lines), Findings())
    sheet = file.read_sheet(BASE_KEYS.offer, Findings())
    if sheet.header_row is None:
        return sheet
    rest = iter(sheet.rows)
    top = [*sheet.above, (sheet.header_row, sheet.header), *islice(rest, HEADER_SEARCH_ROWS)]
    return sheet_from_rows(sheet.label, chain(top, rest), known(row for _, row in top), Findings())


def _is_not_utf8(head: bytes) -> bool:
    return "\ufffd" in head.decode(errors="replace")[:-3]


def as_columns(header: Sequence[str], cells: Sequence[list[str]], vocabulary: Vocabulary) -> list[Column]:
    """Return the columns under these headers, with a number in the title of each that shares its header."""
    totals, seen = Counter(map(column_key, header)), Counter[str]()
    columns: list[Column] = []
    for text, column_cells in zip(map(tidy, header), cells, strict=True):
        seen[key := column_key(text)] += 1
        one_line = " ".join(text.split())
        title = f"{one_line} ({seen[key]})" if key and totals[key] > 1 else one_line or untitled(len(columns))
        match = vocabulary.match(text)
        if (
            vocabulary.system
            and len(header) > _WHOLE_TABLE_COLUMNS
            and (not match or match.certainty == Certainty.PART)
        ):
            match = Match(Certainty.PART, 0, "other")
        columns.append(_with_role_of_its_dates(Column(title, text, column_cells, match)))
    return columns


def _with_role_of_its_dates(column: Column) -> Column:
    """Return the column as one of dates if it holds those under a header such as 'Received', which may be either."""
    role = _DATE_FOR_QUANTITY.get(column.role)
    if column.match and role and not column.holds_numbers and column.holds_dates:
        return replace(column, match=replace(column.match, role=role))
    return column


def stacked(exports: Sequence[Export]) -> Export:
    """Return the rows of several exports as one, under the first one's columns."""
    first, by_title = exports[0], [{column_key(column.title): column for column in part.columns} for part in exports]

    def cells(column: Column) -> list[str]:
        found = [columns.get(column_key(column.title)) for columns in by_title]
        parts = (own.cells if own else [""] * export.size for own, export in zip(found, exports, strict=True))
        return list(chain.from_iterable(parts))

    columns = [replace(column, cells=cells(column)) for column in first.columns]
    return replace(first, columns=columns, is_whole=all(export.is_whole for export in exports))


def joined(
    lines: Export, headers: Export, line_key: Column, header_key: Column, own_headers: Sequence[HeaderFile]
) -> Export:
    """Return the lines that have a header, with its columns under the titles that the setting `join` gives them."""
    positions = {document_key(cell): row for row, cell in enumerate(header_key.cells) if cell}
    rows = [positions.get(document_key(cell)) for cell in line_key.cells]
    matched = lines.where(row is not None for row in rows)
    own = [column.header for column in lines.columns]
    added = [column for column in headers.columns if column is not header_key]
    titles = joined_titles(own, [column.header for column in added], headers.path.name)
    cells = [column.cells for column in matched.columns]
    cells += [[column.cells[row] for row in rows if row is not None] for column in added]
    vocabulary = Vocabulary([*own, *(column.header for column in added)], own_headers)
    columns = as_columns([*own, *titles], cells, vocabulary)
    line_roles: set[Role | None] = {"quantity", "amount", "local_amount", "freight", "discount_amount"}
    for rivals in (("item", "description"), ("unit_price", "other_price")):
        line_roles.update(rivals if lines.having(*rivals) else ())
    for position, column in enumerate(added, start=len(own)):
        columns[position] = replace(columns[position], match=_as_header_field(column.match, line_roles))
    return replace(lines, columns=columns, vocabulary=vocabulary)


def _as_header_field(match: Match | None, line_roles: Collection[Role | None]) -> Match | None:
    """Return what a column of a document's header can mean, which is none of the roles that belong to its lines."""
    return replace(match, role="other") if match and match.role in line_roles else match


def groups_of(*columns: Column) -> dict[tuple[str, ...], list[int]]:
    """Return the rows that have each combination of these columns' cells, without regard to case; none is empty."""
    groups: dict[tuple[str, ...], list[int]] = {}
    keys = [{cell: folded(cell) for cell in column.counts} for column in columns]
    for row, cells in enumerate(zip(*(column.cells for column in columns), strict=True)):
        if all(cells):
            groups.setdefault(tuple(key[cell] for key, cell in zip(keys, cells, strict=True)), []).append(row)
    return groups


def varying_groups(column: Column, *by: Column) -> tuple[int, int]:
    """Return in how many groups of several rows the column has more than one value, and how many such groups exist."""
    groups = [rows for rows in groups_of(*by).values() if len(rows) > 1]
    return sum(len({folded(column.cells[row]) for row in rows} - {""}) > 1 for rows in groups), len(groups)

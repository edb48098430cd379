"""Give a sheet's columns the study's names and apply its row filters, leaving every cell as text."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError, closest, did_you_mean
from supplymix.schemas.inputs import MIN_QUANTITY, PRICE
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, counted, folded, listed, quoted, tidy
from supplymix.tasks.ingest.findings import Findings, Place
from supplymix.tasks.ingest.parsing.header_units import units_in_header
from supplymix.tasks.ingest.readers.sheet import Sheet, positions_of, unknown_column_message

log = logging.getLogger(__name__)

_BATCH_ROWS = 2_000
_SAMPLE_CELLS = 200
_LOG_EVERY_ROWS = 250_000

# By table and column, the settings that do without a column which is missing.
_JOIN_ADVICE = " If it is in a file of order headers, add 'join: {file: FILE, key: HEADER}'."
_OTHER_LAYOUTS = {
    ("offers", "supplier"): (
        " If each bidder has a column, add 'wide: {suppliers: [A, B], value: unit_price}'. If each has a file, add "
        "'supplier_from: file'."
    ),
    ("deliveries", "supplier"): _JOIN_ADVICE,
    ("deliveries", "delivery_date"): (
        f"{_JOIN_ADVICE} If there is no date of receipt, add 'order_date: HEADER' or 'undated: true'."
    ),
    ("deliveries", "unit_price"): " Deliveries need no prices if the study has a table of offers.",
}


@dataclass(frozen=True)
class RowFilter:
    """One column of a table's `include`, `exclude` or `negative_if` setting."""

    setting: str
    header: str
    position: int
    values: tuple[str, ...]

    @property
    def reason(self) -> str:
        """Why rows were left out, as it follows their count in a message."""
        return f"by {self.setting} on {self.header}"

    def caught(self, cells: Iterable[str]) -> list[str]:
        """Return those of the cells whose rows are left out or, for `negative_if`, are returns."""
        values = set(map(_filter_key, self.values))
        return [cell for cell in cells if (_filter_key(cell) in values) != (self.setting == "include")]

    def warn_of_unmatched_values(self, cells: Collection[str], label: str, findings: Findings) -> None:
        """Warn of each of the filter's values that none of the column's cells has."""
        known = set(map(_filter_key, cells))
        for value in self.values:
            if value and _filter_key(value) not in known:
                findings.warn(
                    f"{label}: {self.setting} names '{value}', which no row has in {self.header}."
                    f"{did_you_mean(value, cells)}"
                )


def _filter_key(cell: str) -> str:
    """Return the form in which filters compare cells. A status of 4 is often exported as 4.0."""
    return re.sub(r"^(\d+)\.0{1,2}$", r"\1", folded(cell))


class ColumnMap:
    """Which column of a file is which. It raises an InputError if the settings name a column that is not there.

    `titles` are the file's headers by position. `positions` and `headers` go by the study's name for a column,
    which is the one that `columns` maps it to, or else the `column_key` of its header. `key_positions` are those of
    the columns that tell delivery lines apart.
    """

    def __init__(self, label: str, header: list[str], header_row: int | None, table: str, options: TableSource) -> None:
        self.label, self.header_row, self.table = label, header_row, table
        self.titles = [tidy(title) for title in header]
        self._unmapped, self._repeated = _index_titles(self.titles)
        self._faults: list[Fault] = []

        mapped = {name: self._find(title, f"columns.{name}", {}) for name, title in options.columns.items()}
        if options.tiers:
            mapped[MIN_QUANTITY] = self._find(options.tiers, "tiers", mapped)
        if options.order_date:
            mapped["delivery_date"] = self._find(options.order_date, "order_date", mapped)
        ignored = {self._find(title, "ignore", {}) for title in options.ignore}
        self._mapped, self._read = set(mapped), set(mapped)
        self.positions = {
            # A column whose name now stands for another steps aside, as does one that is not to be read.
            f"{name} (unmapped)" if name in mapped or position in ignored else name: position
            for name, position in self._unmapped.items()
            if position not in mapped.values()
        } | mapped
        self.filters = [
            RowFilter(setting, title, self._find(title, setting, mapped), values)
            for setting, entries in (("include", options.include), ("exclude", options.exclude))
            for title, values in entries.items()
        ]
        self.return_marks = [
            RowFilter("negative_if", title, self._find(title, "negative_if", mapped), values)
            for title, values in options.negative_if.items()
        ]
        self.key_positions = [self._find(title, "key", mapped) for title in options.key]
        if self._faults:
            raise InputError(self._faults)
        self.headers = {name: self.titles[position] or str(position + 1) for name, position in self.positions.items()}

    def require(
        self,
        required: Collection[str],
        used: Iterable[str],
        findings: Findings,
        *,
        read: Iterable[str] = (),
        demand_by: Collection[str] = (),
    ) -> bool:
        """Report used columns that come twice, and required ones that are absent. Return whether all are there.

        A column that is required, mapped or `read` under its own name is never suggested for an absent one.
        """
        self._read |= {*required, *read}
        for name in sorted({*required, *used}):
            if self.is_repeated(name):
                example = self._example(name, f"{self.headers[name]} (1)")
                message = f"two columns have this header. Rename or remove one, or map the one to read: {example}."
                findings.fault(self.label, message, self.header_row, self.headers[name])
        absent = [name for name in required if name not in self.positions]
        for name in absent:
            self._report_absent(name, demand_by, findings)
        return not absent

    def is_repeated(self, name: str) -> bool:
        """Tell whether another column has the header of this one, which the settings have not picked out."""
        return self.positions.get(name) in self._repeated and name not in self._mapped

    def _report_absent(self, name: str, demand_by: Collection[str], findings: Findings) -> None:
        mapped_as = [other for other, position in self.positions.items() if position == self._unmapped.get(name)]
        if mapped_as:
            message = f"this column is mapped as {mapped_as[0]}. Map {name} too: {self._example(name, 'HEADER')}."
            findings.fault(self.label, message, self.header_row, self.headers[mapped_as[0]])
            return
        near = closest(name, (header for other, header in self.headers.items() if other not in self._read))
        advice = f"Rename '{near}' if that is it" if near else "Add it, or rename the one that holds it"
        if name in demand_by:
            advice = f"The study has 'demand_by: [{', '.join(demand_by)}]', so each row needs its {name}. {advice}"
        if self.table != "plan":
            advice += f", or map it: {self._example(name, near or 'HEADER')}"
        other_layouts = _OTHER_LAYOUTS.get((self.table, name), "")
        message = (
            f"this column is missing; found {quoted(self.headers.values(), 12) or 'none'}. {advice}.{other_layouts}"
        )
        findings.fault(self.label, message, self.header_row, name)

    def _example(self, name: str, title: str) -> str:
        """Return the setting that maps the column `title` to `name`."""
        return f"tables: {{{self.table}: {{columns: {{{name}: {title}}}}}}}"

    def _find(self, title: str, setting: str, mapped: dict[str, int]) -> int:
        """Return the position of the column that a setting names, or record a fault and return -1."""
        found = positions_of(title, self.titles) or [mapped[key] for key in [column_key(title)] if key in mapped]
        if len(found) == 1:
            return found[0]
        setting = f"tables.{self.table}.{setting}"
        message = unknown_column_message(setting, title, self.titles, is_repeated=bool(found))
        self._faults.append(Fault(self.label, message, self.header_row))
        return -1


def _index_titles(titles: list[str]) -> tuple[dict[str, int], set[int]]:
    """Return each title's position by its `column_key`, and the first positions of the titles that repeat.

    A second `price` is called `price (2)`.
    """
    positions: dict[str, int] = {}
    counts: Counter[str] = Counter()
    for position, title in enumerate(titles):
        if key := column_key(title):
            counts[key] += 1
            positions[key if counts[key] == 1 else f"{key} ({counts[key]})"] = position
    return positions, {positions[key] for key, count in counts.items() if count > 1}


def expected_headers(required: Iterable[str], options: TableSource) -> list[str]:
    """Return the keys of the headers by which a file's header row is recognised: the required and the mapped."""
    titles = [options.columns.get(name, name) for name in dict.fromkeys([*required, *options.columns])]
    if wide := options.wide:
        value = options.columns.get(wide.value, wide.value)
        titles += [title for name in wide.suppliers for title in (f"{name} {value}", f"{value} {name}")]
    return list(map(column_key, titles))


def warn_of_unit_columns(columns: ColumnMap, used: Collection[str], is_divided: bool, findings: Findings) -> None:
    """Warn if an unread column, or the price's header, says how many units a price is for and nothing divides it."""
    is_deliveries = columns.table == "deliveries"
    if PRICE in columns.headers and (count := units_in_header(columns.headers[PRICE])) and not is_divided:
        findings.warn(
            f"{columns.label}: each price in '{columns.headers[PRICE]}' is taken as for one unit. If it is for "
            f"{count:,}, set tables: {{{columns.table}: {{price_per: {count}}}}}.",
            leading=True,
        )
    for name, header in columns.headers.items():
        if name not in used and re.fullmatch(r"price_?(unit|per)|per|preiseinheit|peinh", name):
            remedy = (
                "Map it as price_unit"
                if is_deliveries
                else f"Divide them: formulas: {{unit_price: unit_price / {name}}}"
            )
            findings.warn(f"{columns.label}: '{header}' is not read, so each price is taken as for one unit. {remedy}.")


@dataclass(frozen=True, eq=False)
class RawTable:
    """A table as text under the study's names for its columns, whatever it was read from.

    `cells` is indexed by row number, and an empty cell is ''. The other fields are as in `Sheet`.
    """

    columns: ColumnMap
    cells: pd.DataFrame
    decimal: str | None = None
    assume_decimal_point: bool = False
    typed: bool = False
    locate: Callable[[int, str], Place] | None = None  # by row and column
    is_filtered: bool = False  # whether the settings may leave rows out
    left_out: pd.DataFrame | None = None  # the cells of the rows that filters left out, where those were asked for

    def place(self, row: Any, column: str) -> Place:
        """Return where a cell stands in the user's files, also for a column that they lack."""
        if self.locate:
            return self.locate(int(row), column)
        return Place(self.label, int(row), self.headers.get(column, column))

    @property
    def label(self) -> str:
        """What messages call the table's file."""
        return self.columns.label

    @property
    def headers(self) -> dict[str, str]:
        """The file's own header for each column, by the study's name for it."""
        return self.columns.headers


def raw_table(
    sheet: Sheet, table: str, options: TableSource, findings: Findings, *, keep_left_out: bool = False
) -> RawTable:
    """Name the columns, trim the cells, and drop the rows that are empty or filtered out."""
    columns = ColumnMap(sheet.label, sheet.header, sheet.header_row, table, options)
    body = _read_cells(sheet)
    for position, title in enumerate(columns.titles):
        if not title and position not in columns.positions.values() and (filled := int((body[position] != "").sum())):
            findings.warn(
                f"{sheet.label}: column {position + 1} has no header; its {counted(filled, 'value')} went unread."
            )
    body = _drop_empty_rows(body, columns)
    in_file_order = sorted(columns.positions.items(), key=lambda column: column[1])

    def named(rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: rows[position] for name, position in in_file_order}, index=rows.index, dtype=object)

    cells = named(_apply_filters(body, columns, findings))
    decimal, is_filtered = sheet.decimal or options.decimal, bool(columns.filters)
    raw = RawTable(columns, cells, decimal, sheet.assume_decimal_point, sheet.typed, is_filtered=is_filtered)
    if keep_left_out:
        raw = replace(raw, left_out=named(body.drop(index=cells.index)))

    def locate(row: int, column: str) -> Place:
        if column in columns.positions:
            return sheet.place(row, columns.positions[column])
        return sheet.place(row, 0)._replace(column=column)

    return replace(raw, locate=locate) if sheet.locate else raw


def _read_cells(sheet: Sheet) -> pd.DataFrame:
    """Return the tidied cells by row number and position. Rows come in batches, so that a million fit in memory."""
    rows = iter(sheet.rows)
    row_numbers: list[int] = []
    columns: list[list[str]] = [[] for _ in sheet.header]
    while batch := list(islice(rows, _BATCH_ROWS)):
        batch_numbers, batch_rows = zip(*batch, strict=True)
        row_numbers += batch_numbers
        if not len(row_numbers) % _LOG_EVERY_ROWS:
            log.info("%s: %s rows read", sheet.label, f"{len(row_numbers):,}")
        for column, cells in zip(columns, zip(*batch_rows, strict=True), strict=True):
            column += _tidy_cells(cells, sheet.typed)
    arrays = {position: np.fromiter(column, object, len(column)) for position, column in enumerate(columns)}
    return pd.DataFrame(arrays, index=pd.Index(row_numbers, dtype=int), dtype=object, copy=False)


def _tidy_cells(cells: Sequence[str], typed: bool) -> Iterable[str]:
    """Apply `tidy` to part of a column. Where values repeat much, equal cells become one object, to save memory."""
    if typed and set(map(type, cells)) != {str}:  # a NumericCell equals the same text, but does not mean the same
        return [tidy(cell) if type(cell) is str else cell for cell in cells]
    tidied = list(map(str.strip if "".join(cells).isascii() else tidy, cells))
    if len(set(tidied[:_SAMPLE_CELLS])) > _SAMPLE_CELLS / 2:
        return tidied
    interned = dict(zip(tidied, tidied, strict=True))
    return map(interned.__getitem__, tidied)


def _drop_empty_rows(body: pd.DataFrame, columns: ColumnMap) -> pd.DataFrame:
    """Drop the rows with nothing under any header. Each column is compared only in the rows that are empty so far."""
    empty = np.arange(len(body))
    for position in columns.positions.values():
        empty = empty[body[position].to_numpy()[empty] == ""]
    return body.drop(index=body.index[empty]) if len(empty) else body


def _apply_filters(body: pd.DataFrame, columns: ColumnMap, findings: Findings) -> pd.DataFrame:
    """Return the rows that `include` and `exclude` keep, and say how many each leaves out."""
    kept, counts = body, []
    for row_filter in columns.filters:
        cells = body[row_filter.position].unique().tolist()
        row_filter.warn_of_unmatched_values(cells, columns.label, findings)
        if (dropped := kept[row_filter.position].isin(row_filter.caught(cells))).any():
            counts.append(f"{counted(int(dropped.sum()), 'row')} {row_filter.reason}")
            kept = kept[~dropped]
    if counts and kept.empty:
        message = f"no row is left after leaving out {listed(counts)}. Widen the filter."
        raise InputError([Fault(columns.label, message)])
    if counts:
        findings.warn(f"{columns.label}: left out {listed(counts)}.")
    return kept

"""Which column of a file is which, under the study's mapping, and which of its rows count."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError, closest, did_you_mean
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, counted, folded, listed, quoted, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers.sheet import Sheet


@dataclass(frozen=True)
class Filter:
    """One column of `include` or `exclude`."""

    setting: str
    header: str
    position: int
    values: tuple[str, ...]

    def dropped(self, cells: Iterable[str]) -> list[str]:
        """Those of the cells whose rows are left out."""
        values = set(map(_as_matched, self.values))
        return [cell for cell in cells if (_as_matched(cell) in values) == (self.setting == "exclude")]

    @property
    def reason(self) -> str:
        return f"by {self.setting} on {self.header}"

    def warn_of_strangers(self, cells: Collection[str], label: str, findings: Findings) -> None:
        known = set(map(_as_matched, cells))
        for value in self.values:
            if value and _as_matched(value) not in known:
                findings.warn(
                    f"{label}: {self.setting} names '{value}', which no row has in {self.header}."
                    f"{did_you_mean(value, cells)}"
                )


def _as_matched(cell: str) -> str:
    """A status of 4 is often exported as 4.0."""
    return re.sub(r"^(\d+)\.0{1,2}$", r"\1", folded(cell))


class Columns:
    """`positions` and `headers` are by the study's name for a column: the mapped one, or else its `column_key`."""

    def __init__(self, label: str, header: list[str], header_row: int | None, table: str, where: TableSource) -> None:
        self.label, self.header_row, self.table = label, header_row, table
        self.titles = [tidy(title) for title in header]
        self._own: dict[str, int] = {}
        counts: Counter[str] = Counter()
        for position, title in enumerate(self.titles):
            if key := column_key(title):
                counts[key] += 1
                self._own[key if counts[key] == 1 else f"{key} ({counts[key]})"] = position
        self._repeated = {self._own[key] for key, count in counts.items() if count > 1}

        self._faults: list[Fault] = []
        mapped = {name: self._find(title, f"columns.{name}", {}) for name, title in where.columns.items()}
        self.positions = {
            # A column whose name now stands for another steps aside.
            f"{key} (unmapped)" if key in mapped else key: position
            for key, position in self._own.items()
            if position not in mapped.values()
        } | mapped
        self.filters = [
            Filter(setting, title, self._find(title, setting, mapped), values)
            for setting, entries in (("include", where.include), ("exclude", where.exclude))
            for title, values in entries.items()
        ]
        self.key = [self._find(title, "key", mapped) for title in where.key]
        if self._faults:
            raise InputError(self._faults)
        self.headers = {name: self.titles[position] for name, position in self.positions.items()}

    def require(self, required: Iterable[str], used: Iterable[str], findings: Findings) -> bool:
        """Report used columns that come twice, and required ones that are absent. Returns whether all are there."""
        for name in sorted(it for it in {*required, *used} if self.positions.get(it) in self._repeated):
            message = "two columns have this header. Rename or remove one."
            findings.fault(self.label, message, self.header_row, self.headers[name])
        absent = [name for name in required if name not in self.positions]
        for name in absent:
            if taken := [it for it, position in self.positions.items() if position == self._own.get(name)]:
                message = f"this column is mapped as {taken[0]}. Map {name} too: {self._mapping(name, 'HEADER')}."
                findings.fault(self.label, message, self.header_row, self.headers[taken[0]])
                continue
            near = closest(name, self.headers.values())
            findings.fault(
                self.label,
                f"this column is missing; found {quoted(self.headers.values(), 12) or 'none'}. "
                + (f"Rename '{near}' if that is it" if near else "Add it, or rename the one that holds it")
                + ("." if self.table == "plan" else f", or map it: {self._mapping(name, near or 'HEADER')}."),
                self.header_row,
                name,
            )
        return not absent

    def _mapping(self, name: str, title: str) -> str:
        return f"tables: {{{self.table}: {{columns: {{{name}: {title}}}}}}}"

    def _find(self, title: str, setting: str, mapped: dict[str, int]) -> int:
        position = self._own.get(column_key(title), mapped.get(column_key(title)))
        if position is None:
            titles = list(filter(None, self.titles))
            problem = f"has no such column.{did_you_mean(title, titles) or f' It has {quoted(titles, 12)}.'}"
        elif position in self._repeated:
            problem = "has two columns with this header. Rename or remove one."
        else:
            return position
        message = f"tables.{self.table}.{setting} names '{title}', but the file {problem}"
        self._faults.append(Fault(self.label, message, self.header_row))
        return -1


def headers_sought(required: Iterable[str], where: TableSource) -> list[str]:
    """What the header row of a file is known by."""
    return [column_key(where.columns.get(name, name)) for name in dict.fromkeys([*required, *where.columns])]


def warn_of_units(columns: Columns, used: Collection[str], findings: Findings) -> None:
    """Nothing is converted, so a price for 100, or a line in boxes among lines in pieces, would pass unseen."""
    for name, header in columns.headers.items():
        if name not in used and re.fullmatch(r"price_?(unit|per)|per|preiseinheit|peinh", name):
            remedy = "Map it as price_unit" if columns.table == "deliveries" else "Divide the prices by it"
            findings.warn(f"{columns.label}: '{header}' is not read, so prices count as for one unit. {remedy}.")
        elif columns.table == "deliveries" and re.fullmatch(
            r"uom|(order_|base_)?unit(_of_measure)?|(mengen)?einheit|meins", name
        ):
            findings.warn(f"{columns.label}: '{header}' is not read. Quantities add up only if each item has one unit.")


log = logging.getLogger(__name__)

_BATCH, _SAMPLE, _REPORT_EVERY = 2_000, 200, 250_000


@dataclass(frozen=True, eq=False)
class RawTable:
    """`cells` is indexed by row number; an empty cell is ''. The rest is as in `Sheet`."""

    columns: Columns
    cells: pd.DataFrame
    decimal: str | None = None
    point_is_safe: bool = False
    typed: bool = False

    @property
    def label(self) -> str:
        return self.columns.label

    @property
    def headers(self) -> dict[str, str]:
        return self.columns.headers


def raw_table(sheet: Sheet, table: str, where: TableSource, findings: Findings) -> RawTable:
    """Name the columns, trim the cells, and drop the rows that are empty or filtered out."""
    columns = Columns(sheet.label, sheet.header, sheet.header_row, table, where)
    body = _tidy_cells(sheet)
    for position, title in enumerate(columns.titles):
        if not title and (filled := int((body[position] != "").sum())):
            findings.warn(
                f"{sheet.label}: column {position + 1} has no header; its {counted(filled, 'value')} went unread."
            )
    empty = np.arange(len(body))
    for position in columns.positions.values():
        empty = empty[body[position].to_numpy()[empty] == ""]
    body = _filtered(body.drop(index=body.index[empty]) if len(empty) else body, columns, findings)
    in_order = sorted(columns.positions.items(), key=lambda column: column[1])
    cells = pd.DataFrame({name: body[position] for name, position in in_order}, index=body.index, dtype=object)
    return RawTable(columns, cells, sheet.decimal or where.decimal, sheet.point_is_safe, sheet.typed)


def _tidy_cells(sheet: Sheet) -> pd.DataFrame:
    """A batch of rows at a time, so that a million fit in memory."""
    rows, numbers, columns = iter(sheet.rows), list[int](), [list[str]() for _ in sheet.header]
    while batch := list(islice(rows, _BATCH)):
        numbered, cells = zip(*batch, strict=True)
        numbers += numbered
        if not len(numbers) % _REPORT_EVERY:
            log.info("%s: %s rows read", sheet.label, f"{len(numbers):,}")
        for column, more in zip(columns, zip(*cells, strict=True), strict=True):
            column += _tidied(more, sheet.typed)
    arrays = {n: np.fromiter(column, object, len(column)) for n, column in enumerate(columns)}
    return pd.DataFrame(arrays, index=pd.Index(numbers, dtype=int), dtype=object, copy=False)


def _tidied(cells: Sequence[str], typed: bool) -> Iterable[str]:
    if typed and set(map(type, cells)) != {str}:  # a Figure equals the same text, but does not mean the same
        return [tidy(it) if type(it) is str else it for it in cells]
    tidied = list(map(str.strip if "".join(cells).isascii() else tidy, cells))
    if len(set(tidied[:_SAMPLE])) > _SAMPLE / 2:
        return tidied
    same = dict(zip(tidied, tidied, strict=True))
    return map(same.__getitem__, tidied)  # equal cells become one object


def _filtered(body: pd.DataFrame, columns: Columns, findings: Findings) -> pd.DataFrame:
    kept, counts = body, []
    for it in columns.filters:
        cells = body[it.position].unique().tolist()
        it.warn_of_strangers(cells, columns.label, findings)
        if (dropped := kept[it.position].isin(it.dropped(cells))).any():
            counts.append(f"{counted(int(dropped.sum()), 'row')} {it.reason}")
            kept = kept[~dropped]
    if counts and kept.empty:
        raise InputError([Fault(columns.label, f"no row is left: {listed(counts)}. Widen the filter.")])
    if counts:
        findings.warn(f"{columns.label}: left out {listed(counts)}.")
    return kept

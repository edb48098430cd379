"""A table as text cells under the study's names for its columns, whatever it was read from."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import counted, listed, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.raw_table import Columns
from supplymix.tasks.ingest.readers.sheet import Sheet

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

"""A table as text cells under the study's names for its columns, whatever it was read from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.names import tidy
from supplymix.schemas.sources import TableSource
from supplymix.schemas.wording import counted, listed
from supplymix.tasks.ingest.columns import Columns
from supplymix.tasks.ingest.files.sheet import Sheet
from supplymix.tasks.ingest.findings import Findings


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
    rows = list(sheet.rows)
    body = pd.DataFrame(
        {n: np.array([_tidied(cells[n]) for _, cells in rows], dtype=object) for n in range(len(sheet.header))},
        index=pd.Index([number for number, _ in rows], dtype=int),
        dtype=object,
    )
    for position, title in enumerate(columns.titles):
        if not title and (filled := int((body[position] != "").sum())):
            findings.warn(
                f"{sheet.label}: column {position + 1} has no header; its {counted(filled, 'value')} went unread."
            )
    body = _filtered(body[(body[list(set(columns.positions.values()))] != "").any(axis=1)], columns, findings)
    in_order = sorted(columns.positions.items(), key=lambda column: column[1])
    cells = pd.DataFrame({name: body[position] for name, position in in_order}, index=body.index, dtype=object)
    return RawTable(columns, cells, sheet.decimal or where.decimal, sheet.point_is_safe, sheet.typed)


def _tidied(cell: str) -> str:
    return tidy(cell) if type(cell) is str else cell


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

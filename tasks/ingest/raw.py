"""A table as text cells, whatever it was read from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.schemas.names import column_key, tidy
from supplymix.schemas.wording import counted
from supplymix.tasks.ingest.findings import Findings


@dataclass(frozen=True, eq=False)
class RawTable:
    """`cells` is indexed by row number and named by `column_key`; an empty cell is ''."""

    label: str
    cells: pd.DataFrame
    headers: dict[str, str]
    repeated: frozenset[str]
    header_row: int | None
    decimal: str | None
    point_is_safe: bool


def raw_table(
    label: str,
    header: Sequence[str],
    body: pd.DataFrame,
    findings: Findings,
    *,
    header_row: int | None,
    decimal: str | None,
    point_is_safe: bool,
) -> RawTable:
    """Name the columns of `body`, trim its cells and drop its empty rows."""
    counts: Counter[str] = Counter()
    headers, columns = {}, {}
    for position, title in enumerate(header):
        cells = [tidy(cell) for cell in body.iloc[:, position].tolist()]
        key = column_key(title)
        if not key:
            if filled := sum(map(bool, cells)):
                findings.warn(
                    f"{label}: column {position + 1} has no header; its {counted(filled, 'value')} went unread."
                )
            continue
        counts[key] += 1
        key = key if counts[key] == 1 else f"{key} ({counts[key]})"
        headers[key], columns[key] = tidy(title), np.array(cells, dtype=object)
    table = pd.DataFrame(columns, index=body.index, dtype=object)
    repeated = frozenset(key for key, count in counts.items() if count > 1)
    return RawTable(label, table[(table != "").any(axis=1)], headers, repeated, header_row, decimal, point_is_safe)

"""Reads a caller's data frame into cells, so that it meets the same checks as a file."""

from collections.abc import Collection

import pandas as pd

from supplymix.schemas.names import column_key
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.raw import RawTable, raw_table


def read_frame(frame: pd.DataFrame, label: str, required: Collection[str], findings: Findings) -> RawTable:
    """Rows count from 1, by position. A required column may be in the index."""
    in_index = [name for name in frame.index.names if column_key(str(name)) in required]
    if in_index and not set(in_index) & set(frame.columns):
        frame = frame.reset_index(level=in_index)
    body = frame.astype(object).map(_cell).set_axis(pd.RangeIndex(1, len(frame) + 1))
    header = [str(name) for name in frame.columns]
    return raw_table(label, header, body, findings, header_row=None, decimal=".", point_is_safe=True)


def _cell(value: object) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    # An id column with one gap holds floats: 7.0 is the name 7.
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)

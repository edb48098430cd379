"""Reads a caller's data frame into cells, so that it meets the same checks as a file."""

from collections.abc import Collection

import pandas as pd

from supplymix.schemas.text import column_key
from supplymix.tasks.ingest.readers.sheet import Sheet


def read_frame(frame: pd.DataFrame, label: str, required: Collection[str]) -> Sheet:
    """Rows count from 1, by position. A required column may be in the index."""
    in_index = [name for name in frame.index.names if column_key(str(name)) in required]
    if in_index and not set(in_index) & set(frame.columns):
        frame = frame.reset_index(level=in_index)
    cells = (list(map(_cell, row)) for row in frame.astype(object).itertuples(index=False, name=None))
    rows = (row for row in enumerate(cells, start=1) if any(row[1]))
    return Sheet(label, [str(name) for name in frame.columns], None, rows, decimal=".")


def _cell(value: object) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    # An id column with one gap holds floats: 7.0 is the name 7.
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)

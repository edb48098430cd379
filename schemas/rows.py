"""Match and group a table's rows by their cells."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from supplymix.schemas.numeric import Indices
from supplymix.schemas.text import folded


def is_among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Return which rows equal one of the others. Both tables have the same columns, in the same order."""
    return np.asarray(pd.MultiIndex.from_frame(rows).isin(pd.MultiIndex.from_frame(others)))


def number_groups(columns: "dict[str, pd.Series[str]]", keys: Collection[str], row_count: int) -> Indices:
    """Number each row's combination of cells in the columns. Only the cells of `keys` are told apart by case."""
    if not columns:
        return np.zeros(row_count, dtype=np.intp)
    compared = {
        name: cells if name in keys else cells.map({cell: folded(cell) for cell in cells.unique()})
        for name, cells in columns.items()
    }
    return np.asarray(pd.DataFrame(compared).groupby(list(compared)).ngroup(), dtype=np.intp)

"""Look up, for each offer, the columns that rules and scenarios group and filter by."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from supplymix.schemas.keys import DEMAND_ROW, ITEM, SUPPLIER
from supplymix.schemas.rules import SOURCING
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.lines import demand_cells

Tables = Mapping[str, pd.DataFrame]


def item_columns(tables: Tables) -> frozenset[str]:
    """Return the columns that describe an item. Grouping or filtering by one also narrows the demand that counts.

    They are the demand's columns, and `sourcing` unless the offers or suppliers have a column of that name.
    """
    elsewhere = {column for name in ("offers", "suppliers") if name in tables for column in tables[name].columns}
    return frozenset({*tables["demand"].columns, *({SOURCING} - elsewhere)} - {SUPPLIER})


def attributes(offers: pd.DataFrame, tables: Tables, columns: Iterable[str]) -> pd.DataFrame:
    """Return the columns as text, with a row for each of `offers`, which are rows of the offers table.

    A column that describes the item comes from the demand. Any other is the offer's own cell or, where that is
    empty, its supplier's. An empty cell is ''.
    """
    describing_items = item_columns(tables)
    found = {}
    for column in columns:
        candidates = [_as_text(cells) for cells in _candidates(offers, tables, column, column in describing_items)]
        found[column] = candidates[0].where(candidates[0] != "", candidates[-1])
    return pd.DataFrame(found, index=offers.index)


def matching(cells: "pd.Series[str]", values: Sequence[str]) -> "pd.Series[bool]":
    """Return which cells equal one of the values, without regard to case or spacing."""
    wanted = set(map(folded, values))
    return cells.isin([cell for cell in cells.unique() if folded(cell) in wanted])


def _candidates(offers: pd.DataFrame, tables: Tables, column: str, describes_item: bool) -> list[pd.Series]:
    """Return the column's cells for each offer from the one or two tables that have it, the offers' own first."""
    candidates = []
    if column in offers and (column == ITEM or not describes_item):
        candidates.append(offers[column])
    if describes_item and column != ITEM and column in tables["demand"]:
        candidates.append(demand_cells(offers, tables["demand"], column))
    elif not describes_item and column != SUPPLIER and column in tables.get("suppliers", ()):
        candidates.append(
            offers[SUPPLIER].map(tables["suppliers"].drop_duplicates(SUPPLIER).set_index(SUPPLIER)[column])
        )
    return candidates or [_sourcing(offers)]  # the one column that no table holds


def _sourcing(offers: pd.DataFrame) -> "pd.Series[str]":
    if DEMAND_ROW in offers:
        has_rivals = offers.groupby(DEMAND_ROW)[SUPPLIER].transform("nunique") > 1
    else:
        has_rivals = offers[ITEM].duplicated(keep=False)
    return has_rivals.map({True: "multiple", False: "single"})


def _as_text(cells: pd.Series) -> "pd.Series[str]":
    texts = {cell: f"{cell:.15g}" if isinstance(cell, float) else cell for cell in cells.dropna().unique().tolist()}
    return cells.astype(object).map(texts).astype(object).fillna("").astype("str")

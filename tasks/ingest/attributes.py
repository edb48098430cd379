"""The columns that rules group and filter by, as text beside each offer."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from supplymix.schemas.rules import SOURCING
from supplymix.schemas.text import folded

Tables = Mapping[str, pd.DataFrame]


def item_columns(tables: Tables) -> frozenset[str]:
    """Those that narrow the demand in view."""
    elsewhere = {column for name in ("offers", "suppliers") if name in tables for column in tables[name].columns}
    return frozenset({*tables["demand"].columns, *({SOURCING} - elsewhere)} - {"supplier"})


def attributes(offers: pd.DataFrame, tables: Tables, columns: Iterable[str]) -> pd.DataFrame:
    """`offers` are rows of the offers table. A column is the item's, or else the offer's and then its supplier's."""
    found, of_item = {}, item_columns(tables)
    for column in columns:
        cells = []
        if column in offers and (column == "item" or column not in of_item):
            cells.append(offers[column])
        for table, key in (("demand", "item"),) if column in of_item else (("suppliers", "supplier"),):
            if column != key and table in tables and column in tables[table]:
                cells.append(offers[key].map(tables[table].drop_duplicates(key).set_index(key)[column]))
        if not cells:
            cells.append(offers["item"].duplicated(keep=False).map({True: "multiple", False: "single"}))
        texts = [_as_text(it) for it in cells]
        found[column] = texts[0].where(texts[0] != "", texts[-1])
    return pd.DataFrame(found, index=offers.index)


def _as_text(cells: pd.Series) -> "pd.Series[str]":
    texts = {it: f"{it:.15g}" if isinstance(it, float) else it for it in cells.dropna().unique().tolist()}
    return cells.astype(object).map(texts).fillna("").astype("str")


def matching(cells: "pd.Series[str]", values: Sequence[str]) -> "pd.Series[bool]":
    wanted = set(map(folded, values))
    return cells.isin([cell for cell in cells.unique() if folded(cell) in wanted])

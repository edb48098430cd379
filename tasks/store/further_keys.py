"""Packs a study's further key columns into the one JSON column `keys` of the store's tables, and unpacks them.

Studies differ in those columns, and their names are the user's, so none of them becomes a column of the store.
"""

import json

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas.keys import ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.tables import further_keys, typed

KEYS_COLUMN = "keys"


def keys_as_json(cells: pd.DataFrame) -> "pd.Categorical[str]":
    """Return each row of key cells as a JSON object, with null for an empty label."""
    codes, distinct = pd.MultiIndex.from_frame(cells).factorize()
    objects = ({name: cell or None for name, cell in zip(cells.columns, row, strict=True)} for row in distinct)
    return pd.Categorical.from_codes(codes, pd.Index([json.dumps(one, ensure_ascii=False) for one in objects]))


def pack_keys(table: pd.DataFrame, schema: pa.DataFrameSchema) -> pd.DataFrame:
    """Return a table of this schema with its further keys, if it has any, in the column `keys`."""
    if not (extra := further_keys(table, schema)):
        return table
    rest = table.drop(columns=extra)
    return rest.assign(**{KEYS_COLUMN: keys_as_json(table[extra])}) if len(table) else rest


def keys_from_json(packed: pd.Series, names: list[str]) -> pd.DataFrame:
    """Return the cells of a column `keys`, with "" for an empty label. With no rows, the columns are `names`."""
    codes, distinct = packed.factorize()
    cells = pd.DataFrame([json.loads(text) for text in distinct], columns=None if len(packed) else names, dtype="str")
    return cells.fillna("").take(codes).set_axis(packed.index) if len(distinct) else cells.reindex(packed.index)


def unpack_keys(rows: pd.DataFrame, schema: pa.DataFrameSchema, keys: KeyColumns) -> pd.DataFrame:
    """Return stored rows as a table of this schema, with their further keys as columns."""
    if not keys.extra:
        return typed(rows, schema)
    cells = keys_from_json(rows[KEYS_COLUMN], keys.extra if SUPPLIER in schema.columns else list(keys.demand_by))
    return typed(rows.drop(columns=cells.columns, errors="ignore").join(cells), schema, list(cells.columns))


def in_key_order(table: pd.DataFrame, keys: KeyColumns) -> pd.DataFrame:
    """Sort rows that the store has ordered by item and supplier by the further keys too."""
    order = [column for column in keys.offer_order if column in table]
    return table if set(order) <= {ITEM, SUPPLIER} else table.sort_values(order, ignore_index=True)

"""Turn offers into possible order lines: one for each offer and each row of demand that it serves.

Formulas, measures, rules and the model all work on lines, so none of them needs to know that an offer may serve several
rows. A study whose only keys are the supplier and the item has its lines already.
"""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import CURRENT_PART, DELIVERED_BY_ROW, PAID
from supplymix.schemas.keys import DEMAND_ROW, ITEM, OFFER_NUMBER, OFFERED_FOR, KeyColumns


def as_lines(keys: KeyColumns, written: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the tables with the offers and their price breaks as lines. Tables that have lines are left as they are.

    Each line keeps the index label of the row that it comes from, so labels may repeat. An offer that serves no row
    has no line. Every key column is filled, and OFFER_NUMBER and DEMAND_ROW are added.
    """
    tables = dict(written)
    if not keys.extra or OFFER_NUMBER in tables["offers"]:
        return tables
    demand = tables["demand"] = _numbered(tables["demand"], DEMAND_ROW)
    offers = _numbered(with_keys(tables["offers"], keys), OFFER_NUMBER)
    lines = _serve(offers, demand.dropna(subset=keys.demand).drop_duplicates(keys.demand), keys)
    if DELIVERED_BY_ROW in lines:
        lines = _with_own_deliveries(lines, keys)
    if not (keys.demand_by and lines.duplicated(keys.offer).any()):
        lines = lines.drop(columns=_SCOPE)
    line_keys = keys.of_lines([OFFERED_FOR] if _SCOPE in lines else [])
    tables["offers"] = lines = lines.rename(columns={_SCOPE: OFFERED_FOR}).sort_values(line_keys.offer_order)
    if "price_breaks" in tables:
        numbers = offers.drop_duplicates(keys.offer)[[*keys.offer, OFFER_NUMBER]]
        breaks = joined(with_keys(tables["price_breaks"], keys), numbers, keys.offer)
        served = lines[[OFFER_NUMBER, *line_keys.extra]]
        breaks = joined(breaks.drop(columns=line_keys.extra, errors="ignore"), served, [OFFER_NUMBER])
        tables["price_breaks"] = breaks.drop(columns=OFFER_NUMBER)
    return tables


def demand_cells(offers: pd.DataFrame, demand: pd.DataFrame, column: str) -> pd.Series:
    """Return, for each offer or line, the cell in a column of the row of demand that it serves."""
    key = DEMAND_ROW if DEMAND_ROW in offers else ITEM
    return offers[key].map(demand.drop_duplicates(key).set_index(key)[column])


_SCOPE, _LABEL = "scope of the offer", "label of the row"


def _numbered(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return rows.assign(**{column: np.arange(len(rows), dtype=float)})


def with_keys(rows: pd.DataFrame, keys: KeyColumns) -> pd.DataFrame:
    """Return the rows with "" in each of the study's own key columns that is absent or empty."""
    return rows.assign(**rows.reindex(columns=keys.extra).astype("str").fillna(""))


def joined(rows: pd.DataFrame, others: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """Return the inner join under the index labels of `rows`, which `DataFrame.join` loses if either has no rows."""
    return rows.reset_index(names=_LABEL).merge(others, on=on).set_index(_LABEL).rename_axis(index=None)


def _with_own_deliveries(lines: pd.DataFrame, keys: KeyColumns) -> pd.DataFrame:
    """Return the lines with CURRENT_PART and their own row's price paid, in place of DELIVERED_BY_ROW."""
    key = [OFFER_NUMBER, *keys.demand_by]
    told = lines.drop_duplicates(OFFER_NUMBER).set_index(OFFER_NUMBER)[DELIVERED_BY_ROW].dropna()
    entries = [(number, *entry) for number, text in told.items() for entry in json.loads(text)]
    rows = pd.DataFrame(entries, columns=[*key, CURRENT_PART, PAID]).set_index(key).astype(float)
    rows[CURRENT_PART] /= rows[CURRENT_PART].groupby(OFFER_NUMBER).transform("sum")
    own = rows.reindex(pd.MultiIndex.from_frame(lines[key])).set_axis(lines.index)
    lines = lines.assign(**{CURRENT_PART: own[CURRENT_PART].fillna(0).where(lines[DELIVERED_BY_ROW].notna())})
    if PAID in lines:
        lines[PAID] = np.where(own[PAID].isna(), lines[PAID], own[PAID])
    return lines.drop(columns=DELIVERED_BY_ROW)


def _serve(offers: pd.DataFrame, demand: pd.DataFrame, keys: KeyColumns) -> pd.DataFrame:
    """Join each offer to the rows of demand that agree with it in the key cells that it fills."""
    is_open = (offers[list(keys.demand_by)] == "").to_numpy()
    patterns = is_open @ 2 ** np.arange(len(keys.demand_by))
    parts: list[pd.DataFrame] = []
    for pattern in np.unique(patterns).tolist() or [0]:
        left_open = [column for bit, column in enumerate(keys.demand_by) if int(pattern) >> bit & 1]
        stated = [column for column in keys.demand if column not in left_open]
        part = joined(offers[patterns == pattern].drop(columns=left_open), demand[[*keys.demand, DEMAND_ROW]], stated)
        parts.append(part.assign(**{_SCOPE: ", ".join(f"any {column}" for column in left_open)}))
    return pd.concat(parts).astype(dict.fromkeys([*keys.offer, _SCOPE], "str"))

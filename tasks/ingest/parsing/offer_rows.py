"""Decide which rows make an offer or a demand: leave out "no bid", merge repeated rows, and turn tiers into breaks."""

import math
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from supplymix.schemas.inputs import (
    CURRENCY,
    MIN_ORDER,
    MIN_QUANTITY,
    PRICE,
    ColumnUse,
    currency_column,
    filled_key,
    table_key,
)
from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import counted, folded
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.numbers import read_number
from supplymix.tasks.ingest.parsing.raw_table import RawTable


def drop_no_bids(
    raw: RawTable, options: TableSource, price: str, is_one_of_several: bool, findings: Findings
) -> RawTable:
    """Return the offers without the rows whose cell in the column `price` means that nothing is offered."""
    lists_every_item = bool(options.wide or options.supplier_from or is_one_of_several)
    column = options.wide.value if options.wide and options.wide.value in raw.headers else price
    if options.no_bid:
        raw.columns.require([column], (), findings)
    if column not in raw.headers or not (options.no_bid or lists_every_item):
        return raw
    words = set(map(folded, options.no_bid)) | ({""} if lists_every_item else set())
    numbers = {value for word in words for value in read_number(word).values.values()}
    cells = raw.cells[column]
    no_bids = [
        cell
        for cell in cells.unique()
        if folded(cell) in words or (numbers and numbers & {*read_number(cell).values.values()})
    ]
    if count := int((is_no_bid := cells.isin(no_bids)).sum()):
        findings.warn(f"{raw.label}: left out {counted(count, 'price' if options.wide else 'row')} with no bid.")
    return replace(raw, cells=raw.cells[~is_no_bid], is_filtered=True)


def merge_repeated_rows(
    raw: RawTable,
    rows: pd.DataFrame,
    options: TableSource,
    must_agree: Collection[str],
    use: ColumnUse,
    findings: Findings,
) -> pd.DataFrame:
    """Return one row for each key, as `duplicates` says. Rows with an empty key stay, to be reported."""
    names, noun = filled_key(raw.columns.table, use.keys), "row" if use.keys.demand_by else "item"
    keys = table_key(raw.columns.table, use.keys, rows.columns) + ([MIN_QUANTITY] if options.tiers else [])
    repeated = rows[rows.duplicated(keys, keep=False) & rows[names].notna().all(axis=1)]
    if repeated.empty:
        return rows
    if options.duplicates == "sum":
        # An empty or negative quantity stays on its own row, where it is reported.
        repeated = repeated[repeated["quantity"] >= 0]
        kept = _shared_cells(raw, repeated.drop(columns="quantity"), keys, must_agree, findings)
        kept["quantity"] = repeated.groupby(keys)["quantity"].transform(math.fsum)
        done = f"added up {counted(len(repeated), 'row')} into {counted(len(kept), noun)}"
    elif options.duplicates == "same":
        kept = _shared_cells(raw, repeated, keys, must_agree, findings)
        done = f"took {counted(len(repeated), 'row')} to repeat the quantities of {counted(len(kept), noun)}"
    else:
        if options.duplicates == "lowest" and raw.columns.require([PRICE], (), findings):
            _refuse_unlike_prices(raw, repeated, keys, use.price_inputs, findings)
            repeated = repeated.sort_values(PRICE, ascending=False, na_position="first", kind="stable")
        kept = repeated.drop_duplicates(keys, keep="last")
        which = "lowest price" if options.duplicates == "lowest" else "last row"
        done = f"left out {counted(len(repeated) - len(kept), 'row')} of repeated offers, and kept the {which}"
    findings.warn(f"{raw.label}: {done}.")
    return pd.concat([rows.drop(index=repeated.index), kept]).sort_index()


def _refuse_unlike_prices(
    raw: RawTable, repeated: pd.DataFrame, keys: list[str], price_inputs: Collection[str], findings: Findings
) -> None:
    """Report an offer that is repeated in two currencies, or with other inputs to the formula for its price.

    Its lowest figure then need not be its lowest price.
    """
    terms = [
        name for name in (CURRENCY, currency_column(PRICE), *sorted({*price_inputs} - {PRICE})) if name in repeated
    ]
    cells = repeated[terms].astype(object).fillna("")
    _shared_cells(raw, repeated[keys].join(cells), keys, terms, findings)


def split_tiers(
    raw: RawTable, rows: pd.DataFrame, use: ColumnUse, must_agree: Collection[str], findings: Findings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the offers, each at its first tier's price and with that tier as a minimum order, and the other tiers."""
    keys = [column for column in use.keys.offer if column in rows]
    tiers = rows.dropna(subset=BASE_KEYS.offer).sort_values(MIN_QUANTITY, kind="stable")
    price = [column for column in (PRICE, currency_column(PRICE)) if column in tiers]
    offers = _shared_cells(raw, tiers.drop(columns=[MIN_QUANTITY, *price]), keys, must_agree, findings)
    offers[price] = tiers[price].loc[offers.index]
    least = tiers[MIN_QUANTITY][offers.index].where(lambda quantity: quantity > 1)
    if least.notna().any():
        offers[MIN_ORDER] = pd.concat([least, offers.get(MIN_ORDER, least)], axis="columns").max(axis="columns")
    further = tiers.drop(index=offers.index)[[*keys, MIN_QUANTITY, *price]]
    return offers.sort_index(), further.sort_index()


def _shared_cells(
    raw: RawTable, rows: pd.DataFrame, keys: list[str], must_agree: Collection[str], findings: Findings
) -> pd.DataFrame:
    """Return the first row of each key, with each column's one value among that key's rows.

    Where a column has two values it is left empty, and that is a fault if it is one of `must_agree`.
    """
    merged, groups = rows.drop_duplicates(keys).copy(), rows.groupby(keys, dropna=False, sort=False).ngroup()
    for column in [column for column in rows.columns if column not in keys]:
        filled = rows[column].dropna()
        first_rows = filled.index.to_series().groupby(groups[filled.index]).transform("first")
        differs = filled[filled != filled[first_rows].to_numpy()].index
        for row in differs if column in must_agree else ():
            place, first = raw.place(row, column), first_rows[row]
            message = (
                f"found {raw.cells[column][row] or 'nothing'}, but {raw.place(first, column).seen_from(place)} has "
                f"{raw.cells[column][first] or 'nothing'}. These rows are read as one, so give them the same value."
            )
            findings.fault_at(place, message)
        values = filled.groupby(groups[filled.index]).first().drop(index=groups[differs].unique().tolist())
        merged[column] = groups[merged.index].map(values).astype(rows[column].dtype)
    return merged

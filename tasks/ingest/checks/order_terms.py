"""Checks the terms on which offers can be ordered: packs and price breaks."""

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import MIN_ORDER, PACK, PRICE
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.text import counted, listed
from supplymix.tasks.ingest.checks.consistency import distinct, respell
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.yaml_file import Document

_PAIR = ["supplier", "item"]


def check_order_terms(study: Study, document: Document, tables: dict[str, Table], findings: Findings) -> None:
    offers = tables["offers"]
    if PACK in offers.rows and study.quantities == "whole":
        for row in offers.rows.index[offers.rows[PACK] % 1 > 0]:
            message = f"found {offers.cell(row, PACK)}, but orders are whole units. Set 'quantities: continuous'."
            offers.fault(findings, row, PACK, message)
    if not (breaks := tables.get("price_breaks")) or breaks.rows.empty:
        return
    for name, criterion in study.criteria.items():
        if criterion.ratio and criterion.ratio[1] in (PRICE, SPEND):
            message = "divides by a price, which the price breaks make vary. Put the price first, and turn the goal."
            document.fault(findings, ("criteria", name, "ratio"), message)
    if _match_offers(breaks, offers, findings):
        _list_prices(breaks, tables, study, findings)


def _match_offers(breaks: Table, offers: Table, findings: Findings) -> bool:
    """A discount that went to nobody because of a slip in a name would move the award unseen."""
    known = {column: distinct(offers.rows[column]) for column in _PAIR}
    for column in _PAIR:
        respell(breaks, column, known[column], offers.label, findings)
    rows = breaks.rows.dropna(subset=_PAIR)
    strays = rows[~pd.MultiIndex.from_frame(rows[_PAIR]).isin(pd.MultiIndex.from_frame(offers.rows[_PAIR]))]
    if offers.derived or offers.raw.columns.filters:  # then offers come and go, while the price list stays
        if len(strays):
            pairs = listed((strays["supplier"] + " for " + strays["item"]).unique(), 3)
            findings.warn(f"{breaks.label}: left out {counted(len(strays), 'row')} that match no offer: {pairs}.")
        return True
    for row, supplier, item in zip(strays.index, strays["supplier"], strays["item"], strict=True):
        column, name = ("item", item) if supplier in known["supplier"] else ("supplier", supplier)
        hint = "" if name in known[column] else did_you_mean(name, known[column])
        message = f"'{supplier}' has no offer for '{item}' in {offers.label}.{hint} Add it, or remove this row."
        breaks.fault(findings, row, column, message)
    return strays.empty


def _list_prices(breaks: Table, tables: dict[str, Table], study: Study, findings: Findings) -> None:
    """An offer with no price takes that of its first tier, if no order can fall below that tier."""
    offers, suppliers = tables["offers"], tables.get("suppliers")
    rows = offers.rows.reindex(columns=[*_PAIR, PRICE, MIN_ORDER]).astype({PRICE: float, MIN_ORDER: float})
    if suppliers and PRICE in suppliers.rows:
        shared = suppliers.rows.drop_duplicates("supplier").set_index("supplier")[PRICE]
        rows[PRICE] = rows[PRICE].fillna(rows["supplier"].map(shared))
    tiers = breaks.rows.dropna(subset=[*_PAIR, "min_quantity", PRICE]).sort_values("min_quantity")
    first = rows.join(tiers.drop_duplicates(_PAIR).set_index(_PAIR), on=_PAIR, suffixes=("", "_first"), how="inner")
    unpriced = first[first[PRICE].isna()]
    least = unpriced[MIN_ORDER].fillna(0) * (study.price_breaks == "all-units")
    covered = unpriced["min_quantity"] <= least.clip(lower=1)
    if len(unpriced):
        offers.rows[PRICE] = offers.rows.get(PRICE, pd.Series(index=rows.index, dtype=float))
        offers.rows.loc[unpriced.index, PRICE] = unpriced[f"{PRICE}_first"]
    for row, start in unpriced["min_quantity"][~covered].items():
        message = f"no price is known below the first break, at {start:g}. Give the offer one, or a tier from 0."
        offers.fault(findings, row, PRICE, message)

    tiers = tiers.join(first.set_index(_PAIR)[PRICE].rename("listed").groupby(_PAIR).first(), on=_PAIR)
    rising = tiers[tiers[PRICE] > tiers.groupby(_PAIR)[PRICE].shift().fillna(tiers["listed"])]
    if len(rising):
        findings.warn(f"{breaks.label}: the price rises with the quantity in row {listed(sorted(rising.index))}.")

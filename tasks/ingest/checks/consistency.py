"""Checks that the tables of a study agree with one another."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import KEYS, MIN_ORDER, MONEY, PACK, PRICE
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.text import counted, folded, listed, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.yaml_file import Document


def check_relations(tables: dict[str, Table], findings: Findings) -> None:
    if not (offers := tables.get("offers")):
        return
    if demand := tables.get("demand"):
        respell(offers, "item", distinct(demand.rows["item"]), demand.label, findings)
        unwanted = offers.rows["item"][~offers.rows["item"].isin(demand.rows["item"])].dropna()
        if len(unwanted):
            problem = "have no deliveries, and so no demand" if demand.derived else f"{demand.label} does not list"
            findings.warn(
                f"{offers.label}: left out {counted(len(unwanted), 'offer')} for items that {problem}: "
                f"{quoted(sorted(set(unwanted)))}."
            )
    if suppliers := tables.get("suppliers"):
        offering = distinct(offers.rows["supplier"])
        respell(suppliers, "supplier", offering, offers.label, findings)
        respell(offers, "supplier", distinct(suppliers.rows["supplier"]), suppliers.label, findings)
        if idle := sorted(distinct(suppliers.rows["supplier"]) - offering):
            findings.warn(f"{suppliers.label} lists {quoted(idle)}, with no offer in {offers.label}.")


def distinct(names: "pd.Series[str]") -> set[str]:
    return {it for it in set(np.asarray(names).tolist()) if isinstance(it, str)}


def respell(table: Table, column: str, names: Collection[str], source: str, findings: Findings) -> None:
    """Give a name the spelling it has in `names`, where just one differs from it only in case or spacing."""
    written = table.rows[column]
    unknown = sorted(distinct(written) - set(names))
    candidates: dict[str, list[str]] = {}
    for name in names if unknown else ():
        candidates.setdefault(folded(name), []).append(name)
    changes = {name: found[0] for name in unknown if len(found := candidates.get(folded(name), [])) == 1}
    if not changes:
        return
    table.rows[column] = written.replace(changes)
    findings.warn(f"{table.label}: read {listed(f'{a!r} as {b!r}' for a, b in changes.items())}, as in {source}.")
    keys = table.rows[list(KEYS[table.name])]
    for row in keys.index[keys.duplicated(keep=False) & written.isin(changes)]:
        message = f"duplicate: another row has '{written[row]}' as '{changes[written[row]]}'. Keep one row."
        table.fault(findings, row, column, message)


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


_DOLLARS = {"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD"}
_CODES = {sign: {code} for sign, code in _DOLLARS.items()} | {
    "$": {*_DOLLARS.values(), "MXN", "ARS", "CLP", "COP", "TWD", "BRL"},
    "R$": {"BRL"},
    "€": {"EUR"},
    "£": {"GBP", "EGP"},
    "¥": {"JPY", "CNY", "RMB"},
    "₹": {"INR"},
    "RS": {"INR", "PKR", "LKR", "NPR"},
    "₩": {"KRW"},
    "₺": {"TRY"},
    "₽": {"RUB"},
    "ZŁ": {"PLN"},
    "KČ": {"CZK"},
    "KR": {"SEK", "NOK", "DKK", "ISK"},
}


@dataclass(frozen=True)
class Mark:
    """Where a currency first shows in a column: as a sign on its amounts, or as a cell of `currency`."""

    currency: str
    table: str
    file: str
    row: Any
    header: str
    column: str


def marks_in(table: Table) -> Iterator[Mark]:
    found = [(column, *table.currency_signs[column]) for column in MONEY if column in table.currency_signs]
    if table.name in ("offers", "suppliers", "price_breaks") and "currency" in table.rows:
        found += [("currency", row, it) for row, it in table.rows["currency"].dropna().drop_duplicates().items()]
    for column, row, mark in found:
        yield Mark(mark, table.name, table.label, row, table.raw.headers[column], column)


def check_currency(declared: str | None, marks: list[Mark], findings: Findings) -> None:
    """The marks and the study's own label must agree. A label such as 'euros' is let be."""
    first = ("study.yaml", declared) if declared and (len(declared) <= 3) else None
    for it in marks:
        first = first or (f"{it.file}, row {it.row}, column {it.header}", it.currency)
        if not _codes(it.currency) & _codes(first[1]):
            setting = f", or keep to one with tables: {{{it.table}: {{include: {{{it.header}: [{first[1]}]}}}}}}"
            message = (
                f"found {it.currency}, but {first[0]} has {first[1]}. Nothing is converted: put all in one currency"
                f"{setting * (it.column == 'currency')}."
            )
            findings.fault(it.file, message, it.row, it.header)


def _codes(mark: str) -> set[str]:
    mark = mark.upper().rstrip(".")
    return _CODES.get(mark, {mark})

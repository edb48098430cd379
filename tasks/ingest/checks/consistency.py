"""Check that a study's tables agree with one another: in their names, their order terms and their currency."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.formulas import parse_formula, readers_of
from supplymix.schemas.inputs import MIN_ORDER, MONEY, PACK, PRICE, currency_column
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.rows import is_among
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.text import counted, folded, is_total_word, listed, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.lines import with_keys
from supplymix.tasks.ingest.parsing.labels import loose_label_form
from supplymix.tasks.ingest.parsing.typed_table import Table, totals_row_message
from supplymix.tasks.ingest.readers.yaml_file import Document

# Names


def check_names(tables: dict[str, Table], findings: Findings) -> None:
    """Match the offers' items to the demand and their suppliers to the suppliers table, and report the rest."""
    if not (offers := tables.get("offers")):
        return
    if demand := tables.get("demand"):
        _match_demand(offers, demand, findings)
        _report_unoffered_totals(offers, demand, findings)
    if suppliers := tables.get("suppliers"):
        offering = distinct_names(offers.rows[SUPPLIER])
        match_spelling(suppliers, SUPPLIER, offering, offers.label, findings)
        match_spelling(offers, SUPPLIER, distinct_names(suppliers.rows[SUPPLIER]), suppliers.label, findings)
        if idle := sorted(distinct_names(suppliers.rows[SUPPLIER]) - offering):
            findings.warn(f"{suppliers.label} lists {quoted(idle)}, with no offer in {offers.label}.")


def distinct_names(names: "pd.Series[str]") -> set[str]:
    """Return the distinct names in a column, without its empty cells."""
    return {name for name in set(np.asarray(names).tolist()) if isinstance(name, str)}


def match_spelling(table: Table, column: str, names: Collection[str], source: str, findings: Findings) -> None:
    """Give each name in the column its spelling in `names`, where just one differs from it only in case or spacing.

    This changes `table.rows`. `source` is the file that `names` come from.
    """
    written = table.rows[column]
    if not (unknown := sorted(distinct_names(written) - set(names))):
        return
    form: Callable[[str], str] = loose_label_form if column in table.keys.extra else folded
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(form(name), []).append(name)
    changes = {name: found[0] for name in unknown if len(found := spellings.get(form(name), [])) == 1}
    if not changes:
        return
    table.rows[column] = written.replace(changes)
    read_as = listed(f"{old!r} as {new!r}" for old, new in changes.items())
    findings.warn(f"{table.label}: read {read_as}, as in {source}.")
    keys = table.rows[table.key]
    for row in keys.index[keys.duplicated(keep=False) & written.isin(changes)]:
        message = f"duplicate: another row has '{written[row]}' as '{changes[written[row]]}'. Keep one row."
        table.fault(findings, row, column, message)


def describe_offers(rows: pd.DataFrame) -> "pd.Series[str]":
    """Return each row's offer as messages name it, such as 'Aspen for Disc'."""
    return rows[SUPPLIER] + " for " + rows[ITEM]


def has_offer(rows: pd.DataFrame, offers: pd.DataFrame, further: Sequence[str] = ()) -> np.ndarray:
    """Return which of the rows have the supplier and item of one of the offers, and its cells in `further` too."""
    keys = [*BASE_KEYS.offer, *further]
    return is_among(rows[keys], offers[keys])


def _match_demand(offers: Table, demand: Table, findings: Findings) -> None:
    match_spelling(offers, ITEM, distinct_names(demand.rows[ITEM]), demand.label, findings)
    unwanted = offers.rows[ITEM][~offers.rows[ITEM].isin(demand.rows[ITEM])].dropna()
    if len(unwanted):
        reason = "have no deliveries, and so no demand" if demand.derived else f"{demand.label} does not list"
        findings.warn(
            f"{offers.label}: left out {counted(len(unwanted), 'offer')} for items that {reason}: "
            f"{quoted(sorted(set(unwanted)))}."
        )


def _report_unoffered_totals(offers: Table, demand: Table, findings: Findings) -> None:
    """Report an item called 'Total' that nobody offers, which would otherwise make the study infeasible.

    A totals row that adds up is refused as its table is read. This finds one that is out of date, or below one row.
    """
    items = demand.rows[ITEM]
    unoffered = items[~items.isin(offers.rows[ITEM]) & (demand.rows["quantity"] > 0)].dropna()
    for row, item in unoffered.items():
        if is_total_word(item):
            demand.fault(findings, row, ITEM, totals_row_message(item, "demand", demand.raw.headers[ITEM]))


# Packs and price breaks


def check_pack_sizes(study: Study, offers: Table, findings: Findings) -> None:
    """Report the packs that are not whole, in a study of whole units."""
    if PACK in offers.rows and study.quantities == "whole":
        for row in offers.rows.index[offers.rows[PACK] % 1 > 0]:
            message = (
                f"found {offers.cell(row, PACK) or offers.rows[PACK][row]}, but orders are whole units. "
                "Write a whole number, or set 'quantities: continuous'."
            )
            offers.fault(findings, row, PACK, message)


def check_price_breaks(study: Study, document: Document, tables: dict[str, Table], findings: Findings) -> bool:
    """Match the price breaks to the offers, and give an offer with no price that of its first tier.

    Return whether there are breaks, all of which belong to an offer.
    """
    breaks = tables.get("price_breaks")
    cause = "price breaks" if breaks and len(breaks.rows) else "discounts" if study.discounts else None
    for name, criterion in study.criteria.items() if cause else ():
        if criterion.ratio and criterion.ratio[1] in (PRICE, SPEND, *readers_of(PRICE, study.formulas)):
            message = (
                f"divides by a price, which the {cause} make vary. Swap the two columns, and change the goal "
                "from min to max or from max to min."
            )
            document.fault(findings, ("criteria", name, "ratio"), message)
    if not breaks or breaks.rows.empty or not _match_breaks(breaks, tables["offers"], findings):
        return False
    if PRICE not in study.formulas or PRICE in parse_formula(study.formulas[PRICE]).columns:
        _fill_prices_from_first_tier(tables["offers"], _tiers(tables, study.key_columns)[1], study, findings)
    return True


def _tiers(tables: dict[str, Table], key_columns: KeyColumns) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the price breaks in order of quantity, and the offers that have any, each with its first."""
    keys = key_columns.offer
    tiers = (
        with_keys(tables["price_breaks"].rows, key_columns)
        .dropna(subset=[*keys, "min_quantity", PRICE])
        .sort_values("min_quantity")
    )
    first_tiers = tiers.drop_duplicates(keys).set_index(keys)
    return tiers, _list_prices(tables, key_columns).join(first_tiers, on=keys, suffixes=("", "_first"), how="inner")


def _match_breaks(breaks: Table, offers: Table, findings: Findings) -> bool:
    """Report the price breaks that belong to no offer, and return whether they are free of such faults.

    A discount that went to nobody because of a misspelt name would move the award unseen.
    """
    known = {column: distinct_names(offers.rows[column]) for column in BASE_KEYS.offer}
    for column, names in known.items():
        match_spelling(breaks, column, names, offers.label, findings)
    is_exact = _match_further_keys(breaks, offers, findings)
    rows = breaks.rows.dropna(subset=BASE_KEYS.offer)
    unmatched = rows[~has_offer(rows, offers.rows)]
    if offers.derived or offers.raw.is_filtered:  # then offers come and go, while the price list stays
        if len(unmatched):
            examples = listed(describe_offers(unmatched).unique(), 3)
            findings.warn(f"{breaks.label}: left out {counted(len(unmatched), 'row')} that match no offer: {examples}.")
        return is_exact
    for row, supplier, item in zip(unmatched.index, unmatched[SUPPLIER], unmatched[ITEM], strict=True):
        column, name = (ITEM, item) if supplier in known[SUPPLIER] else (SUPPLIER, supplier)
        hint = "" if name in known[column] else did_you_mean(name, known[column])
        message = f"'{supplier}' has no offer for '{item}' in {offers.label}.{hint} Add it, or remove this row."
        breaks.fault(findings, row, column, message)
    return is_exact and unmatched.empty


def _match_further_keys(breaks: Table, offers: Table, findings: Findings) -> bool:
    """Report the breaks of a supplier and item whose site or labels are no offer's. Return whether there are none."""
    if not (further := (keys := breaks.keys).extra):
        return True
    offered = with_keys(offers.rows, keys)[keys.offer]
    for column in (column for column in further if column in breaks.rows):
        match_labels(breaks, column, offered, offers.label, findings)
    rows = with_keys(breaks.rows.dropna(subset=BASE_KEYS.offer), keys)
    unmatched = rows[has_offer(rows, offered) & ~has_offer(rows, offered, further)]
    earlier_faults, left_out = len(findings.faults), 0
    for row, cells, column, others in first_differences(unmatched, offered, further):
        offer, header = f"'{cells[SUPPLIER]}' for '{cells[ITEM]}'", offers.raw.headers.get(column, column)
        has = f"the offers of {offer} have" if len(others) > 1 else f"the offer of {offer} has"
        if column not in breaks.rows:
            message = (
                f"{has} the {header} {quoted(others)}, but this table has no such column. A break "
                f"belongs to one offer, so add the column {column}."
            )
        elif not cells[column]:
            message = f"is empty, but {has} {quoted(others)}. Write a row for each offer with this break."
        elif not others:
            message = (
                f"found '{cells[column]}', but the offer of {offer} has no {header}. A break belongs to the offer "
                "with the same cells and holds for its total, so leave this one empty."
            )
        elif offers.raw.is_filtered:
            left_out += 1
            continue
        else:
            message = (
                f"found '{cells[column]}', but {offers.label} has no such offer of {offer}, only {quoted(others)}."
                f"{did_you_mean(cells[column], others)} Add the offer, or remove this row."
            )
        breaks.fault(findings, row, column, message)
    if left_out:
        findings.warn(
            f"{breaks.label}: left out {counted(left_out, 'row')} whose {' or '.join(further)} is no offer's."
        )
    return len(findings.faults) == earlier_faults


def match_labels(table: Table, column: str, offers: pd.DataFrame, source: str, findings: Findings) -> None:
    """Spell a further key's cells as the same supplier's offers do, as `match_spelling` does for names."""

    def forms(rows: pd.DataFrame) -> pd.DataFrame:
        pairs = rows[[SUPPLIER, column]].dropna().drop_duplicates()
        return pairs.assign(**{"label form": pairs[column].map(loose_label_form).astype("str")})

    by = [SUPPLIER, "label form"]
    known = forms(offers).drop_duplicates(by, keep=False).rename(columns={column: "known label"})
    found = forms(table.rows).merge(known, on=by)
    if len(changes := found[found[column] != found["known label"]]):
        new = table.rows.join(changes.set_index([SUPPLIER, column])["known label"], on=[SUPPLIER, column])
        table.rows[column] = new["known label"].fillna(new[column])
        pairs = dict.fromkeys(zip(changes[column], changes["known label"], strict=True))
        findings.warn(f"{table.label}: read {listed(f'{old!r} as {new!r}' for old, new in pairs)}, as in {source}.")
        for row in table.rows.index[table.rows.duplicated(table.key, keep=False) & new["known label"].notna()]:
            message = f"duplicate: another row has '{new[column][row]}' as '{new['known label'][row]}'. Keep one row."
            table.fault(findings, row, column, message)


def first_differences(
    rows: pd.DataFrame, offers: pd.DataFrame, further: Sequence[str]
) -> Iterator[tuple[Any, dict[Any, Any], str, list[str]]]:
    """Yield each row, its cells, the first of `further` in which it fits no offer, and what the offers have there.

    Each row must have the supplier and item of some offer, and all the cells of none. If some offers have all the cells
    that it fills, the column is the first that it leaves empty and they do not.
    """
    by_offer: dict[tuple[str, str], list[dict[Any, Any]]] = {}
    for offer in offers[has_offer(offers, rows)].to_dict("records"):
        by_offer.setdefault((offer[SUPPLIER], offer[ITEM]), []).append(offer)
    for row, cells in zip(rows.index, rows.to_dict("records"), strict=True):
        fitting = by_offer[cells[SUPPLIER], cells[ITEM]]
        alike = [offer for offer in fitting if all(cells[column] in ("", offer[column]) for column in further)]
        if empty := next((column for column in further for offer in alike if offer[column] != cells[column]), None):
            yield row, cells, empty, sorted({offer[empty] for offer in alike} - {""})
            continue
        for column in further:
            if not (closer := [offer for offer in fitting if offer[column] == cells[column]]):
                yield row, cells, column, sorted({offer[column] for offer in fitting} - {""})
                break
            fitting = closer


def _list_prices(tables: dict[str, Table], keys: KeyColumns) -> pd.DataFrame:
    """Return each offer's keys, minimum order and price before any break: its own, or else its supplier's."""
    rows = (
        with_keys(tables["offers"].rows, keys)
        .reindex(columns=[*keys.offer, PRICE, MIN_ORDER])
        .astype({PRICE: float, MIN_ORDER: float})
    )
    if (suppliers := tables.get("suppliers")) and PRICE in suppliers.rows:
        supplier_prices = suppliers.rows.drop_duplicates(SUPPLIER).set_index(SUPPLIER)[PRICE]
        rows[PRICE] = rows[PRICE].fillna(rows[SUPPLIER].map(supplier_prices))
    return rows


def _fill_prices_from_first_tier(offers: Table, tiered_offers: pd.DataFrame, study: Study, findings: Findings) -> None:
    """Give an offer with no price that of its first tier. That is a fault if a unit can be bought below the tier."""
    unpriced = tiered_offers[tiered_offers[PRICE].isna()]
    if unpriced.empty:
        return
    offers.rows[PRICE] = offers.rows.get(PRICE, pd.Series(index=offers.rows.index, dtype=float))
    offers.rows.loc[unpriced.index, PRICE] = unpriced[f"{PRICE}_first"]
    if (currency := currency_column(PRICE)) in unpriced:
        offers.rows[currency] = offers.rows.get(currency, pd.Series(index=offers.rows.index, dtype="str"))
        offers.rows.loc[unpriced.index, currency] = unpriced[currency]
    # Under incremental breaks even a large order pays the price from below the first tier on its first units.
    first_priced_unit = unpriced[MIN_ORDER].fillna(0).clip(lower=1) if study.price_breaks == "all-units" else 1
    for row, start in unpriced["min_quantity"][unpriced["min_quantity"] > first_priced_unit].items():
        message = f"no price is known below the first break, at {start:g}. Give the offer one, or a tier from 0."
        offers.fault(findings, row, PRICE, message)


def warn_of_rising_prices(study: Study, tables: dict[str, Table], findings: Findings) -> None:
    """Warn of each tier that is dearer than the one before it, or than the list price."""
    breaks, key_columns = tables["price_breaks"], study.key_columns.of_lines(tables["offers"].rows.columns)
    keys, (tiers, tiered_offers) = key_columns.offer, _tiers(tables, key_columns)
    list_prices = tiered_offers.set_index(keys)[PRICE].rename("listed").groupby(keys).first()
    tiers = tiers.join(list_prices, on=keys)
    rising = tiers[tiers[PRICE] > tiers.groupby(keys)[PRICE].shift().fillna(tiers["listed"])]
    if len(rising):
        places = [breaks.raw.place(row, PRICE) for row in sorted(breaks.once_each(rising).index)]
        for file in dict.fromkeys(place.file for place in places):
            rows = listed(place.row for place in places if place.file == file)
            findings.warn(f"{file}: the price rises with the quantity in row {rows}.")


# Currency

_DOLLARS = {"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD"}
_CODES_BY_SIGN = {sign: {code} for sign, code in _DOLLARS.items()} | {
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
class CurrencyMention:
    """Where a currency first shows in a column: as a sign on its amounts, or as a cell of `currency`."""

    currency: str
    table: str
    file: str
    row: Any
    header: str
    column: str


def currency_mentions(table: Table, formula_inputs: Collection[str]) -> Iterator[CurrencyMention]:
    """Yield the first mention of each currency in each of the table's columns."""
    columns = dict.fromkeys([*MONEY, *sorted(formula_inputs)])
    found = [sign for column in columns for sign in table.currency_signs if sign[0] == column]
    if table.name in ("offers", "suppliers", "price_breaks") and "currency" in table.rows:
        found += [("currency", row, cell) for row, cell in table.rows["currency"].dropna().drop_duplicates().items()]
    for column, row, currency in found:
        yield CurrencyMention(currency, table.name, *table.raw.place(row, column), column)


def check_currency(declared: str | None, mentions: list[CurrencyMention], findings: Findings) -> None:
    """Report each currency that differs from the study's own, or else from the first that is mentioned.

    Prices are added up and compared as plain numbers, so all must be in one. A label such as 'euros' is not compared.
    """
    if not mentions:
        return
    if declared and len(declared) <= 3:
        place, expected = "study.yaml", declared
    else:
        first = mentions[0]
        place, expected = f"{first.file}, row {first.row}, column {first.header}", first.currency
    for mention in mentions:
        if not possible_codes(mention.currency) & possible_codes(expected):
            remedy = "give exchange_rates in study.yaml, or put all in one currency"
            if mention.column == "currency":
                include = f"{{include: {{{mention.header}: [{expected}]}}}}"
                remedy += f", or keep to one with tables: {{{mention.table}: {include}}}"
            message = f"found {mention.currency}, but {place} has {expected}. Nothing is converted: {remedy}."
            findings.fault(mention.file, message, mention.row, mention.header)


def possible_codes(currency: str) -> set[str]:
    """Return the ISO codes that a sign or a code may stand for."""
    currency = currency.upper().rstrip(".")
    return _CODES_BY_SIGN.get(currency, {currency})

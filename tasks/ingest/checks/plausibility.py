"""Warn of what reads without a fault, but would change the award unseen if it is not what was meant.

That is a column that looks important and is not read, a price of 0, a goal that looks reversed, a figure far from
those of the item's other offers, and one supplier under two spellings.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from supplymix.schemas.errors import closest
from supplymix.schemas.inputs import (
    CAPACITY,
    FIXED,
    MIN_ORDER,
    MONEY,
    OWN_NUMBERS,
    PACK,
    PRICE,
    SUPPLIER_FIXED,
    TOTAL_CAPACITY,
    TRANSPORT,
    UNITS,
    ColumnUse,
)
from supplymix.schemas.keys import DEMAND_ROW, ITEM, SUPPLIER
from supplymix.schemas.numeric import Indices, Mask, Vector, round_significant
from supplymix.schemas.sources import TableSource
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.text import counted, figure, listed, quoted
from supplymix.tasks.ingest.checks.consistency import describe_offers
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.header_units import currencies_in
from supplymix.tasks.ingest.parsing.raw_table import warn_of_unit_columns
from supplymix.tasks.ingest.parsing.repeated_keys import suggests
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.sheet import NumericCell
from supplymix.tasks.ingest.row_marks import is_settled, telling_role, warn_of_unheeded_cells
from supplymix.tasks.ingest.vocabulary import Vocabulary

# Patterns for the other headers that people give the main columns, and the order terms.
_COLUMN_SYNONYMS = {
    PRICE: r"price|unit_cost",
    TRANSPORT: r"transport|freight|shipping|carriage|delivery_cost",
    CAPACITY: r"capacity|max(imum)?_?(order|qty|quantity)",
}
_ORDER_TERM_SYNONYMS = {
    TOTAL_CAPACITY: r"total_?capacity",
    SUPPLIER_FIXED: r"supplier_?fixed|onboarding_?cost",
    MIN_ORDER: r"(^|_)moq($|_)|min(imum)?_?(order|qty|quantity)",
    PACK: r"(pack|lot|batch)_?size",
    FIXED: r"(setup|tooling|fixed)_?cost",
}
_LEGAL_FORMS = re.compile(
    r"\b(ltd|limited|inc|incorporated|llc|llp|plc|corp|corporation|co|company|gmbh|ag|kg|sa|sas|sarl|srl|spa|bv|nv|ab|"
    r"oy|pvt|pty|and|the)\b"
)

# An outlier is this many times the median of its peers, which are the item's other offers.
_OUTLIER_FACTOR = 5
# With fewer rates than this, their overall median says too little.
_MIN_RATES_FOR_MEDIAN = 6
_MAX_NAMED = 5


def warn_of_likely_mistakes(study: Study | None, tables: dict[str, Table], use: ColumnUse, findings: Findings) -> None:
    """Warn of unread columns, points in quantities and reversed goals. `study` is None if it has faults."""
    rule_columns, criteria = (set(study.attribute_columns), study.criteria) if study else (set(), {})
    for name in ("offers", "suppliers"):
        if table := tables.get(name):
            unread = sorted(
                set(use.unread_in(name, [column for column in table.raw.headers if column in table.rows]))
                - rule_columns
            )
            options = (study.tables.get(name) if study else None) or TableSource()
            unread = [column for column in unread if not is_settled(table.raw.headers[column], options)]
            is_divided = bool(options.price_per or (study and PRICE in study.formulas))
            _warn_of_unread_columns(table, unread, is_divided, findings)
            _warn_of_unread_marks(table, unread, findings)
            if name == "offers" and study and not study.bundles:
                _warn_of_unread_bundles(table, unread, findings)
    if offers := tables.get("offers"):
        if study:
            _warn_of_currencies_in_headers(study, tables, findings)
        _warn_of_free_offers([offers, *filter(None, [tables.get("price_breaks")])], findings)
    for name, table in tables.items():
        mark_is_certain = table.raw.decimal or (table.raw.typed and not table.raw.assume_decimal_point)
        for column in UNITS:
            if not mark_is_certain and column in use.numbers_in(name) and column in table.raw.headers:
                _warn_of_thousands_points(table, column, findings)
    for name, criterion in criteria.items():
        if criterion.goal == "max" and {criterion.value, criterion.share} & {SPEND, PRICE, TRANSPORT}:
            findings.warn(f"'{name}' has the goal max, so it favours the dearest offers. Did you mean min?")


def similar_column(column: str, others: list[str]) -> str | None:
    """Return the one of `others` that is probably `column` under another name."""
    pattern = _COLUMN_SYNONYMS.get(column)
    synonyms = (other for other in others if pattern and re.search(pattern, other))
    return closest(column, others, 0.8) or next(synonyms, None)


def _warn_of_unread_bundles(offers: Table, unread: list[str], findings: Findings) -> None:
    """Warn of each unread column that looks like bundles: empty in some rows, and alike in several of one supplier."""
    for column in unread:
        if not suggests(column, "bundles") or re.search(r"type|kind|unit|weight|quantity|count|cost|date", column):
            continue
        rows = offers.once_each(offers.rows[[SUPPLIER, column]])
        named = rows[rows[column].astype("str").fillna("").map(lambda cell: any(map(str.isalnum, cell))).astype(bool)]
        if len(named) < len(rows) and len(shared := named[named.duplicated()]):
            header, (supplier, name) = offers.raw.headers[column], shared.iloc[0]
            findings.warn(
                f"{offers.label}: '{header}' is not read, so the rows of '{supplier}' with '{name}' can each win "
                f"alone. If they win together or not at all, write 'bundles: {column}' in study.yaml. If not, list "
                "the column under tables.offers.ignore.",
                leading=True,
            )


def _warn_of_unread_columns(table: Table, unread: list[str], is_divided: bool, findings: Findings) -> None:
    """Warn of each unread column of the offers or suppliers whose header suggests that it should count."""
    headers = table.raw.headers
    for column in unread:
        if meant := next((term for term, pattern in _ORDER_TERM_SYNONYMS.items() if re.search(pattern, column)), None):
            home = "offers" if meant in OWN_NUMBERS["offers"] else "suppliers"
            findings.warn(
                f"{table.label}: the award does not heed '{headers[column]}'. "
                f"If it should, make it the column {meant} of the {home}."
            )
    if table.name == "offers":
        for column in _COLUMN_SYNONYMS:
            if column not in table.rows and (near := similar_column(column, unread)):
                findings.warn(
                    f"{table.label} has no {column} column, and '{headers[near]}' is not read. "
                    f"If it holds the {column}, rename it."
                )
        warn_of_unit_columns(table.raw.columns, set(headers) - set(unread), is_divided, findings)
    elif CAPACITY in unread:
        findings.warn(
            f"{table.label}: its capacity column limits nothing. Call it total_capacity, or move it to the offers."
        )


def _warn_of_unread_marks(table: Table, unread: list[str], findings: Findings) -> None:
    """Warn of unread columns whose cells say that a row does not stand, or that a discount is due."""
    vocabulary = Vocabulary(table.raw.headers.values()) if unread else None
    for column in unread:
        assert vocabulary
        title, counts = (
            table.raw.headers[column],
            table.once_each(table.rows)[column].fillna("").value_counts().to_dict(),
        )
        cells = {str(cell): count for cell, count in counts.items()}
        if role := telling_role(title, cells, vocabulary):
            warn_of_unheeded_cells(table.label, table.name, title, role, cells, vocabulary, findings)


def _warn_of_currencies_in_headers(study: Study, tables: dict[str, Table], findings: Findings) -> None:
    """Warn if the headers of the offers' money, or the bidders' headings, name a currency that nothing converts."""
    offers, wide = tables["offers"], study.tables.get("offers", TableSource()).wide
    if any("currency" in table.raw.headers for table in (offers, tables.get("suppliers")) if table):
        return
    headers = [
        *(offers.raw.headers[name] for name in MONEY if name in offers.raw.headers),
        *(wide.suppliers if wide else ()),
    ]
    named = currencies_in([*headers, study.currency or ""])
    if len(named) > 1 and PRICE not in study.formulas:
        findings.warn(
            f"{offers.label}: {quoted(header for header in headers if currencies_in([header]))} is taken as it stands, "
            f"though the study has {listed(named)}. To convert, give the suppliers a currency column and set "
            "exchange_rates.",
            leading=True,
        )


def _warn_of_free_offers(tables: list[Table], findings: Findings) -> None:
    """Warn, before all else, of a price of 0 among real prices. It often means "no bid", and wins all that it can."""
    priced = [table for table in tables if PRICE in table.rows]
    if not any((table.rows[PRICE] > 0).any() for table in priced):
        return
    for table in priced:
        if len(free := table.once_each(table.rows[table.rows[PRICE] == 0]).dropna(subset=[SUPPLIER, ITEM])):
            offers = listed(describe_offers(free), 3)
            findings.warn(
                f"{table.raw.place(free.index[0], PRICE)}: {PRICE} is 0 in {counted(len(free), 'offer')} ({offers}), "
                "which is taken as free. If 0 means no bid, set tables: {offers: {no_bid: [0]}}.",
                leading=True,
            )


def _warn_of_thousands_points(table: Table, column: str, findings: Findings) -> None:
    """Warn if every point in a column of quantities could mark thousands. 5.000 is read as 5, but may mean 5,000."""
    written = table.raw.cells[column].tolist()
    if "." not in "".join(written) or (table.raw.typed and any(isinstance(cell, NumericCell) for cell in written)):
        return
    cells = table.raw.cells[column][table.rows.index].astype("str")
    with_point = cells[cells.str.contains(".", regex=False)]
    if len(with_point) and with_point.str.fullmatch(r"[1-9]\d{0,2}\.\d{3}").all():
        row = with_point.index[0]
        if (value := table.rows[column][row]) < 1000:
            findings.warn(
                f"{table.raw.place(row, column)}: {column} '{with_point[row]}' was read as {value:g}. If that point "
                "marks thousands, remove it. If not, say so in study.yaml: "
                f'tables: {{{table.name}: {{decimal: "."}}}}.'
            )


def warn_of_outliers(study: Study, offers: Table, findings: Findings) -> None:
    """Warn of prices and measures that are far from their peers', and of suppliers' names that are nearly alike."""
    rows = offers.rows
    item_codes = pd.factorize(rows[DEMAND_ROW if DEMAND_ROW in rows else ITEM], sort=True)[0]
    if PRICE in rows:
        _warn_of_outliers_in(offers, item_codes, PRICE, None, findings)
    numeric_criteria = [criterion for criterion in study.criteria.values() if criterion.ratio or criterion.value]
    for columns in dict.fromkeys(criterion.columns for criterion in numeric_criteria):
        # Only columns of the file: a rate that was summed from deliveries is no typing mistake, however bad.
        if set(columns) <= set(offers.raw.headers) - {PRICE}:
            _warn_of_outliers_in(offers, item_codes, columns[0], columns[1] if len(columns) > 1 else None, findings)
    if pairs := sorted(set(_similar_names(rows[SUPPLIER].unique().tolist()))):
        names = listed((f"'{one}' and '{other}'" for one, other in pairs), _MAX_NAMED)
        findings.warn(f"{offers.label}: {names} count as separate suppliers. If they are one, spell them alike.")


def _warn_of_outliers_in(
    offers: Table, item_codes: Indices, column: str, divisor: str | None, findings: Findings
) -> None:
    """Name the furthest outliers in a column, or in its ratio to `divisor`, and count the rest."""
    values = (offers.rows[column] / (offers.rows[divisor].replace(0, np.nan) if divisor else 1)).to_numpy()
    positions = np.flatnonzero(values > 0)
    positions = positions[np.lexsort((values[positions], item_codes[positions]))]
    values = values[positions]
    kind: Literal["price", "rate", "other"] = "price" if column == PRICE else "rate" if divisor else "other"
    is_outlier, usual = _find_outliers(values, item_codes[positions], kind)

    outliers = offers.rows[[SUPPLIER, ITEM]].take(positions[is_outlier])
    outliers = outliers.assign(value=values[is_outlier], usual=usual[is_outlier])
    outliers = outliers.assign(distance=np.abs(np.log(values / usual))[is_outlier])
    outliers = offers.once_each(outliers.sort_values("distance", ascending=False))
    furthest = outliers.head(_MAX_NAMED)
    for row, outlier in zip(furthest.index, furthest.to_dict("records"), strict=True):
        cell = offers.cell(row, column)
        place = f"{offers.raw.place(row, column)}: " if cell else ""
        rate = f" of {offers.cell(row, divisor)} {divisor} ({outlier['value']:.3g})" if divisor else ""
        findings.warn(
            f"{place}{column} {cell or figure(outlier['value'])}{rate} of '{outlier[SUPPLIER]}' for '{outlier[ITEM]}' "
            f"is far from the {figure(round_significant(outlier['usual'], 3))} of its peers. Check it."
        )
    if len(outliers) > _MAX_NAMED:
        findings.warn(f"{column} is far from its peers in {counted(len(outliers) - _MAX_NAMED, 'more offer')}.")


def _find_outliers(values: Vector, items: Indices, kind: Literal["price", "rate", "other"]) -> tuple[Mask, Vector]:
    """Return which values are outliers, and the usual value beside each. They come sorted by item, then by size.

    A price may be too high or too low. Anything else can only be too high, and must also be twice its highest peer.
    Rates compare across items, so a rate must be far from the median of all too, which can stand in for peers.
    """
    offer_counts = np.bincount(items)
    item_start, peer_count = (np.cumsum(offer_counts) - offer_counts)[items], offer_counts[items] - 1
    rank = np.arange(len(values)) - item_start

    def nth_peer(nth: Indices) -> Vector:
        return np.asarray(values[np.clip(item_start + nth + (nth >= rank), 0, len(values) - 1)])

    # Of two middle peers the nearer counts, so that one outlier does not make the others look like outliers too.
    median_peer = np.clip(values, nth_peer((peer_count - 1) // 2), nth_peer(peer_count // 2))
    usual = np.where(peer_count > 0, median_peer, values)
    too_high = values >= _OUTLIER_FACTOR * usual
    if kind == "price":
        return too_high | ((values * _OUTLIER_FACTOR <= usual) & (peer_count > 1)), usual
    too_high &= values >= 2 * nth_peer(peer_count - 1)
    if kind == "rate" and len(values) >= _MIN_RATES_FOR_MEDIAN:
        overall = np.median(values)
        is_outlier = (values >= _OUTLIER_FACTOR * overall) & ((peer_count == 0) | too_high)
        return is_outlier, np.where(peer_count > 0, usual, overall)
    return too_high & (peer_count > 1), usual


def _similar_names(names: list[str]) -> Iterator[tuple[str, str]]:
    """Yield pairs of names that are alike but for case, accents, punctuation, a legal form, or one letter."""
    first_with_form: dict[str, str] = {}
    for name in sorted(names):
        if others := {first_with_form.setdefault(form, name) for form in _name_forms(name)} - {name}:
            yield min(others), name


def _name_forms(name: str) -> set[str]:
    """Return the name reduced to its letters and digits, and the same less each inner letter of a long word."""
    decomposed = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(character for character in decomposed if not unicodedata.combining(character))
    words = re.findall(r"\w+", _LEGAL_FORMS.sub(" ", plain.replace(".", ""))) or [plain]
    forms = {"".join(words)}
    for position, word in enumerate(words):
        if 5 <= len(word) <= 30 and word.isalpha():
            before, after = "".join(words[:position]), "".join(words[position + 1 :])
            # The first letter and the last stay: VendorA and VendorB are two.
            forms |= {before + word[:letter] + word[letter + 1 :] + after for letter in range(1, len(word) - 1)}
    return forms

"""What goes into each supplier's bid sheet, and the settings that read the sheets back.

A sheet leaves the company. So it is built from a list of the columns that may go, and only from its supplier's rows.
"""

import glob
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, product
from pathlib import Path

import numpy as np
import pandas as pd

from supplymix.schemas.formulas import written_inputs
from supplymix.schemas.inputs import (
    CAPACITY,
    CURRENCY,
    CURRENT,
    FROM_HISTORY,
    MIN_QUANTITY,
    MONEY,
    OFFERS_TABLE,
    PAID,
    PAID_IN,
    PAID_RATE,
    PRICE,
    TRANSPORT,
    as_delivered,
    currency_column,
)
from supplymix.schemas.keys import ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.rows import is_among
from supplymix.schemas.study import Study
from supplymix.schemas.text import counted, listed, quoted
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.ingest.checks.consistency import describe_offers, has_offer, possible_codes
from supplymix.tasks.ingest.lines import with_keys
from supplymix.tasks.report.sheets import fits_in_cell

NEEDED = "quantity_needed"

_KEY = [ITEM, SUPPLIER]
# What a supplier quotes, in the order of the sheet's columns.
_TERMS = [name for name in OFFERS_TABLE.names() if name not in (*_KEY, CURRENT, *FROM_HISTORY)]


@dataclass(frozen=True, eq=False)
class BidSheet:
    """One supplier's rows. It fills in the `inputs` among the columns of `offers`, and only reads the others.

    `needed` names the column of quantities. `demand` has rows only if it has keys that the offers lack.
    """

    supplier: str
    offers: pd.DataFrame
    inputs: list[str]
    breaks: pd.DataFrame
    currency: str | None
    needed: str
    demand: pd.DataFrame
    demand_by: tuple[str, ...]
    alternatives: str | None
    bundles: str | None


class BidRound:
    """The bid sheets of one stored version."""

    def __init__(self, case: StoredCase) -> None:
        self._study, self._tables = case.study, case.inputs.tables
        keys = case.study.key_columns
        self._demand = self._tables["demand"][[*keys.demand, "quantity"]].sort_values(keys.demand)
        # A sheet asks for prices by site only if the offers were by site.
        self._keys = KeyColumns(tuple(name for name in keys.demand_by if name in self._tables["offers"]), keys.labels)
        self._key = [ITEM, *self._keys.extra]
        breaks = self._tables.get("price_breaks", pd.DataFrame(columns=[*_KEY, MIN_QUANTITY, PRICE]))
        self._breaks = with_keys(breaks, self._keys)
        # Breaks that were rows of the offers have no table to stay in, so they must be rows of the bid sheets too.
        self._has_tier_rows = case.inputs.files.get("price_breaks") == case.inputs.files["offers"]

    # Which columns go

    @cached_property
    def _named(self) -> list[str]:
        """The written columns that a criterion, a formula, a rule, a charge or a discount reads, from any table."""
        measured = [column for criterion in self._study.criteria.values() for column in criterion.columns]
        named = [column for column in (*measured, *self._study.attribute_columns) if column not in self._study.formulas]
        return [column for column in dict.fromkeys([*self._formula_inputs, *named]) if column not in self._keys.offer]

    @cached_property
    def _formula_inputs(self) -> list[str]:
        """The columns that the formulas read, and those that the study says are money."""
        read = [column for columns in written_inputs(self._study.formulas).values() for column in columns]
        return [*read, *(self._study.money_columns or ())]

    @cached_property
    def _withheld(self) -> set[str]:
        """The price paid, which is also other suppliers', and whatever the deliveries will fill in again."""
        return {PAID, PAID_IN, PAID_RATE, *FROM_HISTORY, CURRENT} if self._study.history else {PAID}

    @cached_property
    def _inputs(self) -> list[str]:
        """The columns that the supplier states: its terms, and the plain figures that criteria or formulas read."""
        criteria = self._study.criteria.values()
        measured = {column for criterion in criteria if not criterion.rating for column in criterion.columns}
        measured.update(self._formula_inputs)
        figures = [column for column in self._named if column in measured - {CURRENT, *FROM_HISTORY}]
        terms = [column for column in _TERMS if column not in self._study.formulas or column in self._formula_inputs]
        return [column for column in dict.fromkeys([*terms, *figures]) if column in self._offers]

    @cached_property
    def _records(self) -> list[str]:
        """The buyer's own figures for an offer, which must travel with it since they are in no other table."""
        columns = dict.fromkeys([*self._named, CURRENT])
        return [name for name in columns if name in self._offers and name not in (*self._inputs, *self._withheld)]

    # Which rows go

    @cached_property
    def _offers(self) -> pd.DataFrame:
        """The offers as their suppliers stated them. One for an item not in demand stays if price breaks name it."""
        offers = with_keys(self._tables["offers"], self._keys)
        offers = offers[offers[ITEM].isin(self._demand[ITEM]) | has_offer(offers, self._breaks)].copy()
        for column in (PRICE, TRANSPORT):  # an estimate draws on the other suppliers' prices, and would give them away
            if as_delivered(column) in offers:
                offers[column] = offers.pop(as_delivered(column)).fillna(offers[column])
        is_unpriced = offers.reindex(columns=[PRICE])[PRICE].isna()
        for column in (PRICE, currency_column(PRICE)):
            if (inherited := self._inherited(offers, column)) is not None:
                offers[column] = (
                    offers[column].mask(is_unpriced, inherited) if column in offers else inherited[is_unpriced]
                )
        if self._study.rates:
            offers[CURRENCY] = self._row_currencies(offers)
            offers = _in_currency(offers, offers[CURRENCY], self._study)
        history = self._study.history
        if history and history.capacity_factor and CAPACITY in offers:  # the buyer's guess, which is made again
            guessed = history.capacity_factor * offers["units_received"]
            offers[CAPACITY] = offers[CAPACITY].mask(np.isclose(offers[CAPACITY], guessed, rtol=1e-13, atol=0))
        is_replaced = PRICE in self._study.formulas and PRICE not in self._formula_inputs
        if PRICE in offers and (is_replaced or offers[PRICE].isna().all()):
            return offers.drop(columns=PRICE)
        return offers

    def _inherited(self, offers: pd.DataFrame, column: str) -> pd.Series | None:
        """Return each offer's cell in the suppliers table, if that has the column."""
        suppliers = self._tables.get("suppliers", pd.DataFrame())
        return offers[SUPPLIER].map(suppliers.set_index(SUPPLIER)[column]) if column in suppliers else None

    def _row_currencies(self, offers: pd.DataFrame) -> "pd.Series[str]":
        """Return each offer's currency: as stated for it or its supplier, else that of its price or another amount."""
        amounts = dict.fromkeys([PRICE, *self._formula_inputs, *MONEY])
        labels = [offers.get(currency_column(column)) for column in amounts]
        currencies = pd.Series(None, offers.index, dtype="str")
        for cells in (offers.get(CURRENCY), self._inherited(offers, CURRENCY), *labels):
            if cells is not None:
                known = {cell: possible_codes(cell) & set(self._study.rates) for cell in cells.dropna().unique()}
                codes = {cell: min(found) for cell, found in known.items() if len(found) == 1}
                currencies = currencies.fillna(cells.map(codes).astype("str"))
        return currencies.fillna(str(self._study.currency))

    @property
    def _has_prices(self) -> bool:
        """Whether an empty price can stand for no bid. If not, every row is an offer, so no other item is listed."""
        return PRICE in self._offers

    @cached_property
    def suppliers(self) -> list[str]:
        """Those who get a workbook, by name: all that the study knows, even with no offer yet."""
        tables = [self._tables.get(name) for name in ("offers", "suppliers")] if self._has_prices else [self._offers]
        return sorted({name for table in tables if table is not None for name in table[SUPPLIER]})

    def sheet(self, supplier: str) -> BidSheet:
        """Return what the supplier's workbook shows."""
        key, needed = self._key, _unused_name(NEEDED, [*self._named, *self._key])
        own = self._offers[self._offers[SUPPLIER] == supplier][[*key, *self._inputs, *self._records]]
        if self._has_prices:
            own = self._with_open_rows(own)
        if CURRENCY in own and len(currencies := own[CURRENCY].dropna().unique()) == 1:
            own.loc[own[PRICE].isna() if self._has_prices else [], CURRENCY] = currencies[0]
        served = own[self._keys.demand].itertuples(index=False, name=None)
        own.insert(len(key), needed, np.array([self._needs.get(cells, 0) for cells in served], dtype=float))
        own.insert(1, SUPPLIER, supplier)
        breaks = self._breaks[self._breaks[SUPPLIER] == supplier].sort_values([*key, MIN_QUANTITY])
        if self._study.rates and len(breaks):
            breaks[CURRENCY] = breaks[key].join(own.set_index(key)[CURRENCY], on=key)[CURRENCY]
            breaks = _in_currency(breaks, breaks[CURRENCY], self._study)
        rows, inputs = own.reset_index(drop=True), self._inputs
        if self._has_tier_rows:
            rows, inputs, breaks = _with_tier_rows(rows, breaks, key), [MIN_QUANTITY, *inputs], breaks[:0]
        shown = [column for column in (*key, MIN_QUANTITY, PRICE, CURRENCY) if column in breaks]
        study = self._study
        demand = self._demand[:0] if self._keys.demand_by == study.demand_by else self._demand
        return BidSheet(
            supplier,
            rows,
            [*self._keys.labels, *inputs],
            breaks[shown],
            self._currency_of(supplier),
            needed,
            demand if self._has_prices else demand[demand[ITEM].isin(rows[ITEM])],
            self._keys.demand_by,
            study.alternatives,
            study.bundles,
        )

    def _with_open_rows(self, own: pd.DataFrame) -> pd.DataFrame:
        """Return a supplier's offers with an empty row for each row of demand for which it has no single offer.

        Offers for items that are not in demand come last.
        """
        key, bundles = self._keys.demand, self._study.bundles
        singles = own[own[bundles] == ""] if bundles else own
        wanted = self._demand[key].drop_duplicates()
        is_open = ~is_among(wanted, singles[key])
        rows = pd.concat([own, with_keys(wanted[is_open], self._keys)], ignore_index=True).sort_values(self._key)
        return rows.sort_values(ITEM, key=lambda items: ~items.isin(wanted[ITEM]), kind="stable")

    @cached_property
    def _needs(self) -> dict[tuple[str, ...], float]:
        """The demand that an offer serves, by its item and its cells of `demand_by`, of which any may be empty."""
        needs: dict[tuple[str, ...], float] = {}
        for item, *cells, quantity in self._demand[[*self._keys.demand, "quantity"]].itertuples(index=False, name=None):
            for served in product([item], *((cell, "") for cell in cells)):
                needs[served] = needs.get(served, 0) + quantity
        return needs

    def _currency_of(self, supplier: str) -> str | None:
        """Return the currency of the supplier's amounts, where a row states none."""
        suppliers = self._tables.get("suppliers", pd.DataFrame())
        if CURRENCY not in suppliers:
            return self._study.currency
        return next(iter(suppliers[CURRENCY][suppliers[SUPPLIER] == supplier].dropna()), self._study.currency)

    # What the buyer is told

    def settings(self, folder: Path, study_folder: Path | None) -> str:
        """Return the lines of study.yaml that read the folder. Its path is a full one unless the study's is near."""
        path = folder.resolve()
        if study_folder and path.is_relative_to(study_folder.parent):
            path = Path(os.path.relpath(path, study_folder))
        pattern = json.dumps(f"{glob.escape(path.as_posix())}/*.xlsx", ensure_ascii=False)
        options = [f"file: {pattern}"]
        if len(self.suppliers) == 1:  # a lone file is otherwise not known for a bidder's, in which no price is no bid
            options.append("supplier_from: {cell: B2}")
        if self._has_tier_rows:
            options.append(f"tiers: {MIN_QUANTITY}")
        lines = ["tables:", f"  offers: {{{', '.join(options)}}}"]
        # A column that was known for money only by the signs in its cells has none in a bid sheet.
        converted = {name for rows in self._tables.values() for name in rows.columns if currency_column(name) in rows}
        own_money = converted - {*MONEY, PAID}
        if own_money & set(self._inputs) - set(self._study.money_columns or ()):
            lines.append(f"money_columns: {json.dumps(sorted(own_money), ensure_ascii=False)}")
        return "\n".join(lines)

    def warnings(self, files: dict[str, Path]) -> Iterator[str]:
        """Yield what the sheets show of the buyer's own figures, and whatever will not read back as it was."""
        offers = self._offers
        if self._records:
            yield (
                f"Each supplier will see your own figures for its offers, which the study needs back: "
                f"{listed(self._records, 20)}. 'supplymix diff' will show if it has changed them."
            )
        shown = {
            *self._keys.offer,
            *self._inputs,
            *self._records,
            *map(currency_column, self._tables["offers"].columns),
        }
        if unused := sorted(set(offers.columns) - shown - self._withheld - {NEEDED, currency_column(PRICE)}):
            yield f"No criterion, formula or rule reads {quoted(unused, 12)}, so the bid sheets do not carry that."
        if self._study.charges or self._study.discounts:
            yield "The bid sheets neither show nor ask for discounts and charges. Change those in the study."
        if PAID in self._named and PAID in offers and not self._study.history:
            yield f"The study reads {PAID}, which no supplier is shown. Add that column when the workbooks are back."
        if not self._has_prices:
            yield f"The offers state no {PRICE}, so each workbook lists only the items that its supplier has offered."
        elif len(unpriced := offers[offers[PRICE].isna()]):
            yield (
                f"{PRICE} is empty in {counted(len(unpriced), 'offer')} ({listed(describe_offers(unpriced), 3)}). "
                "Unless it is filled in, that reads back as no bid."
            )
        if renamed := [f"'{name[:60]}' is in {path.name}" for name, path in files.items() if path.stem != name]:
            yield (
                f"Not every file could have its supplier's name: {listed(renamed)}. Read the names from the supplier "
                "column, as these settings do, and not with 'supplier_from: file'."
            )
        names = pd.unique(np.concatenate([self._demand[self._keys.demand], offers[self._key]], axis=None))
        if cut := [name[:30] + "…" for name in (*files, *names) if not fits_in_cell(name)]:
            yield f"A cell cannot hold the whole of {quoted(cut, 3)}, so that name will not read back. Shorten it."


def _in_currency(rows: pd.DataFrame, currencies: pd.Series, study: Study) -> pd.DataFrame:
    """Return the rows with all the amounts of each in one currency, since a row of a bid sheet names only one."""
    rows, row_rates = rows.copy(), currencies.map(study.rates).astype(float)
    for column in [name for name in rows.columns if name in MONEY or currency_column(name) in rows]:
        # An amount with no currency beside it, such as one from the deliveries, is in the study's.
        own = rows.get(currency_column(column), pd.Series(None, rows.index, dtype="str"))
        factors = own.map(study.rates).astype(float).fillna(1) / row_rates
        rows.loc[factors != 1, column] = round_all_significant((rows[column] * factors)[factors != 1], 15)
    return rows


def _with_tier_rows(offers: pd.DataFrame, breaks: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """Return a sheet's rows with a row for each price break below its offer's. Other terms are stated only once."""
    leading = len(key) + 2  # the key, the supplier and the quantity needed
    repeated = [*offers.columns[:leading], *offers.columns.intersection([CURRENCY])]
    further = offers[repeated].join(breaks.set_index(key)[[MIN_QUANTITY, PRICE]], on=key, how="inner")
    first = offers.copy()
    first.insert(leading, MIN_QUANTITY, np.where(offers[PRICE].isna(), np.nan, 0.0))
    return pd.concat([first, further]).sort_index(kind="stable").reset_index(drop=True)


def _unused_name(name: str, taken: list[str]) -> str:
    """Return the name, numbered if need be. A column of the offers would override the suppliers' of its name."""
    return next(new for number in count(1) if (new := name if number == 1 else f"{name}_{number}") not in taken)

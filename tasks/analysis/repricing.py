"""How an item's measures change when one of its offers gets another price, for many offers at once."""

from functools import cached_property

import numpy as np
import pandas as pd

from supplymix.schemas.formulas import in_order, readers_of
from supplymix.schemas.inputs import OWN_NUMBERS, PRICE, TRANSPORT
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.study import SPEND, Measure, Study
from supplymix.tasks.analysis.changed_tables import scale_column
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.ingest.computed import cells_for_offers, compute_tables


def criteria_that_bypass_the_price(study: Study) -> list[str]:
    """Return the criteria that read what a formula makes the price from, if no criterion reads the price itself.

    A lower bid would improve them, but a lower result of that formula does not.
    """
    read = {name: set(criterion.columns) for name, criterion in study.criteria.items()}
    with_price = {PRICE, SPEND, *readers_of(PRICE, study.formulas)}
    if PRICE not in study.formulas or any(columns & with_price for columns in read.values()):
        return []
    sources = {column for tree in in_order(study.formulas).values() for column in tree.columns}
    sources = {column for column in sources if PRICE in readers_of(column, study.formulas)}
    sources |= {reader for column in sources for reader in readers_of(column, study.formulas)}
    return [name for name, columns in read.items() if columns & sources]


class Repricing:
    """The `values` of each offer: its measure on each criterion, and last its unit spend.

    `moving` lists those that follow the price. A `given` is such a value before any share is taken of it.
    """

    def __init__(self, case: StoredCase) -> None:
        self._case, study, market = case, case.study, case.market
        self.prices = market.offers[PRICE].to_numpy()
        self._formulas = readers_of(PRICE, study.formulas)
        self._columns = {PRICE, SPEND, *self._formulas}
        measures = [*study.criteria.values(), Measure(value=SPEND, missing=0)]
        self.values = np.column_stack([market.measures.to_numpy(), market.offers["unit_spend"].fillna(0).to_numpy()])
        self.moving = [n for n, measure in enumerate(measures) if self._columns & set(measure.columns)]
        self._measures = [measures[n] for n in self.moving]
        self._is_share = np.array([bool(measure.share) for measure in self._measures])

    @property
    def has_shares(self) -> bool:
        """Whether a new price changes the measures of the item's other offers."""
        return bool(self._is_share.any())

    @cached_property
    def is_followed(self) -> Mask:
        """The offers for which all that a new price changes is worked out here.

        That is not so where a stand-in for a missing value follows the price, or order terms or a rule's columns do.
        """
        study, market = self._case.study, self._case.market
        others = {name for names in OWN_NUMBERS.values() for name in names} - {PRICE, TRANSPORT}
        others |= set(study.attribute_columns)
        is_shrunk = study.history and study.history.shrinkage and any(measure.ratio for measure in self._measures)
        if self._columns & others or is_shrunk or any(measure.rating for measure in self._measures):
            return np.zeros(len(self.prices), dtype=bool)
        is_known = np.isfinite(self.given_today)
        stands_in = ~is_known[:, [isinstance(measure.missing, str) for measure in self._measures]]
        if np.logical_and.reduceat(stands_in, market.item_offsets).any():  # then it is taken over all items
            return np.zeros(len(self.prices), dtype=bool)
        item_follows = ~np.logical_or.reduceat(stands_in.any(axis=1), market.item_offsets)
        offers = np.arange(len(self.prices))
        derived = self.item_values(offers, self.given_today, offers[:, None])[:, 0]
        agrees = np.isclose(derived, self.values, rtol=1e-12, atol=0).all(axis=1)  # with the measures of the run
        return np.asarray(item_follows[market.item_index] & agrees & (self.prices > 0))

    @cached_property
    def given_today(self) -> Vector:
        """The givens of every offer at its own price."""
        return self._given_from(self._cells_today)

    def given_at(self, offers: Indices, prices: Vector) -> Vector:
        """Return the givens of these offers, which all differ, at these prices; NaN where a formula fails."""
        if self._formulas:
            return self._given_from(self._computed_cells(offers, prices / self.prices[offers]))
        cells = {name: column[offers] for name, column in self._cells_today.items()}
        return self._given_from(cells | {PRICE: prices, SPEND: prices + cells[TRANSPORT]})

    def item_values(self, offers: Indices, given: Vector, rivals: Indices) -> Vector:
        """Return the values of each row of `rivals`, which are of one item, once its one of `offers` has `given`."""
        values = self.values[rivals]
        is_own = rivals == offers[:, None]
        for place, column in enumerate(self.moving):
            today = self.given_today[:, place]
            if self._is_share[place]:
                total = self._item_totals[offers, place] - today[offers] + given[:, place]
                shares = (
                    np.where(is_own, given[:, place, None], today[rivals]) / np.where(total > 0, total, np.nan)[:, None]
                )
                values[..., column] = np.where(np.isnan(today[rivals]), values[..., column], shares)
            else:
                values[..., column] = np.where(is_own, given[:, place, None], values[..., column])
        return values

    @cached_property
    def _item_totals(self) -> Vector:
        market = self._case.market
        return np.asarray(np.add.reduceat(np.nan_to_num(self.given_today), market.item_offsets)[market.item_index])

    @cached_property
    def _written_offers(self) -> pd.DataFrame:
        """The stored offers as order lines, in the market's order."""
        market = self._case.market
        return market.offers[market.keys.offer].merge(self._case.lines["offers"], "left")

    @cached_property
    def _cells_today(self) -> dict[str, Vector]:
        return self._computed_cells(np.arange(len(self.prices)), None)

    def _computed_cells(self, offers: Indices, factors: Vector | None) -> dict[str, Vector]:
        """Return the columns that the moving values read, with the formulas applied as a new run applies them."""
        study, stored = self._case.study, self._case.lines
        tables = {name: rows.copy() for name, rows in stored.items() if name in ("demand", "suppliers")}
        tables["offers"] = self._written_offers.take(offers).reset_index(drop=True)
        if factors is not None:
            scale_column(tables, study, PRICE, pd.Series(True, tables["offers"].index), factors)
        computation = compute_tables(study, tables)

        def cells(name: str) -> Vector:
            if not any(name in table for table in computation.tables.values()):
                return np.full(len(offers), np.nan)
            return cells_for_offers(computation.tables, name).to_numpy(dtype=float, copy=True)

        names = {PRICE, TRANSPORT, *(column for measure in self._measures for column in measure.columns)} - {SPEND}
        found = {name: cells(name) for name in names}
        found[PRICE][[bad.row for bad in computation.bad_values]] = np.nan
        found[TRANSPORT] = np.nan_to_num(found[TRANSPORT])
        return found | {SPEND: found[PRICE] + found[TRANSPORT]}

    def _given_from(self, cells: dict[str, Vector]) -> Vector:
        givens = []
        for measure in self._measures:
            given, *divisors = (cells[column] for column in measure.columns)
            givens.append(given / np.where(divisors[0] != 0, divisors[0], np.nan) if divisors else given)
        return np.column_stack(givens)

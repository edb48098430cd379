"""Compute the tables that a study is solved on from those that were written: money converted, then formulas applied.

Ingest does this to check the results at the rows that they come from. The stage in prepare/ does it for the model, on
the snapshot's tables, which a what-if may have changed.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.formulas import Node, in_order, readers_of, written_inputs
from supplymix.schemas.inputs import (
    CAPACITY,
    EXCLUDED,
    LARGEST,
    PAID_IN,
    PAID_RATE,
    PRICE,
    currency_column,
    factor_column,
)
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Indices, Mask, Vector, round_all_significant
from supplymix.schemas.study import Study
from supplymix.tasks.ingest.attributes import Tables
from supplymix.tasks.ingest.lines import demand_cells, with_keys

# A computed figure is kept to this many digits, so that 11 × (1 − 0.2) is 8.8.
DIGITS = 14
# Two figures that differ by less than this part of their size are equal, so that 0.3 − (0.1 + 0.2) is not negative.
_NOISE = 1e-13

_AGAINST_ZERO: dict[str, Callable[[Vector, int], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}


@dataclass(frozen=True)
class BadValue:
    """A formula's failure for one offer, at its own price or at that of one of its price breaks.

    `row` and `break_row` are labels in those tables. `divisor` is the part of the formula that is 0, if one is.
    """

    formula: str
    problem: str
    row: Any
    break_row: Any = None
    divisor: Node | None = None


@dataclass(frozen=True, eq=False)
class Computation:
    """The computed tables, and the failures, whose cells are empty in them.

    `slopes` has the rows of the offers, and a column for each formula that follows the price breaks: how much its
    value changes for each unit of change in the price.
    """

    tables: dict[str, pd.DataFrame]
    slopes: pd.DataFrame
    bad_values: list[BadValue]


def compute_tables(study: Study, written: Tables) -> Computation:
    """Return the tables with every amount in the study's currency, and each formula as a column of the offers.

    The study's formulas must have passed their checks. They are applied only to the offers for items in demand.
    """
    tables = {name: _converted(rows, study.rates) for name, rows in written.items()}
    offers = tables["offers"]
    slopes, bad_values = pd.DataFrame(index=offers.index), []
    if study.formulas:
        listed = _Evaluator(tables, np.flatnonzero(offers[ITEM].isin(tables["demand"][ITEM])))
        for name, tree in in_order(study.formulas).items():
            listed.apply(name, tree)
        bad_values = listed.bad_values
        if "price_breaks" in tables and len(listed.positions):
            tables["price_breaks"], slopes = _follow_tiers(study, tables, listed)
        if study.discounts and len(listed.positions):
            slopes = _follow_discounts(study, tables, listed, slopes)
        for name in study.formulas:
            offers[name] = pd.Series(listed.results[name], offers.index[listed.positions])
        if "suppliers" in tables:  # or else an empty result would inherit the supplier's written cell
            tables["suppliers"] = tables["suppliers"].drop(columns=list(study.formulas), errors="ignore")
    if EXCLUDED in offers:
        offers[CAPACITY] = offers.reindex(columns=[CAPACITY])[CAPACITY].mask(offers[EXCLUDED] > 0, 0.0)
    return Computation(tables, slopes, bad_values)


def _converted(rows: pd.DataFrame, rates: Mapping[str, float]) -> pd.DataFrame:
    """Return a copy of the table with each amount times the rate of its currency."""
    rows = rows.copy()
    for column in [column for column in rows.columns if currency_column(column) in rows]:
        rate = rows[currency_column(column)].map(rates).astype(float).fillna(1)
        rows.loc[rate != 1, column] = round_all_significant((rows[column] * rate)[rate != 1], DIGITS)
    return rows


def cells_for_offers(tables: Tables, column: str) -> pd.Series:
    """Return a column's cell for each offer: its own or else its supplier's, or its item's if neither table has it."""
    offers = tables["offers"]
    if "suppliers" in tables and column in tables["suppliers"]:
        inherited = offers[SUPPLIER].map(tables["suppliers"].drop_duplicates(SUPPLIER).set_index(SUPPLIER)[column])
        return offers[column].fillna(inherited) if column in offers else inherited
    return offers[column] if column in offers else demand_cells(offers, tables["demand"], column)


def quotes(study: Study, tables: Tables) -> pd.DataFrame:
    """Return the currency of each offer's price, and its rate. A formula's price has that of its first amount."""
    currencies = pd.Series(None, tables["offers"].index, dtype="str")
    inputs = written_inputs(study.formulas).get(PRICE, [PRICE])
    for column in map(currency_column, inputs):
        if column in tables["offers"] or column in tables.get("suppliers", ()):
            currencies = currencies.fillna(cells_for_offers(tables, column).astype("str"))
    currencies = currencies.fillna(str(study.currency))
    rates = currencies.map(study.rates).astype(float)
    if PAID_IN in (offers := tables["offers"]) and PRICE in inputs:
        currencies, rates = offers[PAID_IN].fillna(currencies), offers[PAID_RATE].fillna(rates)
    return pd.DataFrame({"currency": currencies, "rate": rates})


@dataclass(eq=False)
class _Evaluator:
    """Evaluates formulas for the offers at `positions`, all at once. An empty value is NaN.

    `results` has the columns that are known so far, which take the place of the tables' own. `break_rows` names the
    price break that each position stands for, if the prices are those of tiers.
    """

    tables: Tables
    positions: Indices
    results: dict[str, Vector] = field(default_factory=dict)
    break_rows: pd.Index | None = None
    bad_values: list[BadValue] = field(default_factory=list)

    def apply(self, name: str, tree: Node) -> None:
        """Evaluate a formula into `results`, and record the offers for which it fails."""
        values = self.unchecked(name, tree)
        for at in np.flatnonzero(values < 0):
            self._fail(name, f"gives {values[at]:.6g}, which is negative", at)
        for at in np.flatnonzero(values > LARGEST):
            self._fail(name, f"gives a number beyond {LARGEST:g}", at)
        self.results[name] = np.where((values < 0) | (values > LARGEST), np.nan, values + 0.0)

    def unchecked(self, name: str, tree: Node) -> Vector:
        """Evaluate a formula into `results`, and return its values even if they are negative or too large."""
        with np.errstate(all="ignore"):
            self.results[name] = self._evaluate(tree, np.ones(len(self.positions), dtype=bool), name)
        self.scale(name)
        return self.results[name]

    def scale(self, name: str) -> None:
        """Multiply a result by the factor that a what-if has set for it, if any, and round it."""
        factors = self.column(factor_column(name)) if factor_column(name) in self.tables["offers"] else 1.0
        self.results[name] = round_all_significant(self.results[name] * factors, DIGITS)

    def column(self, name: str) -> Vector:
        """Return a formula's result if it is known, and else the tables' column."""
        if name in self.results:
            return self.results[name]
        return np.asarray(cells_for_offers(self.tables, name), dtype=float)[self.positions]

    def _fail(self, name: str, problem: str, at: Any, divisor: Node | None = None) -> None:
        row = self.tables["offers"].index[self.positions[at]]
        break_row = None if self.break_rows is None else self.break_rows[at]
        self.bad_values.append(BadValue(name, problem, row, break_row, divisor))

    def _evaluate(self, node: Node, counts: Mask, name: str) -> Vector:
        """Return a part's value for each offer. It fails only where it `counts`: not in a branch that is not taken."""
        if node.kind == "number":
            return np.full(len(counts), node.number)
        if node.kind == "column":
            return self.column(node.symbol)
        first = self._evaluate(node.parts[0], counts, name)
        is_empty = np.isnan(first)
        if node.symbol == "default":
            return np.where(is_empty, self._evaluate(node.parts[1], counts & is_empty, name), first)
        if node.symbol == "if":
            then = self._evaluate(node.parts[1], counts & ~is_empty & (first != 0), name)
            otherwise = self._evaluate(node.parts[2], counts & (first == 0), name)
            return np.where(is_empty, np.nan, np.where(first != 0, then, otherwise))
        others = [self._evaluate(part, counts, name) for part in node.parts[1:]]
        if node.symbol in ("min", "max"):
            return np.asarray(reduce(np.minimum if node.symbol == "min" else np.maximum, others, first))
        (second,) = others
        if node.symbol == "/":
            for at in np.flatnonzero(counts & ~is_empty & (second == 0)):
                self._fail(name, f"divides by 0 at position {node.position}", at, node.parts[1])
            second = np.where(second == 0, np.nan, second)
        values = _operate(node.symbol, first, second)
        for at in np.flatnonzero(counts & np.isinf(values)):
            self._fail(name, f"gives a number beyond {LARGEST:g} at position {node.position}", at)
        return np.where(np.isinf(values), np.nan, values)


def _operate(symbol: str, left: Vector, right: Vector) -> Vector:
    """Apply an operator. A comparison gives 1 where it holds and 0 where it does not."""
    if symbol in ("*", "/"):
        return left * right if symbol == "*" else left / right
    total = left + right if symbol == "+" else left - right
    total = np.where(np.abs(total) <= _NOISE * np.abs(left), 0.0, total)
    if symbol in _AGAINST_ZERO:
        return np.where(np.isnan(total), np.nan, _AGAINST_ZERO[symbol](total, 0))
    return total


def _follow_tiers(study: Study, tables: Tables, listed: _Evaluator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Evaluate the formulas that read the price again at each break's price. Return the breaks and the slopes.

    An offer whose price is empty loses its breaks. Failures are added to those of `listed`.
    """
    offers, trees = tables["offers"], in_order(study.formulas)
    key = (keys := study.key_columns.of_lines(offers.columns)).offer
    numbered = (
        with_keys(offers, keys)[key]
        .take(listed.positions)
        .assign(offer=range(len(listed.positions)))
        .drop_duplicates(key)
    )
    breaks = tables["price_breaks"]
    offer_of = with_keys(breaks, keys)[key].join(numbered.set_index(key), on=key)["offer"].dropna().astype(int)
    if offer_of.empty or not (PRICE in trees or any(PRICE in rows for rows in (offers, tables.get("suppliers", ())))):
        return breaks, pd.DataFrame(index=offers.index)
    offer_of = offer_of[~np.isnan(listed.column(PRICE)[offer_of.to_numpy()])]
    breaks, at = breaks.loc[offer_of.index].copy(), offer_of.to_numpy()

    known = {name: values[at] for name, values in listed.results.items()} | {PRICE: breaks[PRICE].to_numpy()}
    tiers = _Evaluator(tables, listed.positions[at], known, breaks.index, listed.bad_values)
    if PRICE in trees and PRICE in trees[PRICE].columns:
        tiers.apply(PRICE, trees[PRICE])
    elif PRICE in trees:
        tiers.scale(PRICE)
    breaks[PRICE] = tiers.results[PRICE]

    # A formula is linear in the price, so any tier gives its slope. The furthest gives it most exactly.
    steps = tiers.results[PRICE] - listed.column(PRICE)[at]
    furthest = pd.Series(np.abs(steps)).loc[np.abs(steps) > 0].groupby(at[np.abs(steps) > 0]).idxmax().to_numpy(int)
    slopes = {}
    for name in readers_of(PRICE, study.formulas):
        tiers.apply(name, trees[name])
        slopes[name] = np.zeros(len(offers))
        changes = tiers.results[name] - listed.results[name][at]
        slopes[name][tiers.positions[furthest]] = np.nan_to_num(changes[furthest] / steps[furthest])
    return breaks.dropna(subset=PRICE), pd.DataFrame(slopes, index=offers.index)


def _follow_discounts(study: Study, tables: Tables, listed: _Evaluator, slopes: pd.DataFrame) -> pd.DataFrame:
    """Return the slopes, with those that no price break gives worked out from half the price."""
    if not (readers := readers_of(PRICE, study.formulas)):
        return slopes
    prices, trees = listed.column(PRICE), in_order(study.formulas)
    halved = _Evaluator(tables, listed.positions, listed.results | {PRICE: prices / 2})
    found = pd.DataFrame(0.0, tables["offers"].index, list(readers))
    for name in readers:
        changes = listed.results[name] - halved.unchecked(name, trees[name])
        of_offers = np.zeros(len(found))
        of_offers[listed.positions] = np.nan_to_num(np.divide(changes, prices / 2, out=changes * 0, where=prices > 0))
        found[name] = of_offers
    given = slopes.reindex(columns=found.columns, fill_value=0.0)
    return given.where(given != 0, found)

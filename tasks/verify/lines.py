"""The check's own costing: each offer with what the plan orders of it, priced straight from the input tables."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from supplymix.schemas.handoffs import InputTables
from supplymix.schemas.results import PlanClaim
from supplymix.schemas.study import Study

Record = dict[str, Any]
Key = tuple[str, ...]


@dataclass(slots=True)
class Line:
    """An offer's row, with those of its supplier and its item, and what the plan orders of it.

    `plan_row` is its position in the plan, or −1. `goods` is what its units cost after breaks, if they have a price.
    """

    supplier: str
    item: str
    offer: Record
    of_supplier: Record
    of_item: Record
    plan_row: int = -1
    quantity: float = 0.0
    goods: float | None = None

    def own(self, column: str) -> float | None:
        """Return the offer's number in that column."""
        return number(self.offer, column)

    def inherited(self, column: str) -> float | None:
        """Return the offer's number in that column, or else its supplier's."""
        return own if (own := self.own(column)) is not None else number(self.of_supplier, column)

    @property
    def lump_sum(self) -> float:
        """What the line pays once for being ordered at all."""
        return (self.own("fixed_cost") or 0) if self.quantity else 0

    @property
    def spend(self) -> float | None:
        """What the line costs, without its part of the supplier's fixed cost; None if it has no price."""
        if not self.quantity or self.goods is None:
            return None if self.quantity else 0.0
        return self.goods + self.quantity * (self.inherited("transport_cost") or 0) + self.lump_sum


def number(record: Record, column: str) -> float | None:
    """Return a row's number in that column. A column that was stored as text played no part."""
    cell = record.get(column)
    return cell if isinstance(cell, float) else None


class OrderBook:
    """The input tables, and beside them the plan that was last loaded.

    `lines` has the offers for items in demand: all of them if the study has rules, else those that won and those of
    overbought items. `unoffered` has the plan's quantities that no offer stands behind.
    """

    def __init__(self, study: Study, tables: InputTables) -> None:
        self.study, self._key = study, study.key_columns.offer
        self.items = {row["item"]: row for row in _records(tables["demand"])}
        self.suppliers = {row["supplier"]: row for row in _records(tables.get("suppliers"))}
        self._offers = tables["offers"][tables["offers"]["item"].isin(tables["demand"]["item"])]
        self._breaks: dict[Key, list[tuple[float, float]]] = {}
        for row in _records(tables.get("price_breaks")):
            self._breaks.setdefault(self._key_of(row), []).append((row["min_quantity"], row["unit_price"]))
        self._set_lines(self._offers if study.rules else self._offers[:0])

    def load(self, claim: PlanClaim) -> None:
        """Enter a plan's quantities in the lines, in place of any earlier plan's, and price them."""
        self.claim, plan = claim, claim.allocation
        won = pd.MultiIndex.from_frame(plan[self._key])
        if not self.study.rules:
            has_won = pd.MultiIndex.from_frame(self._offers[self._key]).isin(won)
            self._set_lines(self._offers[has_won | self._offers["item"].isin(claim.overbought["item"])])
        for line in self.lines:
            line.plan_row, line.quantity, line.goods = -1, 0.0, None
        self.unoffered: dict[Key, float] = {}
        for row, (key, quantity) in enumerate(zip(won.tolist(), plan["quantity"].tolist(), strict=True)):
            if key not in self._by_key:
                self.unoffered[key] = quantity
                continue
            line = self._by_key[key]
            line.plan_row, line.quantity = row, quantity
            if (price := line.inherited("unit_price")) is not None:
                breaks = self._breaks.get(key)
                line.goods = self._goods(quantity, [(0.0, price), *sorted(breaks)]) if breaks else quantity * price
        self._measures: dict[Any, list[float]] = {
            name: column.tolist() for name, column in claim.measures.reindex(won).items()
        }

    def _set_lines(self, offers: pd.DataFrame) -> None:
        self.lines = [
            Line(row["supplier"], row["item"], row, self.suppliers.get(row["supplier"], {}), self.items[row["item"]])
            for row in _records(offers)
        ]
        keys = zip(*(offers[name].tolist() for name in self._key), strict=True)
        self._by_key: dict[Key, Line] = dict(zip(keys, self.lines, strict=True))
        self._offer_counts = Counter(line.supplier for line in self.lines)

    def _key_of(self, row: Record) -> Key:
        return tuple([row[name] for name in self._key])

    def _goods(self, quantity: float, tiers: list[tuple[float, float]]) -> float:
        """Return what so many units cost, given each tier's start and price."""
        if self.study.price_breaks == "all-units":
            return quantity * [price for start, price in tiers if quantity >= start * (1 - 1e-11)][-1]
        ends = [*(start for start, _ in tiers[1:]), math.inf]
        return sum(max(0, min(quantity, end) - start) * price for (start, price), end in zip(tiers, ends, strict=True))

    def supplier_costs(self, lines: list[Line]) -> float:
        """Return the fixed costs of the awarded suppliers that have all of their offers among these lines."""
        within, awarded = Counter(line.supplier for line in lines), {line.supplier for line in lines if line.quantity}
        counted = [name for name in awarded if within[name] == self._offer_counts[name]]
        return math.fsum(number(self.suppliers.get(name, {}), "supplier_fixed_cost") or 0 for name in counted)

    def spend(self, lines: list[Line]) -> float | None:
        """Return what these lines cost together; None if one that is ordered has no price."""
        costs = [line.spend for line in lines]
        return None if None in costs else math.fsum(filter(None, costs)) + self.supplier_costs(lines)

    def value(self, criterion: str, lines: list[Line]) -> float:
        """Return a criterion's value over these lines, from the claimed measures and the price that each pays."""
        declared, measures = self.study.criteria[criterion], self._measures[criterion]
        won, column = [line for line in lines if line.quantity], declared.columns[0]
        terms = [measures[line.plan_row] * line.quantity for line in won]
        for line in won if column in ("spend", "unit_price") else ():
            if (price := line.inherited("unit_price")) is not None and line.goods is not None:
                listed = price + ((line.inherited("transport_cost") or 0) if column == "spend" else 0)
                weight = 1 if declared.value else measures[line.plan_row] / listed if listed else 0
                terms.append(weight * (line.goods - price * line.quantity))
        if declared.value == "spend":
            terms += [self.supplier_costs(lines), *(line.lump_sum for line in won)]
        return math.fsum(terms)


def _records(table: pd.DataFrame | None) -> list[Record]:
    """Return a table's rows, with None for an empty cell."""
    if table is None:
        return []
    names = [str(name) for name in table.columns]
    columns = [
        (cells.astype(object).where(cells.notna(), None) if cells.hasnans else cells).tolist()
        for _, cells in table.items()
    ]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

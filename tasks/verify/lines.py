"""The check's own costing: each offer with what the plan orders of it, priced straight from the input tables."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from supplymix.schemas.handoffs import InputTables
from supplymix.schemas.results import PlanClaim
from supplymix.schemas.study import Criterion, Study
from supplymix.tasks.verify.formulas import Calculator, Record

Key = tuple[str, ...]


@dataclass(slots=True)
class Line:
    """An offer's row, with those of its supplier and its item, and what the plan orders of it.

    `plan_row` is its position in the plan, or −1. `goods` is what its units cost after breaks, if they have a price.
    With formulas, `tiers` has the start of each price break, and the offer's row as it is at that break's price.
    """

    supplier: str
    item: str
    offer: Record
    of_supplier: Record
    of_item: Record
    plan_row: int = -1
    quantity: float = 0.0
    goods: float | None = None
    tiers: list[tuple[float, Record]] = field(default_factory=list)
    transport: float = 0.0  # for all its units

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
        return self.goods + self.transport + self.lump_sum


def number(record: Record, column: str) -> float | None:
    """Return a row's number in that column. A column that was stored as text played no part."""
    cell = record.get(column)
    return cell if isinstance(cell, float) else None


def needs_all_offers(study: Study) -> bool:
    """Tell whether offers that won nothing bear on the check: through a rule, or a share of a computed column."""
    has_share = any(criterion.share for criterion in study.criteria.values())
    return bool(study.rules) or (has_share and study.has_computed_columns)


class OrderBook:
    """The input tables, and beside them the plan that was last loaded.

    `lines` has the offers for items in demand: all of them if `needs_all_offers`, else those that won and those of
    overbought items. `unoffered` has the plan's quantities that no offer stands behind.
    """

    def __init__(self, study: Study, tables: InputTables) -> None:
        self.study, self._key = study, study.key_columns.offer
        self._calculator = Calculator(study)
        converted = self._calculator.converted
        self.items = {row["item"]: converted(row) for row in _records(tables["demand"])}
        self._written_suppliers = {row["supplier"]: converted(row) for row in _records(tables.get("suppliers"))}
        self._no_supplier = dict.fromkeys(map(str, tables.get("suppliers", ())))
        self.suppliers = {
            name: self._calculator.without_formula_columns(row) for name, row in self._written_suppliers.items()
        }
        self._offers = tables["offers"][tables["offers"]["item"].isin(tables["demand"]["item"])]
        self._breaks: dict[Key, list[tuple[float, float]]] = {}
        for row in map(converted, _records(tables.get("price_breaks"))):
            self._breaks.setdefault(self._key_of(row), []).append((row["min_quantity"], row["unit_price"]))
        self._set_lines(self._offers if needs_all_offers(study) else self._offers[:0])

    def load(self, claim: PlanClaim) -> None:
        """Enter a plan's quantities in the lines, in place of any earlier plan's, and price them."""
        self.claim, plan = claim, claim.allocation
        won = pd.MultiIndex.from_frame(plan[self._key])
        if not needs_all_offers(self.study):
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
            line.transport = self._over_tiers(line, "transport_cost") or 0
            if self.study.formulas:
                line.goods = self._over_tiers(line, "unit_price")
            elif (price := line.inherited("unit_price")) is not None:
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
        self._item_totals: dict[str, dict[str, float]] = {}
        for key, line in self._by_key.items() if self.study.has_computed_columns else ():
            supplier = self._written_suppliers.get(line.supplier, self._no_supplier)
            rows = self._calculator.converted(line.offer), supplier, line.of_item
            line.offer = self._calculator.offer(*rows)
            if self.study.formulas and line.inherited("unit_price") is not None:
                breaks = sorted(self._breaks.get(key, ()))
                line.tiers = [(start, self._calculator.offer(*rows, price)) for start, price in breaks]

    def _over_tiers(self, line: Line, column: str) -> float | None:
        """Return a column's sum over the line's units, each at the value that it has in the unit's tier."""
        if (listed := line.inherited(column)) is None:
            return None
        tiers = [(start, value) for start, row in line.tiers if (value := number(row, column)) is not None]
        return self._goods(line.quantity, [(0.0, listed), *tiers]) if tiers else line.quantity * listed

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
        terms = []
        for line in won:
            weight = self._weight(declared, line) if self.study.has_computed_columns else None
            listed = None if declared.rating else _listed(line, column)
            if weight is not None and listed is not None and column in self.study.formulas and column != "unit_price":
                terms.append(weight * (self._over_tiers(line, column) or 0))
                continue
            measure = measures[line.plan_row] if weight is None or listed is None else weight * listed
            terms.append(measure * line.quantity)
            if (
                listed is not None
                and column in ("spend", "unit_price")
                and (change := self._change_by_tiers(line, column))
            ):
                # A ratio or a share of a price moves in proportion to it.
                terms.append(change * (1 if declared.value else measure / listed if listed else 0))
        if declared.value == "spend":
            terms += [self.supplier_costs(lines), *(line.lump_sum for line in won)]
        return math.fsum(terms)

    def _change_by_tiers(self, line: Line, column: str) -> float:
        """Return what the price breaks add to a column's sum over the line's units."""
        if column == "spend":
            return self._change_by_tiers(line, "unit_price") + self._change_by_tiers(line, "transport_cost")
        total = line.goods if column == "unit_price" else self._over_tiers(line, column)
        return 0.0 if total is None else total - (line.inherited(column) or 0) * line.quantity

    def _weight(self, criterion: Criterion, line: Line) -> float | None:
        """Return what the criterion's first column is multiplied by to give the line's measure.

        None leaves the measure as it is claimed: a rating, a rate with shrinkage, or a stand-in for a missing value.
        """
        column, history = criterion.columns[-1], self.study.history
        if criterion.value or criterion.rating:
            return 1.0 if criterion.value else None
        if criterion.ratio:
            is_shrunk = history and history.shrinkage and column == "units_received"
            return 1 / divisor if (divisor := _listed(line, column)) and not is_shrunk else None
        if column not in self._item_totals:
            self._item_totals[column] = defaultdict(float)
            for other in self.lines:
                self._item_totals[column][other.item] += _listed(other, column) or 0
        return 1 / total if (total := self._item_totals[column][line.item]) and _listed(line, column) else None


def _listed(line: Line, column: str) -> float | None:
    """Return an offer's number in a column that a criterion reads, before any price break."""
    if column != "spend":
        return line.inherited(column)
    price = line.inherited("unit_price")
    return None if price is None else price + (line.inherited("transport_cost") or 0)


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

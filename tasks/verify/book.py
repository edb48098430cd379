"""The check's own costing: each possible line with what the plan orders of it, priced from the input tables."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd

from supplymix.schemas.handoffs import InputTables
from supplymix.schemas.keys import OFFER_NUMBER, OFFERED_FOR
from supplymix.schemas.results import PlanClaim
from supplymix.schemas.study import Criterion, Study
from supplymix.schemas.tables import SURPLUS
from supplymix.tasks.verify.agreements import charged_groups, discount_scopes
from supplymix.tasks.verify.columns import Columns
from supplymix.tasks.verify.expansion import expand, key_of
from supplymix.tasks.verify.formulas import Calculator, Record
from supplymix.tasks.verify.lines import Key, Line, SharedCost, number


def needs_all_offers(study: Study) -> bool:
    """Tell whether the book makes a line of every offer that it is given, and not only of a plan's."""
    return losers_count(study) or study.is_tender


def losers_count(study: Study) -> bool:
    """Tell whether offers that won nothing bear on the check: by a rule, a tender's terms, or a share of a formula."""
    has_share = any(criterion.share for criterion in study.criteria.values())
    has_terms = study.rules or study.charges or study.discounts or study.bundles or study.surplus or study.shortfall
    return bool(has_terms) or (has_share and study.has_computed_columns)


class OrderBook:
    """The input tables, and beside them the plan that was last loaded.

    `items` has the rows of the demand. `lines` has the lines that serve them: all of them if `needs_all_offers`, else
    those that won and those of overbought items. `won` has those with an order, and `unoffered` the plan's quantities
    that no offer stands behind.
    """

    def __init__(self, study: Study, tables: InputTables) -> None:
        self.study, self.keys = study, study.key_columns
        self._calculator, self._is_all_units = Calculator(study), study.price_breaks == "all-units"
        converted = self._calculator.converted
        demand = map(converted, records(tables["demand"]))
        self.items = dict(zip(keys_in(tables["demand"], self.keys.demand), demand, strict=True))
        self._written_suppliers = {row["supplier"]: converted(row) for row in records(tables.get("suppliers"))}
        self._no_supplier = dict.fromkeys(map(str, tables.get("suppliers", ())))
        self.suppliers = {
            name: self._calculator.without_formula_columns(row) for name, row in self._written_suppliers.items()
        }
        self._offers = tables["offers"][tables["offers"]["item"].isin(tables["demand"]["item"])]
        offers = self._offers if needs_all_offers(study) else self._offers[:0]
        rows, breaks = records(offers), records(tables.get("price_breaks"))
        if self.keys.extra:
            self.keys, rows, breaks = expand(self.keys, rows, list(self.items), breaks)
        key = self.keys.offer
        self._breaks: dict[Key, list[tuple[float, float]]] = {}
        for row in map(converted, breaks):
            self._breaks.setdefault(key_of(row, key), []).append((row["min_quantity"], row["unit_price"]))
        self._set_lines(rows, [key_of(row, key) for row in rows] if self.keys.extra else keys_in(offers, key))
        self.columns = Columns(self.lines, self.keys, next(iter(self.suppliers.values()), ()))
        self._spread_offers = self._join_siblings() if self.keys.demand_by else []
        self.charges = [group for charge in study.charges for group in charged_groups(charge, self.columns)]
        self.discounts = list(discount_scopes(study.discounts, self.columns))

    def describe(self, key: Key) -> str:
        """Return the words for a row of demand, or for a line without its supplier: `'Disc' (site North, bid 2)`."""
        item, *further = key
        labels = [
            cell if column == OFFERED_FOR else f"{column} {cell}"
            for column, cell in zip(self.keys.extra, further, strict=False)
            if cell
        ]
        return f"'{item}' ({', '.join(labels)})" if labels else f"'{item}'"

    def load(self, claim: PlanClaim) -> None:
        """Enter a plan's quantities in the lines, in place of any earlier plan's, and price them."""
        self.claim, plan, key = claim, claim.allocation, self.keys.offer
        index = pd.MultiIndex.from_frame(plan[list(claim.measures.index.names)])
        if not needs_all_offers(self.study):
            has_won = pd.MultiIndex.from_frame(self._offers[key]).isin(index)
            offers = self._offers[has_won | self._offers["item"].isin(claim.overbought["item"])]
            self._set_lines(records(offers), keys_in(offers, key))
        for line in self.won:
            line.plan_row, line.goods = -1, None
            line.quantity = line.surplus = line.discount = 0.0
        self.won: list[Line] = []
        self.unoffered: dict[Key, float] = {}
        for row, (line_key, quantity) in enumerate(zip(keys_in(plan, key), plan["quantity"].tolist(), strict=True)):
            if line_key in self._by_key:
                line = self._by_key[line_key]
                line.plan_row = row
                line.quantity = line.offer_total = quantity
                self.won += [line] if quantity else ()
            else:
                self.unoffered[line_key] = quantity
        if self.study.surplus and SURPLUS in plan:
            surplus = plan[SURPLUS].tolist()
            for line in self.won:
                line.surplus = surplus[line.plan_row]
        self._price()
        self._measures: dict[Any, list[float]] = {
            name: column.tolist() for name, column in claim.measures.reindex(index).items()
        }

    def _set_lines(self, offers: list[Record], keys: list[Key]) -> None:
        row_end, suppliers, items = 1 + len(self.keys.demand), self.suppliers, self.items
        self.lines = [
            Line(key[0], key[1], key, (row := key[1:row_end]), offer, suppliers.get(key[0], {}), items[row])
            for key, offer in zip(keys, offers, strict=True)
        ]
        self.won = []
        self._by_key: dict[Key, Line] = dict(zip(keys, self.lines, strict=True))
        self._offer_counts = Counter(line.supplier for line in self.lines)
        self._item_totals: dict[str, dict[Key, float]] = {}
        self._written: dict[Line, tuple[Record, Record, Record]] = {}
        self._discounted: dict[Line, list[tuple[float, Record]]] = {}
        for line in self.lines if self.study.has_computed_columns else ():
            supplier = self._written_suppliers.get(line.supplier, self._no_supplier)
            rows = self._calculator.converted(line.offer), supplier, line.of_item
            line.offer = self._calculator.offer(*rows)
            if self.study.formulas and line.inherited("unit_price") is not None:
                breaks = sorted(self._breaks.get(line.key, ()))
                line.tiers = [(start, self._calculator.offer(*rows, price)) for start, price in breaks]
                if self.study.discounts:
                    self._written[line] = rows

    def _join_siblings(self) -> list[tuple[list[Line], float, SharedCost]]:
        """Tie together the lines of each offer that serves several rows, and return them with their fixed cost."""
        by_offer: dict[float, list[Line]] = defaultdict(list)
        for line in self.lines:
            by_offer[line.offer[OFFER_NUMBER]].append(line)
        spread = []
        for siblings in (lines for lines in by_offer.values() if len(lines) > 1):
            cost, fixed_cost = SharedCost(len(siblings)), max(line.own("fixed_cost") or 0 for line in siblings)
            for line in siblings:
                line.siblings, line.shared_costs = siblings, (cost,) if fixed_cost else ()
            spread.append((siblings, fixed_cost, cost))
        return spread

    def _price(self) -> None:
        """Price the lines that won: by their offers' totals, then by the discounts and charges that follow."""
        for siblings, fixed_cost, cost in self._spread_offers:
            cost.quantity = math.fsum([line.quantity for line in siblings])
            cost.paid = fixed_cost if cost.quantity else 0.0
            for line in siblings:
                line.offer_total = cost.quantity
        self._discounted = {}
        for line in self.won:
            if self.study.formulas:
                line.goods = self._over_tiers(line, "unit_price")
            elif (price := line.inherited("unit_price")) is not None:
                breaks = self._breaks.get(line.key)
                tiers = breaks and [(0.0, price), *sorted(breaks)]
                line.goods = line.over_tiers(tiers, self._is_all_units) if tiers else line.quantity * price
        for scope in self.discounts:
            scope.settle()
        for group in self.charges:
            group.settle()
        for line in self.won:
            if line.discount and (rows := self._written.get(line)):
                prices = [(0.0, None), *sorted(self._breaks.get(line.key, ()))]
                self._discounted[line] = [
                    (start, self._calculator.offer(*rows, price, line.discount)) for start, price in prices
                ]
            line.transport = self._over_tiers(line, "transport_cost") or 0

    def _over_tiers(self, line: Line, column: str) -> float | None:
        """Return a column's sum over the line's units, each at the value that it has at the price that is paid."""
        if (listed := line.inherited(column)) is None:
            return None
        if not (rows := self._discounted.get(line) or line.tiers):
            return line.quantity * listed
        tiers = [(start, value) for start, row in rows if (value := number(row, column)) is not None]
        return line.over_tiers([(0.0, listed), *tiers], self._is_all_units)

    def shared_costs(self, lines: Sequence[Line]) -> float:
        """Return the costs that are paid for several lines, as far as all that could share one are among these.

        Those are suppliers' fixed costs, the fixed costs of offers that serve several rows, and charges.
        """
        within, awarded = Counter(line.supplier for line in lines), {line.supplier for line in lines if line.quantity}
        counted = [name for name in awarded if within[name] == self._offer_counts[name]]
        costs = [number(self.suppliers.get(name, {}), "supplier_fixed_cost") or 0 for name in counted]
        if awarded and (self.charges or self._spread_offers):
            sharing = Counter(cost for line in lines for cost in line.shared_costs)
            costs += [cost.paid for cost, count in sharing.items() if count == cost.size]
        return math.fsum(costs)

    def spend(self, lines: Sequence[Line]) -> float | None:
        """Return what these lines cost together; None if one that is ordered has no price."""
        costs = [line.spend for line in lines if line.quantity]
        return None if None in costs else math.fsum(filter(None, costs)) + self.shared_costs(lines)

    def value(self, criterion: str, lines: Sequence[Line]) -> float:
        """Return a criterion's value over these lines, from the claimed measures and the price that each pays.

        A max goal gets nothing from surplus.
        """
        declared, measures = self.study.criteria[criterion], self._measures[criterion]
        won, column = [line for line in lines if line.quantity], declared.columns[0]
        is_computed, is_price = self.study.has_computed_columns, column in ("spend", "unit_price")
        is_formula = column in self.study.formulas and column != "unit_price"
        terms = []
        for line in won:
            weight = self._weight(declared, line) if is_computed else None
            listed = None if declared.rating else _listed(line, column)
            if weight is not None and listed is not None and is_formula:
                term = weight * (self._over_tiers(line, column) or 0)
            else:
                measure = measures[line.plan_row] if weight is None or listed is None else weight * listed
                term = measure * line.quantity
                if listed is not None and is_price and (change := self._change_of_price(line, column)):
                    # A ratio or a share of a price moves in proportion to it.
                    term += change * (1 if declared.value else measure / listed if listed else 0)
            terms.append(term * line.needed / line.quantity if line.surplus and declared.goal == "max" else term)
        if declared.value == "spend":
            terms += [self.shared_costs(lines), *(line.lump_sum for line in won)]
        return math.fsum(terms)

    def _change_of_price(self, line: Line, column: str) -> float:
        """Return what the price breaks and discounts add to a column's sum over the line's units."""
        if column == "spend":
            return self._change_of_price(line, "unit_price") + self._change_of_price(line, "transport_cost")
        total = line.net_goods if column == "unit_price" else self._over_tiers(line, column)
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
                self._item_totals[column][other.row] += _listed(other, column) or 0
        return 1 / total if (total := self._item_totals[column][line.row]) and _listed(line, column) else None


def _listed(line: Line, column: str) -> float | None:
    """Return an offer's number in a column that a criterion reads, before any price break."""
    if column != "spend":
        return line.inherited(column)
    price = line.inherited("unit_price")
    return None if price is None else price + (line.inherited("transport_cost") or 0)


def keys_in(table: pd.DataFrame, columns: Sequence[str]) -> list[Key]:
    """Return each row's cells in these key columns, with "" for one that is empty or absent."""
    cells = (table[name].fillna("").tolist() if name in table else [""] * len(table) for name in columns)
    return list(zip(*cells, strict=True))


def records(table: pd.DataFrame | None) -> list[Record]:
    """Return a table's rows, with None for an empty cell."""
    if table is None:
        return []
    names = [str(name) for name in table.columns]
    columns = [
        (cells.astype(object).where(cells.notna(), None) if cells.hasnans else cells).tolist()
        for _, cells in table.items()
    ]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

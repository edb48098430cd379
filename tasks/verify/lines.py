"""Every offer with what the plan orders of it and what that costs, straight from the snapshot's tables."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.results import Result
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import open_snapshot

Record = dict[str, Any]


@dataclass(slots=True)
class Line:
    """`award` is its row in the plan, or −1. `goods` is what the units cost after the breaks; None without a price."""

    supplier: str
    item: str
    offer: Record
    of_supplier: Record
    of_item: Record
    award: int
    quantity: float
    goods: float | None = None

    def own(self, column: str) -> float | None:
        return number(self.offer, column)

    def shared(self, column: str) -> float | None:
        """The offer's, or else its supplier's."""
        return own if (own := self.own(column)) is not None else number(self.of_supplier, column)

    @property
    def spend(self) -> float | None:
        """Without the supplier's fixed cost."""
        if not self.quantity or self.goods is None:
            return None if self.quantity else 0.0
        return self.goods + self.quantity * (self.shared("transport_cost") or 0) + (self.own("fixed_cost") or 0)


def number(record: Record, column: str) -> float | None:
    """A column that was stored as text played no part."""
    cell = record.get(column)
    return cell if isinstance(cell, float) else None


class Book:
    """`lines` has the offers for items in demand: all of them if the study has rules, else those that won."""

    def __init__(self, snapshot: Snapshot, result: Result) -> None:
        self.study, self.result = snapshot.study, result
        plan = result.allocation
        awards = {key: n for n, key in enumerate(zip(plan["supplier"].tolist(), plan["item"].tolist(), strict=True))}
        quantities = [*plan["quantity"].tolist(), 0.0]
        with open_snapshot(snapshot) as connection:
            connection.register("plan", result.allocation)
            connection.register("overbought", result.overbought.astype({"item": object}))
            tables = {
                name: duck.records(connection, f"FROM snapshot.{name}") if name in snapshot.files else []
                for name in ("demand", "suppliers", "price_breaks")
            }
            query = f"""
                FROM snapshot.offers SEMI JOIN snapshot.demand USING (item)
                WHERE {bool(self.study.rules)} OR item IN (SELECT item::VARCHAR FROM overbought)
                    OR (supplier, item) IN (SELECT (supplier::VARCHAR, item::VARCHAR) FROM plan)
            """
            offers = duck.records(connection, f"{query} ORDER BY item, supplier")
        self.items = {it["item"]: it for it in tables["demand"]}
        self.suppliers = {it["supplier"]: it for it in tables["suppliers"]}
        tiers: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for it in tables["price_breaks"]:
            tiers.setdefault((it["supplier"], it["item"]), []).append((it["min_quantity"], it["unit_price"]))
        self.lines = []
        for offer in offers:
            key = offer["supplier"], offer["item"]
            award = awards.pop(key, -1)
            line = Line(*key, offer, self.suppliers.get(key[0], {}), self.items[key[1]], award, quantities[award])
            if (price := line.shared("unit_price")) is not None:
                line.goods = self._goods(line.quantity, [(0.0, price), *sorted(tiers.get(key, []))])
            self.lines.append(line)
        self.strays = {key: quantities[award] for key, award in awards.items()}
        self._offers_of = Counter(line.supplier for line in self.lines)
        awarded = result.measures.reindex(pd.MultiIndex.from_frame(plan[["supplier", "item"]]))
        self._measures: dict[Any, list[float]] = {name: it.tolist() for name, it in awarded.items()}

    def _goods(self, quantity: float, tiers: list[tuple[float, float]]) -> float:
        if self.study.price_breaks == "all-units":
            return quantity * [price for start, price in tiers if quantity >= start * (1 - 1e-11)][-1]
        ends = [*(start for start, _ in tiers[1:]), math.inf]
        return sum(max(0, min(quantity, end) - start) * price for (start, price), end in zip(tiers, ends, strict=True))

    def supplier_costs(self, lines: list[Line]) -> float:
        """Of the awarded suppliers that have all of their offers among these lines."""
        within, awarded = Counter(line.supplier for line in lines), {line.supplier for line in lines if line.quantity}
        whole = [name for name in awarded if within[name] == self._offers_of[name]]
        return math.fsum(number(self.suppliers.get(name, {}), "supplier_fixed_cost") or 0 for name in whole)

    def spend(self, lines: list[Line]) -> float | None:
        costs = [line.spend for line in lines]
        return None if None in costs else math.fsum(filter(None, costs)) + self.supplier_costs(lines)

    def value(self, criterion: str, lines: list[Line]) -> float:
        """From the result's measures, with the price that each line really pays."""
        declared, measures = self.study.criteria[criterion], self._measures[criterion]
        won, column = [it for it in lines if it.quantity], declared.columns[0]
        total = [measures[line.award] * line.quantity for line in won]
        for line in won if column in ("spend", "unit_price") else ():
            if (price := line.shared("unit_price")) is not None and line.goods is not None:
                listed = price + (line.shared("transport_cost") or 0) * (column == "spend")
                per_price = 1 if declared.value else measures[line.award] / listed if listed else 0
                total.append(per_price * (line.goods - price * line.quantity))
        if declared.value == "spend":
            total += [self.supplier_costs(lines), *(line.own("fixed_cost") or 0 for line in won)]
        return math.fsum(total)

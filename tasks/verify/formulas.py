"""The check's own conversion and formulas: one offer at a time, straight from the cells as they were written."""

from collections.abc import Mapping
from typing import Any

from supplymix.schemas.formulas import Node, in_order
from supplymix.schemas.inputs import EXCLUDED, currency_column, factor_column
from supplymix.schemas.numeric import round_significant
from supplymix.schemas.study import Study

Record = dict[str, Any]


class Calculator:
    """Turns a study's written rows into those that are costed."""

    def __init__(self, study: Study) -> None:
        self._rates, self._trees = study.rates, in_order(study.formulas)

    def converted(self, row: Record) -> Record:
        """Return the row with each amount in the study's currency."""
        for column, amount in row.items() if self._rates else ():
            rate = self._rates.get(row.get(currency_column(column)) or "", 1)
            if amount is not None and rate != 1:
                row = row | {column: round_significant(amount * rate, 14)}
        return row

    def without_formula_columns(self, supplier: Record) -> Record:
        """Return a supplier's row without the columns that formulas replace."""
        return {column: cell for column, cell in supplier.items() if column not in self._trees}

    def offer(
        self, offer: Record, supplier: Record, item: Record, break_price: float | None = None, discount: float = 0.0
    ) -> Record:
        """Return an offer's row with its formulas worked out, at its own price or at that of one of its breaks.

        The rows must have been converted. `supplier` has every column of its table, even if it has no row there.
        `discount` is the rate that comes off the price, after any formula for it and before those that read it.
        """
        cells: Record = (
            item | supplier | {name: supplier.get(name) if cell is None else cell for name, cell in offer.items()}
        )
        results: Record = {} if break_price is None else {"unit_price": break_price}
        if discount and "unit_price" not in self._trees:
            results["unit_price"] = (cells | results)["unit_price"] * (1 - discount)
        for name, tree in self._trees.items():
            is_net_price = name in results and name not in tree.columns
            value = results[name] if is_net_price else _value(tree, cells | results)
            factor = offer.get(factor_column(name), 1.0) * (1 - discount if name == "unit_price" else 1)
            results[name] = None if value is None else round_significant(value * factor, 14)
        return offer | results | ({"capacity": 0.0} if offer.get(EXCLUDED) else {})


def _value(node: Node, cells: Mapping[str, Any]) -> float | None:
    """Return what a formula, or a part of one, comes to; None if it needs an empty cell or divides by 0."""
    if node.kind != "operation":
        return node.number if node.kind == "number" else cells.get(node.symbol)
    first = _value(node.parts[0], cells)
    if node.symbol == "default":
        return _value(node.parts[1], cells) if first is None else first
    if first is None:
        return None
    if node.symbol == "if":
        return _value(node.parts[1 if first else 2], cells)
    rest = [value for part in node.parts[1:] if (value := _value(part, cells)) is not None]
    if len(rest) < len(node.parts) - 1:
        return None
    match node.symbol:
        case "min":
            return min(first, *rest)
        case "max":
            return max(first, *rest)
        case "*":
            return first * rest[0]
        case "/":
            return first / rest[0] if rest[0] else None
        case "+":
            return _difference(first, -rest[0])
        case "-":
            return _difference(first, rest[0])
    difference = _difference(first, rest[0])
    return float(("=" if not difference else "<" if difference < 0 else ">") in node.symbol)


def _difference(one: float, other: float) -> float:
    """Subtract, and give 0 for two figures that agree to 13 digits."""
    return one - other if abs(one - other) > 1e-13 * abs(one) else 0.0

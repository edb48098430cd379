"""Tell from a study's formulas which of its own columns hold money, so that those are converted like prices.

This is inference of units. What is added to money, compared with it or makes a price is money too. Of the factors of a
product that must be money, just one is: the only one that can be, or else the only one that is named like money.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError

from supplymix.schemas.formulas import COMPARISONS, Node, in_order, written_inputs
from supplymix.schemas.inputs import MONEY, PRICE
from supplymix.schemas.rules import GOODS, Rule
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.tenders import Charge

_LIKE_UNITS = ("+", "-", "min", "max", "default")
_PRICE_WORDS = r"price|preis|prix|precio|prezzo"
_COST_WORDS = r"cost|kosten|co[uû]t|(^|_)fees?($|_)"
# From the surest. The last are words for money only beside a weight or a distance.
_MONEY_WORDS = (_PRICE_WORDS, _COST_WORDS, r"charge|freight|fracht|tarif|(^|_)rate($|_)")


def is_named_like_money(column: str) -> bool:
    """Tell whether a column's name alone suggests that it holds money."""
    is_other = re.search(r"price_unit|preiseinheit|index|factor|share|score|rating|percent|pct|%", column)
    return bool(re.search(f"{_PRICE_WORDS}|{_COST_WORDS}", column)) and not is_other


def written_price(formulas: Mapping[str, str]) -> str:
    """Return the column in which an offer states its price: unit_price, or the one that a formula makes that from."""
    try:
        inputs, money = written_inputs(formulas).get(PRICE, [PRICE]), MoneyInference(formulas, MONEY).columns
    except CycleError:  # which ingest reports
        return PRICE
    amounts = [column for column in inputs if re.search(_PRICE_WORDS, column) and is_named_like_money(column)]
    amounts += [column for column in inputs if column in money]
    return PRICE if PRICE in inputs or not amounts else amounts[0]


def money_figures(study: Study) -> set[str]:
    """Return the columns that charges, and limits on money in the study or its scenarios, take their figures from."""
    of_money = {name for name, criterion in study.criteria.items() if criterion.value in (SPEND, *MONEY)}
    of_money |= set() if study.criteria else {"cost"}  # the first of the default criteria
    rules = [*study.rules, *(rule for scenario in study.scenarios.values() for rule in scenario.rules)]
    on_money = [
        rule for rule in rules if rule.limit in (SPEND, GOODS) or (rule.of in of_money and not rule.counted_column)
    ]
    parts: list[Rule | Charge] = [*on_money, *study.charges]
    return {column for part in parts for column in part.figure_columns}


class MoneyInference:
    """The written `columns` that hold money, starting from those that are `known` to, and such `results`.

    `unsure` has, by formula, the columns of each term that must be money though none of them is known to be.
    """

    def __init__(self, formulas: Mapping[str, str], known: Iterable[str], results: Iterable[str] = ()) -> None:
        self._trees = in_order(formulas)
        self.columns, self._results = set(known), set(formulas) & {*MONEY, *results}
        self.unsure: dict[str, list[str]] = {}
        found = -1
        while found < (found := len(self.columns) + len(self._results)):
            self.unsure = {}
            for name, tree in self._trees.items():
                self._visit(name, tree)

    def _visit(self, name: str, tree: Node) -> None:
        if self._is_money(tree, name):
            self._results.add(name)
        if name in self._results:
            self._require(tree, name)
        for node in tree.walk():
            alike = node.parts if node.is_operation(*COMPARISONS) else _alternatives(node)
            if any(self._is_money(part, name) for part in alike):
                for part in alike:
                    self._require(part, name)

    def _holder(self, column: str, formula: str) -> set[str]:
        """Return the set that says whether this column, as this formula reads it, is money."""
        return self._results if column in self._trees and column != formula else self.columns

    def _is_money(self, node: Node, formula: str) -> bool:
        if node.kind == "column":
            return node.symbol in self._holder(node.symbol, formula)
        if node.is_operation("/"):
            return self._is_money(node.parts[0], formula) and not self._is_money(node.parts[1], formula)
        parts = node.parts if node.is_operation("*") else _alternatives(node)
        return any(self._is_money(part, formula) for part in parts)

    def _require(self, node: Node, formula: str) -> None:
        """Mark what must be money for this part to be."""
        if node.kind == "column":
            self._holder(node.symbol, formula).add(node.symbol)
        elif not node.is_operation("*", "/"):
            for part in _alternatives(node):
                self._require(part, formula)
        elif not self._is_money(node, formula):
            if factor := _money_factor(node):
                self._require(factor, formula)
            elif columns := [column for factor in _factors(node) for column in _amounts(factor)]:
                self.unsure[formula] = list(dict.fromkeys([*self.unsure.get(formula, []), *columns]))


def _alternatives(node: Node) -> tuple[Node, ...]:
    """Return the parts that have the same unit as the node itself."""
    return node.parts[1:] if node.is_operation("if") else node.parts if node.is_operation(*_LIKE_UNITS) else ()


def _factors(node: Node) -> Iterator[Node]:
    """Yield the factors of a product, without its divisors."""
    if node.is_operation("*", "/"):
        for part in node.parts[: 2 if node.symbol == "*" else 1]:
            yield from _factors(part)
    else:
        yield node


def _amounts(node: Node) -> list[str]:
    """Return the columns that may give this part its unit: not those of divisors and conditions."""
    if node.kind == "column":
        return [node.symbol]
    parts = _factors(node) if node.is_operation("*", "/") else _alternatives(node)
    return [column for part in parts for column in _amounts(part)]


def _is_proportion(factor: Node) -> bool:
    """Tell whether a factor has no unit, as `(1 - discount)`, `(100 + markup)` and a comparison have none."""
    if factor.is_operation("+", "-"):
        return any(part.number in (1, 100) or _is_proportion(part) for part in factor.parts)
    return factor.is_operation(*COMPARISONS)


def _money_factor(product: Node) -> Node | None:
    """Return the factor that makes a product money, or None if that cannot be told.

    In `weight * 0.4` it may well be the number, so a lone column beside a number needs a name for money.
    """
    factors = [factor for factor in _factors(product) if not _is_proportion(factor)]
    has_constant_divisor = any(node.is_operation("/") and not node.parts[1].columns for node in _spine(product))
    if len(factors) == 1 and not has_constant_divisor:
        return factors[0]
    for words in _MONEY_WORDS:
        if named := [factor for factor in factors if any(re.search(words, name) for name in _amounts(factor))]:
            return named[0] if len(named) == 1 else None
    return None


def _spine(product: Node) -> Iterator[Node]:
    """Yield the multiplications and divisions that make up a product."""
    if product.is_operation("*", "/"):
        yield product
        for part in product.parts:
            yield from _spine(part)

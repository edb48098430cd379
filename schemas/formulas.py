"""The language of the `formulas` section of study.yaml: its syntax tree, its parser, and the order of evaluation.

A formula is only ever walked as a tree. Its text never reaches Python's compiler or SQL.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from graphlib import TopologicalSorter
from typing import Literal

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.text import column_key, listed

COMPARISONS = ("<", "<=", ">", ">=", "=", "<>")
# Each function's least and greatest number of arguments, and an example.
_FUNCTIONS = {
    "min": (2, 100, "min(freight, 50)"),
    "max": (2, 100, "max(freight, 50)"),
    "if": (3, 3, "if(weight > 30, 12, 5)"),
    "default": (2, 2, "default(discount, 0)"),
}
_SPELLINGS = {"×": "*", "÷": "/", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "≠": "<>", "!=": "<>", "==": "="}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?(?:\s*%)?)(?![\w.])"
    r"|(?P<name>[^\W\d]\w*)|\[(?P<header>[^\[\]]*[^\[\]\s][^\[\]]*)\]"
    r"|(?P<sign><=|>=|<>|!=|==|[-+*/(),<>=×÷−–≤≥≠])|(?P<other>[\w.]+|\S)"
)
# These keep every walk of a tree far within Python's limit on recursion.
_MAX_TOKENS, _MAX_NESTING = 300, 30


@dataclass(frozen=True)
class Node:
    """A part of a formula: a number, a column, or an operator or function with its `parts`.

    `symbol` is the column's name, the operator or the function. `position` counts the formula's characters from 1.
    """

    kind: Literal["number", "column", "operation"]
    position: int
    symbol: str = ""
    parts: tuple["Node", ...] = ()
    number: float = 0.0

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it, with the columns in the order in which they are written."""
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def columns(self) -> list[str]:
        """The columns that this part reads, each once."""
        return list(dict.fromkeys(node.symbol for node in self.walk() if node.kind == "column"))

    def is_operation(self, *symbols: str) -> bool:
        """Tell whether this is one of these operators or functions."""
        return self.kind == "operation" and self.symbol in symbols


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Node:
    """Return a formula's tree. Raise ValueError with the position of the first slip, and what to write there."""
    return _Parser(text).parse()


def in_order(formulas: Mapping[str, str]) -> dict[str, Node]:
    """Return the formulas' trees, each after those that it reads. Raise graphlib's CycleError if there is no order.

    A formula that reads its own name reads the column as it is written, which is no cycle.
    """
    trees = {name: parse_formula(text) for name, text in formulas.items()}
    reads = {name: [read for read in tree.columns if read in trees and read != name] for name, tree in trees.items()}
    return {name: trees[name] for name in TopologicalSorter(reads).static_order()}


def written_inputs(formulas: Mapping[str, str]) -> dict[str, list[str]]:
    """Return, for each formula, the columns of the tables that it reads, itself or through other formulas."""
    inputs: dict[str, list[str]] = {}
    for name, tree in in_order(formulas).items():
        inputs[name] = list(dict.fromkeys(read for column in tree.columns for read in inputs.get(column, [column])))
    return inputs


def readers_of(column: str, formulas: Mapping[str, str]) -> list[str]:
    """Return the other formulas that read the column, themselves or through one another, in order of evaluation."""
    found = [column]
    for name, tree in in_order(formulas).items():
        if name != column and set(tree.columns) & set(found):
            found.append(name)
    return found[1:]


@dataclass(frozen=True)
class _Token:
    kind: str  # a group of `_TOKEN`, or "end"
    text: str
    position: int

    @property
    def sign(self) -> str:
        return _SPELLINGS.get(self.text, self.text) if self.kind == "sign" else ""


class _Parser:
    """A recursive-descent parser. From the loosest binding: one comparison, + and −, × and ÷, a leading sign."""

    def __init__(self, text: str) -> None:
        self._text, self._next, self._nesting = text, 0, 0
        matches = _TOKEN.finditer(text[:10_000])
        self._tokens = [
            _Token(str(found.lastgroup), found[str(found.lastgroup)], found.start() + 1) for found in matches
        ]
        if len(self._tokens) > _MAX_TOKENS or len(text) > 10_000:
            raise ValueError(f"the formula has more than {_MAX_TOKENS} parts. Split it into several formulas.")
        self._tokens.append(_Token("end", "", len(text) + 1))

    def parse(self) -> Node:
        self._take("=")  # as a spreadsheet starts its formulas
        tree = self._comparison()
        if (token := self._tokens[self._next]).kind != "end":
            raise self._unexpected_after_value(token)
        return tree

    def _take(self, *signs: str) -> _Token | None:
        """Consume and return the next token if it is one of these signs."""
        if (token := self._tokens[self._next]).sign not in signs:
            return None
        self._next += 1
        return token

    def _comparison(self) -> Node:
        left = self._sum()
        if token := self._take(*COMPARISONS):
            return Node("operation", token.position, token.sign, (left, self._sum()))
        return left

    def _sum(self) -> Node:
        left = self._product()
        while token := self._take("+", "-"):
            left = Node("operation", token.position, token.sign, (left, self._product()))
        return left

    def _product(self) -> Node:
        left = self._signed()
        while token := self._take("*", "/"):
            left = Node("operation", token.position, token.sign, (left, self._signed()))
        return left

    def _signed(self) -> Node:
        if token := self._take("+", "-"):
            return Node("operation", token.position, token.sign, (Node("number", token.position), self._value()))
        return self._value()

    def _value(self) -> Node:
        if opening := self._take("("):
            (inner,) = self._bracketed(opening, is_list=False)
            return inner
        token = self._tokens[self._next]
        if token.kind not in ("number", "name", "header"):
            raise self._slip(token, "where a number or a column is needed. Write one, or remove the sign before it")
        self._next += 1
        if token.kind == "number":
            digits = Decimal(token.text.rstrip("%").strip())
            return Node("number", token.position, number=float(digits / 100 if "%" in token.text else digits))
        if token.kind == "name" and (opening := self._take("(")):
            return self._call(token, opening)
        return Node("column", token.position, column_key(token.text))

    def _call(self, name: _Token, opening: _Token) -> Node:
        if (function := name.text.lower()) not in _FUNCTIONS:
            hint = did_you_mean(function, _FUNCTIONS)
            raise self._slip(name, f"which is no function.{hint} Use {listed(_FUNCTIONS)}; to multiply, write *")
        least, most, example = _FUNCTIONS[function]
        arguments = self._bracketed(opening, is_list=True)
        if not least <= len(arguments) <= most:
            needed = f"{least}" if least == most else f"{least} or more"
            raise self._slip(name, f"which takes {needed} values and has {len(arguments)}. Write it as in {example}")
        return Node("operation", name.position, function, arguments)

    def _bracketed(self, opening: _Token, is_list: bool) -> tuple[Node, ...]:
        """Parse what follows an opening bracket, up to and with the closing one."""
        self._nesting += 1
        if self._nesting > _MAX_NESTING:
            raise self._slip(opening, f"inside {_MAX_NESTING} other brackets. Split the formula into several")
        parts = [self._comparison()]
        while is_list and self._take(","):
            before, comma, after = self._tokens[self._next - 2 : self._next + 1]
            touches = before.position + len(before.text) == comma.position == after.position - 1
            if touches and before.text.isdigit() and after.kind == "number" and re.match(r"0\d|\d{3}$", after.text):
                raise self._slip(comma, "inside what may be one number. Write 1000 or 0.05, or put a space after it")
            parts.append(self._comparison())
        if not self._take(")"):
            if (token := self._tokens[self._next]).kind != "end":
                raise self._unexpected_after_value(token)
            quoting = ". Between { and }, put a formula with commas in quotation marks" if is_list else ""
            raise self._slip(opening, f"which is never closed. Add ){quoting}")
        self._nesting -= 1
        return tuple(parts)

    def _unexpected_after_value(self, token: _Token) -> ValueError:
        if token.sign == ")":
            return self._slip(token, "which closes no bracket. Remove it, or add (")
        if token.sign == ",":
            return self._slip(token, "outside a function. Write 0.5 and 12000, not 0,5 and 12,000")
        if token.sign in COMPARISONS:
            return self._slip(token, "after another comparison. For both to hold, multiply them: (1 < a) * (a < 5)")
        advice = "Write one of + - * /. Write a column's name with _ for its spaces, or as [Net price]"
        return self._slip(token, f"where an operator is needed. {advice}")

    def _slip(self, token: _Token, problem: str) -> ValueError:
        if token.kind == "other":
            problem = (
                f"which a formula cannot hold. It has numbers, columns, + - * /, round brackets, comparisons, "
                f"{listed(_FUNCTIONS)}. Write a column with other signs in its name as [Discount %]"
            )
        found = "the end" if token.kind == "end" else f"'{token.text}'"
        return ValueError(f"at position {token.position} of '{self._text}', found {found}, {problem}.")

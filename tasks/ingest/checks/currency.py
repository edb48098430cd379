"""Prices are added up and compared as plain numbers, so they must all be in one currency."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from supplymix.schemas.inputs import MONEY
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table

_DOLLARS = {"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD"}
_CODES = {sign: {code} for sign, code in _DOLLARS.items()} | {
    "$": {*_DOLLARS.values(), "MXN", "ARS", "CLP", "COP", "TWD", "BRL"},
    "R$": {"BRL"},
    "€": {"EUR"},
    "£": {"GBP", "EGP"},
    "¥": {"JPY", "CNY", "RMB"},
    "₹": {"INR"},
    "RS": {"INR", "PKR", "LKR", "NPR"},
    "₩": {"KRW"},
    "₺": {"TRY"},
    "₽": {"RUB"},
    "ZŁ": {"PLN"},
    "KČ": {"CZK"},
    "KR": {"SEK", "NOK", "DKK", "ISK"},
}


@dataclass(frozen=True)
class Mark:
    """Where a currency first shows in a column: as a sign on its amounts, or as a cell of `currency`."""

    currency: str
    table: str
    file: str
    row: Any
    header: str
    column: str


def marks_in(table: Table) -> Iterator[Mark]:
    found = [(column, *table.currency_signs[column]) for column in MONEY if column in table.currency_signs]
    if table.name in ("offers", "suppliers", "price_breaks") and "currency" in table.rows:
        found += [("currency", row, it) for row, it in table.rows["currency"].dropna().drop_duplicates().items()]
    for column, row, mark in found:
        yield Mark(mark, table.name, table.label, row, table.raw.headers[column], column)


def check_currency(declared: str | None, marks: list[Mark], findings: Findings) -> None:
    """The marks and the study's own label must agree. A label such as 'euros' is let be."""
    first = ("study.yaml", declared) if declared and (len(declared) <= 3) else None
    for it in marks:
        first = first or (f"{it.file}, row {it.row}, column {it.header}", it.currency)
        if not _codes(it.currency) & _codes(first[1]):
            setting = f", or keep to one with tables: {{{it.table}: {{include: {{{it.header}: [{first[1]}]}}}}}}"
            message = (
                f"found {it.currency}, but {first[0]} has {first[1]}. Nothing is converted: put all in one currency"
                f"{setting * (it.column == 'currency')}."
            )
            findings.fault(it.file, message, it.row, it.header)


def _codes(mark: str) -> set[str]:
    mark = mark.upper().rstrip(".")
    return _CODES.get(mark, {mark})

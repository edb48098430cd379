"""Prices are added up and compared as plain numbers, so they must all be in one currency."""

from supplymix.schemas.inputs import PRICE, TRANSPORT
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.typed import Table

_DOLLARS = {"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD"}
_CODES = {sign: {code} for sign, code in _DOLLARS.items()} | {
    "$": {*_DOLLARS.values(), "MXN", "ARS", "CLP", "COP", "TWD", "BRL"},
    "R$": {"BRL"},
    "€": {"EUR"},
    "£": {"GBP", "EGP"},
    "¥": {"JPY", "CNY", "RMB"},
    "₹": {"INR"},
    "₩": {"KRW"},
    "₺": {"TRY"},
    "₽": {"RUB"},
    "ZŁ": {"PLN"},
    "KČ": {"CZK"},
    "KR": {"SEK", "NOK", "DKK", "ISK"},
}


def check_currency(declared: str | None, tables: dict[str, Table], findings: Findings) -> None:
    """Signs on prices, a `currency` column and the study's own label must agree. A label such as 'euros' is let be."""
    first = ("study.yaml", declared) if declared and (len(declared) <= 3) else None
    for table in tables.values():
        marks = [
            (column, *table.currency_signs[column]) for column in (PRICE, TRANSPORT) if column in table.currency_signs
        ]
        if table.name in ("offers", "suppliers") and "currency" in table.rows:
            marks += [("currency", row, it) for row, it in table.rows["currency"].dropna().drop_duplicates().items()]
        for column, row, mark in marks:
            first = first or (f"{table.label}, row {row}, column {table.raw.headers[column]}", mark)
            if not _codes(mark) & _codes(first[1]):
                message = f"found {mark}, but {first[0]} has {first[1]}. Nothing is converted: put all in one currency."
                table.fault(findings, row, column, message)


def _codes(mark: str) -> set[str]:
    mark = mark.upper().rstrip(".")
    return _CODES.get(mark, {mark})

"""Guesses which column of an export is which, from its headers and a sample of its cells."""

import re
from dataclasses import dataclass

from supplymix.schemas.inputs import DELIVERY_DATES
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.parsing.dates import read_date
from supplymix.tasks.ingest.parsing.numbers import read_number
from supplymix.tasks.ingest.readers.sheet import as_number

# For each column: patterns for its header's words, the likeliest first; and words that rule a header out.
_NOT_A_NAME = r"date|price|qty|quantity|value|amount|cost|term|group|class|category|type|rating|country|site|city"
_SIGNS = {
    "supplier": (
        [
            r"^(supplier|vendor|lieferant|fournisseur|proveedor)( name)?$",
            r"supplier|vendor|lieferant|lifnr|kreditor|seller",
        ],
        _NOT_A_NAME,
    ),
    "item": (
        [
            r"^(part|product|material|article|artikel|sku)( (name|description|no|number|id|code))?$",
            r"^item( (name|description|no|number|id|code))?$",
            r"item|part\b|product|material|arti[ck]|sku|matnr|description",
        ],
        _NOT_A_NAME + r"|line|insurance",
    ),
    "rejected": ([r"reject|defect|scrap|ausschuss"], r"date|rate|reason|%"),
    "quantity": (
        [
            r"(received|delivered|receipt|gr) (qty|quantity|units)|(qty|quantity|units) (received|delivered)",
            r"^(qty|quantity|menge|units)$",
            r"qty|quantit|menge|cantidad|received",
        ],
        r"reject|min|max|open|return",
    ),
    "due_date": (
        [r"due|scheduled|promised|confirmed", r"planned|expected|requested|need|soll|termin"],
        r"payment|invoice",
    ),
    "delivery_date": (
        [
            r"delivered|posting|budat|received|receipt|arriv|\bgr date|eingang|lieferdatum",
            r"^delivery date$",
            r"deliver|ship|livraison",
            r"^(date|datum)$",
        ],
        r"recorded",
    ),
    "price_unit": ([r"^price unit$|^per$|preiseinheit|peinh"], r"%"),
    "unit_price": ([r"^unit (price|cost)$", r"price|preis|prix|precio|netpr|unit cost|\brate$"], r"total|extended"),
    "amount": (
        [
            r"^amount$|line .*(total|value|amount)|net (value|amount)|extended",
            r"amount|value|total|spend|wert|betrag|montant|netwr",
        ],
        r"tax|vat|freight|insurance|qty|quantity",
    ),
    "freight": ([r"freight|shipping|transport|carriage|fracht"], r"date|mode"),
    "capacity": ([r"capacity|kapazit"], r"%"),
    "currency": ([r"currency|^curr$|^ccy$|währung|waers"], r"amount|value"),
}
# In SAP, Item is the number of an order's line, and Delivery Date the day that it is due.
_MISLEADING = ("item", "delivery_date")
_TEXT = ("supplier", "item", "currency")
HEADER_WORDS = ("supplier", "vendor", "item", "part", "product", "material", "quantity", "qty", "price", "date")


@dataclass(frozen=True)
class Guess:
    """`doubt` says why the column is better left unread; `others` are the headers that came next."""

    header: str
    example: str
    others: list[str]
    doubt: str = ""


def guess_columns(sample: dict[str, list[str]]) -> dict[str, Guess]:
    """`sample` has each header's cells."""
    guesses: dict[str, Guess] = {}
    for column, (patterns, never) in _SIGNS.items():
        free = [it for it in sample if it not in {guess.header for guess in guesses.values()} and any(sample[it])]
        exact = [it for it in free if _words(it) == column.replace("_", " ") and column not in _MISLEADING]
        alike = [
            it
            for pattern in patterns
            for it in free
            if re.search(pattern, _words(it)) and not re.search(never, _words(it))
        ]
        misfits = {it: _misfits(column, sample[it]) for it in [*exact, *alike]}
        if fitting := [it for it, cells in misfits.items() if len(cells) < 0.9 * len(set(filter(None, sample[it])))]:
            best = fitting[0]
            doubt = f"it holds text such as '{misfits[best][0]}'" if misfits[best] and column == "freight" else ""
            guesses[column] = Guess(best, next(filter(None, sample[best])), fitting[1:3], doubt)
    due = next((it for it in sample if _words(it) == "delivery date" and any(sample[it])), None)
    if due and "due_date" not in guesses and "delivery_date" in guesses and guesses["delivery_date"].header != due:
        guesses["due_date"] = Guess(due, next(filter(None, sample[due])), [])
    return guesses


def price_times_quantity_is_amount(sample: dict[str, list[str]], guesses: dict[str, Guess]) -> bool:
    """In most lines. If not, the price is for another unit than the quantity counts."""
    columns = (sample[guesses[it].header] for it in ("quantity", "unit_price", "amount"))
    lines = [
        [set(read_number(as_number(cell)).values.values()) for cell in line] for line in zip(*columns, strict=True)
    ]
    agree = [
        any(abs(q * p - a) <= 0.02 * abs(a) + 0.01 for q in qs for p in ps for a in sums) for qs, ps, sums in lines
    ]
    return sum(agree) > len(agree) / 2


def _words(header: str) -> str:
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.()/-]", " ", header))


def _misfits(column: str, cells: list[str]) -> list[str]:
    distinct = list(dict.fromkeys(filter(None, cells)))
    if column in DELIVERY_DATES:
        return [cell for cell in distinct if not read_date(cell) or re.fullmatch(r"[0.]+", cell)]
    return [] if column in _TEXT else [cell for cell in distinct if not read_number(as_number(cell)).values]

"""The study.yaml for an export of delivery lines or quotes, with a guessed mapping for the user to confirm."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from supplymix.schemas.inputs import DELIVERY_DATES, DELIVERY_REQUIRED, PRICE, TRANSPORT
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import folded, quoted, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.dates import read_date
from supplymix.tasks.ingest.parsing.numbers import read_number
from supplymix.tasks.ingest.readers import limits, workbook
from supplymix.tasks.ingest.readers.files import TableFile, stable_file
from supplymix.tasks.ingest.readers.sheet import as_number

SAMPLE_ROWS = 20_000
_WANTED = {
    "deliveries": (*DELIVERY_REQUIRED, PRICE, "price_unit", "amount", "due_date", "rejected", "freight", "currency"),
    "offers": ("supplier", "item", PRICE, TRANSPORT, "capacity", "currency"),
}
_MORE = {
    "deliveries": """\
    # key: HEADER                   # the column, or columns, that tell lines apart, for exports that overlap
    # include: {HEADER: [VALUE]}    # keep only these lines, such as completed orders; exclude is the opposite

# history:
#   months: 12            # the window, back from today or --as-of; or from: 2024-01-01 and to: 2024-12-31
#   min_deliveries: 3     # leave out offers with fewer
#   capacity_factor: 1.5  # award nobody more than this times what they delivered
""",
    "offers": "\n# Add demand.csv beside this file, with the columns item and quantity.\n",
}


@dataclass(frozen=True)
class Draft:
    """`unknown` lists the required columns that nothing was found for."""

    text: str
    table: str
    columns: dict[str, str]
    unknown: list[str]


def draft_study(export: Path, folder: Path) -> Draft:
    with stable_file(export, str(export), 0, limits.DELIVERIES_BYTES):
        file = TableFile(export, str(export), "deliveries", TableSource())
        sheets: list[str | None] = [None]
        if file.head() == workbook.ZIP and len(names := workbook.Workbook(export.read_bytes(), file.label).names) > 1:
            sheets = list(names)
        findings, samples = Findings(), {}
        for name in sheets:
            with findings.collecting():
                samples[name] = _sample(replace(file, where=TableSource(sheet=name)))
        if not samples:
            findings.raise_faults()
    guessed = {name: guess_columns(sample) for name, sample in samples.items()}
    sheet = max(guessed, key=lambda name: len(guessed[name]))
    sample, guesses = samples[sheet], guessed[sheet]

    is_quotes = PRICE in guesses and not guesses.keys() & {"delivery_date", "due_date", "amount"}
    table = "offers" if is_quotes else "deliveries"
    if is_quotes and "freight" in guesses:
        guesses[TRANSPORT] = guesses["freight"]
    if not is_quotes and guesses.keys() >= {"quantity", PRICE, "amount"}:
        agrees = "price_unit" in guesses or price_times_quantity_is_amount(sample, guesses)
        spare = "amount" if agrees else PRICE
        doubt = "one of price and amount is enough" if agrees else "times the quantity, it does not give the amount"
        guesses[spare] = replace(guesses[spare], doubt=doubt)
    required = ("supplier", "item") if is_quotes else (*DELIVERY_REQUIRED, "amount" if "amount" in guesses else PRICE)
    unknown = [it for it in required if it not in guesses]
    guesses = {name: guesses[name] for name in _WANTED[table] if name in guesses}
    lines = [
        f"# Drafted from {_one_line(export.name)}. Each column is a guess: confirm it, then run `supplymix check`.",
        "# With no criteria declared, the award goes by cost, lateness and rejects, as far as the data tells them.",
        "",
        "tables:",
        f"  {table}:",
        f"    file: {_scalar(_path_from(folder, export))}",
        *([f"    sheet: {_scalar(sheet)}"] if sheet else []),
        "    columns:",
        *_mapping(guesses),
        *(f"      {name}:   # FILL IN: one of {_one_line(quoted(sample, 40))}" for name in unknown),
    ]
    columns = {name: it.header for name, it in guesses.items() if not it.doubt}
    return Draft("\n".join(lines) + "\n" + _MORE[table], table, columns, unknown)


def _sample(file: TableFile) -> dict[str, list[str]]:
    sheet = file.sheet(HEADER_WORDS, Findings())
    rows = [cells for _, cells in islice(sheet.rows, SAMPLE_ROWS)]
    return {
        tidy(title): [row[n] if type(row[n]) is not str else tidy(row[n]) for row in rows]
        for n, title in enumerate(sheet.header)
        if tidy(title)
    }


def _mapping(guesses: dict[str, "Guess"]) -> Iterator[str]:
    entries = {name: f"{'# ' * bool(it.doubt)}{name}: {_scalar(it.header)}" for name, it in guesses.items()}
    width = min(50, max(map(len, entries.values()), default=0))
    for name, it in guesses.items():
        others = f"; or {quoted(it.others)}" if it.others else ""
        note = f"not read: {it.doubt}" if it.doubt else f"CONFIRM: holds '{it.example[:30]}'{others}"
        yield f"      {entries[name]:{width}}  # {_one_line(note)}"


def _path_from(folder: Path, export: Path) -> str:
    try:
        return Path(os.path.relpath(export.parent.resolve() / export.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return export.resolve().as_posix()


def _scalar(text: str) -> str:
    is_plain = re.fullmatch(r"[\w.][\w ./()-]*", text) and text.lower() != "null"
    return (
        text
        if is_plain
        else "".join(it if it.isprintable() else json.dumps(it)[1:-1] for it in json.dumps(text, ensure_ascii=False))
    )


def _one_line(text: str) -> str:
    return "".join(it if it.isprintable() else " " for it in text)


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

"""Draft the study.yaml for an export of delivery lines or quotes, with a guessed mapping for the user to confirm."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from supplymix.schemas.inputs import DELIVERY_DATES, DELIVERY_REQUIRED, PRICE, TRANSPORT
from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import folded, quoted, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.dates import read_date
from supplymix.tasks.ingest.parsing.numbers import read_number
from supplymix.tasks.ingest.readers import limits, workbook
from supplymix.tasks.ingest.readers.files import TableFile, stable_file
from supplymix.tasks.ingest.readers.sheet import as_number_text

# The first cells under each of a file's headers.
Sample = dict[str, list[str]]

_SAMPLE_ROWS = 20_000
# The export's header row is the one that has most of these.
_HEADER_WORDS = ("supplier", "vendor", "item", "part", "product", "material", "quantity", "qty", "price", "date")

# The columns that a draft maps, in its order, and the comments that end it.
_DRAFTED_COLUMNS = {
    "deliveries": (*DELIVERY_REQUIRED, PRICE, "price_unit", "amount", "due_date", "rejected", "freight", "currency"),
    "offers": (*BASE_KEYS.offer, PRICE, TRANSPORT, "capacity", "currency"),
}
_CLOSING_COMMENTS = {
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


class _HeaderPatterns(NamedTuple):
    """Patterns for the words of a column's header, the likeliest first, and one for words that rule a header out."""

    likely: list[str]
    never: str


_NOT_A_NAME = r"date|price|qty|quantity|value|amount|cost|term|group|class|category|type|rating|country|site|city"
# Columns choose their headers in this order, and no header is chosen twice.
_PATTERNS = {
    "supplier": _HeaderPatterns(
        [
            r"^(supplier|vendor|lieferant|fournisseur|proveedor)( name)?$",
            r"supplier|vendor|lieferant|lifnr|kreditor|seller",
        ],
        _NOT_A_NAME,
    ),
    "item": _HeaderPatterns(
        [
            r"^(part|product|material|article|artikel|sku)( (name|description|no|number|id|code))?$",
            r"^item( (name|description|no|number|id|code))?$",
            r"item|part\b|product|material|arti[ck]|sku|matnr|description",
        ],
        _NOT_A_NAME + r"|line|insurance",
    ),
    "rejected": _HeaderPatterns([r"reject|defect|scrap|ausschuss"], r"date|rate|reason|%"),
    "quantity": _HeaderPatterns(
        [
            r"(received|delivered|receipt|gr) (qty|quantity|units)|(qty|quantity|units) (received|delivered)",
            r"^(qty|quantity|menge|units)$",
            r"qty|quantit|menge|cantidad|received",
        ],
        r"reject|min|max|open|return",
    ),
    "due_date": _HeaderPatterns(
        [r"due|scheduled|promised|confirmed", r"planned|expected|requested|need|soll|termin"],
        r"payment|invoice",
    ),
    "delivery_date": _HeaderPatterns(
        [
            r"delivered|posting|budat|received|receipt|arriv|\bgr date|eingang|lieferdatum",
            r"^delivery date$",
            r"deliver|ship|livraison",
            r"^(date|datum)$",
        ],
        r"recorded",
    ),
    "price_unit": _HeaderPatterns([r"^price unit$|^per$|preiseinheit|peinh"], r"%"),
    "unit_price": _HeaderPatterns(
        [r"^unit (price|cost)$", r"price|preis|prix|precio|netpr|unit cost|\brate$"], r"total|extended"
    ),
    "amount": _HeaderPatterns(
        [
            r"^amount$|line .*(total|value|amount)|net (value|amount)|extended",
            r"amount|value|total|spend|wert|betrag|montant|netwr",
        ],
        r"tax|vat|freight|insurance|qty|quantity",
    ),
    "freight": _HeaderPatterns([r"freight|shipping|transport|carriage|fracht"], r"date|mode"),
    "capacity": _HeaderPatterns([r"capacity|kapazit"], r"%"),
    "currency": _HeaderPatterns([r"currency|^curr$|^ccy$|währung|waers"], r"amount|value"),
}
# These headers prove nothing: in SAP, Item is the number of an order's line, and Delivery Date the day that it is due.
_MISLEADING_NAMES = ("item", "delivery_date")
_TEXT_COLUMNS = (*BASE_KEYS.offer, "currency")


@dataclass(frozen=True)
class Draft:
    """A drafted study.yaml, and what was guessed for it."""

    text: str
    table: str  # what the export seems to hold: "deliveries" or "offers"
    columns: dict[str, str]  # the header that each column is mapped to
    unknown: list[str]  # the required columns that nothing was found for


@dataclass(frozen=True)
class _Guess:
    """The header that probably holds a column."""

    header: str
    example: str
    alternatives: list[str]
    doubt: str = ""  # why the column is better left unread, if it is


def draft_study(export: Path, folder: Path) -> Draft:
    """Guess what the export holds, and return the settings that read it from a study in `folder`."""
    samples = _sample_sheets(export)
    guesses_by_sheet = {sheet: _guess_columns(sample) for sheet, sample in samples.items()}
    sheet = max(guesses_by_sheet, key=lambda name: len(guesses_by_sheet[name]))
    sample, guesses = samples[sheet], guesses_by_sheet[sheet]

    if PRICE in guesses and not guesses.keys() & {"delivery_date", "due_date", "amount"}:
        table, required = "offers", BASE_KEYS.offer
        if "freight" in guesses:
            guesses[TRANSPORT] = guesses["freight"]
    else:
        table, required = "deliveries", [*DELIVERY_REQUIRED, "amount" if "amount" in guesses else PRICE]
        _choose_price_or_amount(sample, guesses)
    unknown = [name for name in required if name not in guesses]
    guesses = {name: guesses[name] for name in _DRAFTED_COLUMNS[table] if name in guesses}

    lines = [
        f"# Drafted from {_one_line(export.name)}. Each column is a guess: confirm it, then run `supplymix check`.",
        "# With no criteria declared, the award goes by cost, lateness and rejects, as far as the data tells them.",
        "",
        "tables:",
        f"  {table}:",
        f"    file: {_yaml_scalar(_relative_path(export, folder))}",
        *([f"    sheet: {_yaml_scalar(sheet)}"] if sheet else []),
        "    columns:",
        *_mapping_lines(guesses),
        *(f"      {name}:   # FILL IN: one of {_one_line(quoted(sample, 40))}" for name in unknown),
    ]
    columns = {name: guess.header for name, guess in guesses.items() if not guess.doubt}
    return Draft("\n".join(lines) + "\n" + _CLOSING_COMMENTS[table], table, columns, unknown)


def _sample_sheets(export: Path) -> dict[str | None, Sample]:
    """Return a sample of each sheet that can be read, by its name. A file with one table has it under None."""
    with stable_file(export, str(export), 0, limits.DELIVERIES_BYTES):
        file = TableFile(export, str(export), "deliveries", TableSource())
        is_workbook = file.head() == workbook.ZIP_SIGNATURE
        names = workbook.Workbook(export.read_bytes(), file.label).names if is_workbook else []
        findings = Findings()
        samples: dict[str | None, Sample] = {}
        for name in names if len(names) > 1 else [None]:
            with findings.collecting():
                samples[name] = _sample(replace(file, options=TableSource(sheet=name)))
        if not samples:
            findings.raise_faults()
    return samples


def _sample(file: TableFile) -> Sample:
    sheet = file.read_sheet(_HEADER_WORDS, Findings())
    rows = [cells for _, cells in islice(sheet.rows, _SAMPLE_ROWS)]
    return {
        # Tidying a NumericCell would make plain text of it.
        tidy(title): [tidy(row[position]) if type(row[position]) is str else row[position] for row in rows]
        for position, title in enumerate(sheet.header)
        if tidy(title)
    }


def _guess_columns(sample: Sample) -> dict[str, _Guess]:
    """Guess a header for each column, from the header's words and from whether its cells are of the right kind."""
    filled = [header for header, cells in sample.items() if any(cells)]
    guesses: dict[str, _Guess] = {}
    for column in _PATTERNS:
        taken = {guess.header for guess in guesses.values()}
        candidates = _candidate_headers(column, [header for header in filled if header not in taken])
        misfits = {header: _misfit_cells(column, sample[header]) for header in candidates}
        fitting = [header for header in misfits if len(misfits[header]) < 0.9 * len(set(filter(None, sample[header])))]
        if fitting:
            best = fitting[0]
            doubt = f"it holds text such as '{misfits[best][0]}'" if misfits[best] and column == "freight" else ""
            guesses[column] = _Guess(best, next(filter(None, sample[best])), fitting[1:3], doubt)
    # Beside another date of delivery, a Delivery Date is the day that the line was due.
    due = next((header for header in filled if _words(header) == "delivery date"), None)
    if due and "due_date" not in guesses and "delivery_date" in guesses and guesses["delivery_date"].header != due:
        guesses["due_date"] = _Guess(due, next(filter(None, sample[due])), [])
    return guesses


def _candidate_headers(column: str, headers: list[str]) -> list[str]:
    """Return the headers whose words suggest the column, the likeliest first."""
    patterns, words = _PATTERNS[column], {header: _words(header) for header in headers}
    candidates = []
    if column not in _MISLEADING_NAMES:
        candidates += [header for header in headers if words[header] == column.replace("_", " ")]
    allowed = [header for header in headers if not re.search(patterns.never, words[header])]
    for pattern in patterns.likely:
        candidates += [header for header in allowed if re.search(pattern, words[header])]
    return list(dict.fromkeys(candidates))


def _words(header: str) -> str:
    """Return a header as words in lower case: both `UnitPrice` and `unit_price` are `unit price`."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.()/-]", " ", header))


def _misfit_cells(column: str, cells: list[str]) -> list[str]:
    """Return the distinct cells that are not of the column's kind, be that dates or numbers."""
    distinct = list(dict.fromkeys(filter(None, cells)))
    if column in _TEXT_COLUMNS:
        return []
    if column in DELIVERY_DATES:
        return [cell for cell in distinct if not read_date(cell) or re.fullmatch(r"[0.]+", cell)]
    return [cell for cell in distinct if not _possible_values(cell)]


def _possible_values(cell: str) -> set[float]:
    """Return the cell's values as a number, under either decimal mark."""
    return set(read_number(as_number_text(cell)).values.values())


def _choose_price_or_amount(sample: Sample, guesses: dict[str, _Guess]) -> None:
    """If the deliveries have both a price and an amount, put a doubt on the one that should be left unread."""
    if not guesses.keys() >= {"quantity", PRICE, "amount"}:
        return
    if "price_unit" in guesses or _price_gives_amount(sample, guesses):
        guesses["amount"] = replace(guesses["amount"], doubt="one of price and amount is enough")
    else:
        guesses[PRICE] = replace(guesses[PRICE], doubt="times the quantity, it does not give the amount")


def _price_gives_amount(sample: Sample, guesses: dict[str, _Guess]) -> bool:
    """Tell whether quantity × price is the amount in most lines. If not, the price is for some other unit."""
    columns = (sample[guesses[name].header] for name in ("quantity", PRICE, "amount"))
    agrees = [
        any(
            abs(quantity * price - amount) <= 0.02 * abs(amount) + 0.01
            for quantity, price, amount in product(*map(_possible_values, line))
        )
        for line in zip(*columns, strict=True)
    ]
    return sum(agrees) > len(agrees) / 2


def _mapping_lines(guesses: dict[str, _Guess]) -> Iterator[str]:
    """Yield the lines under `columns`, each with a comment. A doubtful guess is commented out."""
    entries = {
        name: f"{'# ' if guess.doubt else ''}{name}: {_yaml_scalar(guess.header)}" for name, guess in guesses.items()
    }
    width = min(50, max(map(len, entries.values()), default=0))
    for name, guess in guesses.items():
        alternatives = f"; or {quoted(guess.alternatives)}" if guess.alternatives else ""
        note = f"not read: {guess.doubt}" if guess.doubt else f"CONFIRM: holds '{guess.example[:30]}'{alternatives}"
        yield f"      {entries[name]:{width}}  # {_one_line(note)}"


def _relative_path(export: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(export.parent.resolve() / export.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return export.resolve().as_posix()


def _yaml_scalar(text: str) -> str:
    """Return the text as YAML: bare if that is safe, else in quotes with what cannot be printed escaped."""
    if re.fullmatch(r"[\w.][\w ./()-]*", text) and text.lower() != "null":
        return text
    in_quotes = json.dumps(text, ensure_ascii=False)
    return "".join(character if character.isprintable() else json.dumps(character)[1:-1] for character in in_quotes)


def _one_line(text: str) -> str:
    """Return the text with no line break or control character, so that it stays within a comment."""
    return "".join(character if character.isprintable() else " " for character in text)

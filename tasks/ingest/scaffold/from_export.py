"""The study.yaml for an export of delivery lines or quotes, with a guessed mapping for the user to confirm."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from supplymix.schemas.inputs import DELIVERY_REQUIRED, PRICE, TRANSPORT
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import quoted, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits, workbook
from supplymix.tasks.ingest.readers.files import held_still
from supplymix.tasks.ingest.readers.opening import File
from supplymix.tasks.ingest.scaffold.guess import HEADER_WORDS, Guess, guess_columns, price_times_quantity_is_amount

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
    with held_still(export, str(export), 0, limits.DELIVERIES_BYTES):
        file = File(export, str(export), "deliveries", TableSource())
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


def _sample(file: File) -> dict[str, list[str]]:
    sheet = file.sheet(HEADER_WORDS, Findings())
    rows = [cells for _, cells in islice(sheet.rows, SAMPLE_ROWS)]
    return {
        tidy(title): [row[n] if type(row[n]) is not str else tidy(row[n]) for row in rows]
        for n, title in enumerate(sheet.header)
        if tidy(title)
    }


def _mapping(guesses: dict[str, Guess]) -> Iterator[str]:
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

"""Reads CSV text into cells. Nothing is typed here, so `007` and `NA` stay as they are."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice

import pandas as pd

from supplymix.schemas.names import column_key
from supplymix.schemas.wording import counted, listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.raw import RawTable, raw_table

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 30
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)


def read_delimited(
    text: str, label: str, required: Collection[str], decimal: str | None, findings: Findings
) -> RawTable | None:
    stated = _SEP_LINE.match(text)
    text = text[stated.end() :] if stated else text
    if not text.strip():
        findings.fault(label, f"is empty. It needs a header row with {listed(required)}, then the data.")
        return None
    delimiter, header_row = _find_header(text, stated[1] if stated else _DELIMITERS, required)

    rows: dict[int, list[str]] = {}
    number = 0
    try:
        for number, row in enumerate(_rows(text, delimiter, strict=True), start=1):
            if number == header_row or any(map(str.strip, row)):
                rows[number] = row
    except csv.Error:
        findings.fault(label, "found a quotation mark that does not close at the end of its cell. Mend it.", number + 1)
        return None

    if titles := [number for number in rows if number < header_row]:
        findings.warn(f"{label}: {counted(len(titles), 'row')} above the header in row {header_row} went unread.")
    header = rows[header_row]
    body = _squared({n: row for n, row in rows.items() if n > header_row}, header, label, findings)
    return raw_table(
        label, header, body, findings, header_row=header_row, decimal=decimal, point_is_safe=delimiter == ","
    )


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_header(text: str, delimiters: str, required: Collection[str]) -> tuple[str, int]:
    """The delimiter and row that show most of the required columns; failing that, the first row with text."""
    candidates = []
    for delimiter in delimiters:
        for number, row in enumerate(islice(_rows(text[:65536], delimiter, strict=False), _HEADER_WITHIN), start=1):
            keys = {column_key(cell) for cell in row} - {""}
            found = len(keys & set(required)) if len(keys) > 1 else 0
            candidates.append(((found, len(keys) > 1, bool(keys), -number, len(keys)), delimiter, number))
    _, delimiter, number = max(candidates, key=lambda candidate: candidate[0])
    return delimiter, number


def _squared(rows: dict[int, list[str]], header: list[str], label: str, findings: Findings) -> pd.DataFrame:
    """Every row as wide as the header. A longer one has had its cells shifted, unless all end in a delimiter."""
    width = len(header)
    named = max((position + 1 for position, title in enumerate(header) if title.strip()), default=0)
    usual = max(width, min(map(len, rows.values()), default=0))
    short, kept = [], {}
    for number, row in rows.items():
        if len(row) > usual or any(map(str.strip, row[width:])):
            findings.fault(
                label,
                f"found {len(row)} cells under a header of {width}. If a name or a number holds the separator, "
                "put it in quotation marks.",
                number,
            )
            continue
        if len(row) < named:
            short.append(number)
        kept[number] = row[:width] + [""] * (width - len(row))
    if short:
        findings.warn(f"{label}: fewer cells than the header in row {listed(short)}; the last were read as empty.")
    return pd.DataFrame(list(kept.values()), index=pd.Index(list(kept), dtype=int), columns=range(width), dtype=object)

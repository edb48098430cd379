"""How large an input may be. docs/files.md states these; all are far above real use."""

from typing import NoReturn

from supplymix.schemas.errors import Fault, InputError

MB = 1_000_000
SETTINGS_BYTES = 5 * MB
TABLE_BYTES = 500 * MB
DELIVERIES_BYTES = 4_000 * MB
UNPACKED_BYTES = 1_000 * MB
TABLE_ROWS = 5_000_000
DELIVERY_LINES = 20_000_000
SHEET_CELLS = 50_000_000


def check_bytes(label: str, size: int, most: int, state: str = "is") -> None:
    if size > most:
        _refuse(label, f"{state} {size / MB:,.1f} MB, above the limit of {most / MB:,g} MB")


def check_count(label: str, count: int, most: int, what: str = "rows") -> None:
    if count > most:
        _refuse(label, f"has more than the limit of {most:,} {what}")


def _refuse(label: str, found: str) -> NoReturn:
    raise InputError([Fault(label, f"{found}. Leave out the rows and columns that the study does not need.")])

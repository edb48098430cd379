"""How large an input may be. docs/reference/files.md states these."""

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
MEASURES = 40_000_000  # offers × criteria


def check_bytes(label: str, size: int, most: int, state: str = "is") -> None:
    if size > most:
        _refuse(label, f"{state} {size / MB:,.1f} MB, above the limit of {most / MB:,g} MB")


def check_count(label: str, count: int, most: int, what: str = "rows") -> None:
    if count > most:
        _refuse(label, f"has more than the limit of {most:,} {what}")


def check_offers(label: str, offers: int, criteria: int) -> None:
    if offers * criteria > MEASURES:
        message = (
            f"has about {offers:,} offers, and with {criteria} criteria the limit is {MEASURES // criteria:,}. "
            "Split the items among several studies, or leave out criteria."
        )
        raise InputError([Fault(label, message)])


def _refuse(label: str, found: str) -> NoReturn:
    raise InputError([Fault(label, f"{found}. Leave out the rows and columns that the study does not need.")])

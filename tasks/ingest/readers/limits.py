"""The limits on the size of an input, and the checks that refuse one above them. The docs state these figures."""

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


def check_bytes(label: str, size: int, limit: int, verb: str = "is") -> None:
    """Refuse a file of more than `limit` bytes. `verb` joins the file's name to its size in the message."""
    if size > limit:
        _refuse(label, f"{verb} {size / MB:,.1f} MB, above the limit of {limit / MB:,g} MB")


def check_count(label: str, count: int, limit: int, what: str = "rows") -> None:
    """Refuse a file with more than `limit` rows, or of whatever else is counted."""
    if count > limit:
        _refuse(label, f"has more than the limit of {limit:,} {what}")


def check_offers(label: str, offers: int, criteria: int) -> None:
    """Refuse a study whose table of measures, offers × criteria, would be too large."""
    if offers * criteria > MEASURES:
        message = (
            f"has about {offers:,} offers, and with {criteria} criteria the limit is {MEASURES // criteria:,}. "
            "Split the items among several studies, or leave out criteria."
        )
        raise InputError([Fault(label, message)])


def _refuse(label: str, found: str) -> NoReturn:
    raise InputError([Fault(label, f"{found}. Leave out the rows and columns that the study does not need.")])

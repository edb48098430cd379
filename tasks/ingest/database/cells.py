"""Turn a database's values into the text cells that every other input is read as."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from types import NoneType
from typing import Any

from supplymix.tasks.ingest.readers.sheet import NumericCell, as_cell, as_number_text, unreadable_cell

_NUMBER_TYPES = {int, float, Decimal, NoneType}


def as_cells(values: Sequence[Any]) -> list[str]:
    """Return a column's cells. A number with decimals is a `NumericCell`, whose point is never taken for thousands.

    A column of one type goes the quick way. In SQLite it need not be of one type.
    """
    kinds = set(map(type, values))
    return list(map(_WRITERS.get(kinds.pop(), as_cell) if len(kinds) == 1 else _cell, values))


def as_number_cells(values: Sequence[Any]) -> list[str]:
    """Return the cells of a column that is known to hold figures, with each number as `as_number_text` writes it."""
    return list(map(_number_text, values)) if set(map(type, values)) <= _NUMBER_TYPES else as_cells(values)


def _cell(value: Any) -> str:
    return _WRITERS.get(type(value), as_cell)(value)


@lru_cache(maxsize=2**16)
def _number_text(value: float | Decimal | None) -> str:
    return as_number_text(as_cell(float(value) if isinstance(value, Decimal) else value))


def _decimal_cell(value: Decimal) -> str:
    """Return the number with the decimals that the database gives it, as its own export would."""
    text = format(value, "f")
    return NumericCell(text) if "." in text else text


def _time_cell(value: datetime) -> str:
    """Return the time with its zone, even at midnight, when it may be another day in the study's zone."""
    return value.isoformat(" ") if value.tzinfo else as_cell(value)


def _binary_cell(value: bytes) -> str:
    return unreadable_cell(f"0x{value.hex()}", "found binary data. Cast the column to text or a number in the query.")


_WRITERS: dict[type, Callable[[Any], str]] = {
    str: str,
    int: str,
    date: lru_cache(maxsize=2**14)(date.isoformat),
    Decimal: _decimal_cell,
    datetime: _time_cell,
    **dict.fromkeys((bytes, bytearray, memoryview), _binary_cell),
}

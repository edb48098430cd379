"""Turn a database's values into the text cells that every other input is read as."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

from supplymix.tasks.ingest.readers.sheet import NumericCell, as_cell, unreadable_cell


def as_rows(batch: Sequence[Sequence[Any]]) -> Iterable[list[str]]:
    """Return the rows as cells. A number with decimals is a `NumericCell`, whose point is never taken for thousands."""
    return map(list, zip(*map(_column_cells, zip(*batch, strict=True)), strict=True))


def _column_cells(values: Sequence[Any]) -> Iterable[str]:
    """Return a column's cells, the quick way if its values are of one type. In SQLite they need not be."""
    kinds = set(map(type, values))
    if kinds == {str}:
        return values
    if kinds == {date}:
        return map(cache(str), values)
    return map(_WRITERS.get(kinds.pop(), _cell) if len(kinds) == 1 else _cell, values)


def _cell(value: Any) -> str:
    return _WRITERS.get(type(value), as_cell)(value)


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
    int: str,
    float: as_cell,
    Decimal: _decimal_cell,
    datetime: _time_cell,
    **dict.fromkeys((bytes, bytearray, memoryview), _binary_cell),
}

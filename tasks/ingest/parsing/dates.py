"""Read dates as people and ERP systems write them, and refuse those that could be read two ways.

A cell is first read under every order of day, month and year. `DateOrders` then holds the orders that fit the file.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)

# A time of day, with all that follows it. Also valid in DuckDB, which drops it before the distinct dates are found.
TIME_OF_DAY = r"[ T,]+(at )?\d{1,2}:\d\d.*$"

# How exports write an empty cell.
NULL_MARKERS = ("", "NULL", "\\N", "-", "–")

FIRST_DAY, LAST_DAY = date(1950, 1, 1), date(2099, 12, 31)
_EXCEL_EPOCH = date(1899, 12, 30)
# What SAP, Dynamics, Excel and SQL Server export for 'no date'.
_PLACEHOLDERS = {date(1, 1, 1), date(1753, 1, 1), _EXCEL_EPOCH, date(1899, 12, 31), date(1900, 1, 1), date.max}
_MONTH_NAMES = """
    january januar janvier enero gennaio januari janeiro janner; february februar fevrier febrero febbraio februari
    fevereiro; march marz maerz mrz mars marzo maart mrt marco; april avril abril aprile; may mai mayo maggio mei maio;
    june juni juin junio giugno junho; july juli juillet julio luglio julho; august aout agosto augustus; september
    septembre septiembre settembre setembro; october oktober octobre octubre ottobre outubro; november novembre
    noviembre novembro; december dezember decembre diciembre dicembre dezembro
"""
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(";"), start=1) for name in names.split()}
# Weekdays, ordinal endings, and the words between the parts of a date.
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日년월일]")
_DIRECTIVES = {"YYYY": "%Y", "YY": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%m", "DD": "%d", "D": "%d"}
_FORMAT_SETTING = "tables: {deliveries: {date_format: %s}}"

# A cell's date under each order that it fits. None is a cell that stands for no date.
DateReading = dict[str, date | None]


def read_date(cell: str, date_format: str | None = None) -> DateReading:
    """Read one cell under every order. The reading is empty if the cell is not a date.

    With a `date_format`, only that format and the forms that have one meaning are read.
    """
    cell = re.sub(TIME_OF_DAY, "", unicodedata.normalize("NFKC", cell).strip())
    if cell.upper() in NULL_MARKERS or re.fullmatch(r"[0./ -]*", cell):
        return dict.fromkeys(ORDERS)
    found = _read_in_format(cell, date_format) if date_format else _read_any_form(cell)
    return {
        order: None if day in _PLACEHOLDERS else day
        for order, day in found.items()
        if day and (day in _PLACEHOLDERS or FIRST_DAY <= day <= LAST_DAY)
    }


def _read_in_format(cell: str, date_format: str) -> Mapping[str, date | None]:
    with suppress(ValueError):
        return dict.fromkeys(ORDERS, datetime.strptime(cell, _strptime_pattern(date_format)).date())
    found = _read_any_form(cell)
    has_one_meaning = found.keys() == set(ORDERS) and len(set(found.values())) == 1
    return found if has_one_meaning else {}


def _strptime_pattern(date_format: str) -> str:
    """Return the pattern for a format such as `DD/MM/YYYY` or `%d/%m/%Y`, less any time of day."""
    pattern = re.sub(r"[ T,]+(%[HI]|[Hh]).*$", "", date_format)
    if "%" in pattern:
        return pattern
    return re.sub("|".join(_DIRECTIVES), lambda match: _DIRECTIVES[match[0].upper()], pattern, flags=re.IGNORECASE)


def _read_any_form(cell: str) -> Mapping[str, date | None]:
    """Read an Excel serial number, 20240131, or three parts. Here None is a date that does not exist."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        return dict.fromkeys(ORDERS, _EXCEL_EPOCH + timedelta(int(cell[:5])))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(T?\d{6}Z?)?", cell):
        return dict.fromkeys(ORDERS, _make_date(compact[1], compact[2], compact[3]))
    decomposed = unicodedata.normalize("NFKD", _FILLERS.sub(" ", cell.lower()))
    plain = decomposed.encode("ascii", errors="ignore").decode()
    parts = re.findall(r"\d+|[a-z]+", plain)
    if len(parts) != 3 or re.search(r"[^\w ./,'-]", plain):
        return {}
    if any(part.isalpha() for part in parts):
        return _read_with_month_name(parts)
    first, second, third = parts
    if len(first) == 4:
        return dict.fromkeys(ORDERS, _make_date(first, second, third))
    found = {DAY_FIRST: _make_date(third, second, first), MONTH_FIRST: _make_date(third, first, second)}
    if len(third) <= 2:
        found[YEAR_FIRST] = _make_date(first, second, third)
    return found


def _read_with_month_name(parts: list[str]) -> Mapping[str, date | None]:
    """Read two numbers and a month's name, which may be cut to three letters or more."""
    word, *other_words = (part for part in parts if part.isalpha())
    months = {number for name, number in _MONTHS.items() if len(word) >= 3 and name.startswith(word)}
    if other_words or len(months) != 1:
        return {}
    day, year = sorted((part for part in parts if part.isdigit()), key=lambda part: len(part) == 4)
    return dict.fromkeys(ORDERS, _make_date(year, str(months.pop()), day))


def _make_date(year: str, month: str, day: str) -> date | None:
    """Return the date, or None if there is no such day. A year of two digits lies from 1969 to 2068."""
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < 69 else 1900
    try:
        return date(full_year, int(month), int(day))
    except ValueError:
        return None


@dataclass(frozen=True)
class DateOrders:
    """The orders of day, month and year that a file's dates leave open."""

    orders: tuple[str, ...]

    @classmethod
    def infer(cls, readings: Collection[DateReading]) -> "DateOrders":
        """Return the orders that most cells fit.

        24/02/13 is taken to start with its year only if the file's dates then lie closer together.
        """
        days = {order: [day for reading in readings if (day := reading.get(order))] for order in ORDERS}
        best = [order for order in ORDERS if len(days[order]) == max(map(len, days.values()))]
        spans = {order: max(days[order]) - min(days[order]) if days[order] else timedelta() for order in best}
        if YEAR_FIRST in best and len(best) > 1 and spans[YEAR_FIRST] >= min(spans[order] for order in best[:-1]):
            best.remove(YEAR_FIRST)
        return cls(tuple(best))

    def settled_by(self, others: Iterable["DateOrders"]) -> "DateOrders":
        """Return the one order that other files show, if it fits this file too. Exports of one system agree."""
        shown = {other.orders[0] for other in others if len(other.orders) == 1}
        return DateOrders(tuple(shown)) if len(shown) == 1 and shown <= set(self.orders) else self

    def resolve(self, cell: str, reading: DateReading, date_format: str | None) -> tuple[date | None, str | None]:
        """Return the cell's date and None, or None and what is wrong with the cell."""
        if not reading:
            return None, _not_a_date_message(cell, date_format)
        days = {order: reading[order] for order in self.orders if order in reading}
        if not days:
            return None, f"found '{cell}', but this file's dates have the {self.orders[0]}. Write them all one way."
        if len(set(days.values())) > 1:
            return None, _ambiguous_date_message(cell, days)
        return next(iter(days.values())), None


def _not_a_date_message(cell: str, date_format: str | None) -> str:
    if date_format:
        return f"found '{cell}', which is not a date in the format {date_format}. Correct the cell or date_format."
    return (
        f"found '{cell}', which is not a date from 1950 to 2099. Write it like 2024-01-31, "
        f"or give its format in study.yaml: {_FORMAT_SETTING % 'DDMMYYYY'}."
    )


def date_format_of(cell: str, order: str) -> str:
    """Return the `date_format` that reads a date of three numbers in this order."""
    separator, year = re.findall(r"\D+", cell.strip())[0], "YYYY" if re.search(r"\d{4}", cell) else "YY"
    formats = {DAY_FIRST: ("DD", "MM", year), MONTH_FIRST: ("MM", "DD", year), YEAR_FIRST: (year, "MM", "DD")}
    return str(separator).join(formats[order])


def _ambiguous_date_message(cell: str, days: DateReading) -> str:
    meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in days.values() if day)
    first, *rest = (date_format_of(cell, order) for order in days)
    return (
        f"found '{cell}', which could be {meanings}. Say which in study.yaml: {_FORMAT_SETTING % first}, "
        f"or {' or '.join(rest)}."
    )

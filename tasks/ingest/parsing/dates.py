"""Reads dates as people and ERP systems write them, and refuses those that could be read two ways."""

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
NOTHING = ("", "NULL", "\\N", "-", "–")

FIRST_DAY, LAST_DAY = date(1950, 1, 1), date(2099, 12, 31)
_EXCEL_ZERO = date(1899, 12, 30)
# What SAP, Dynamics, Excel and SQL Server export for 'no date'.
_PLACEHOLDERS = {date(1, 1, 1), date(1753, 1, 1), _EXCEL_ZERO, date(1899, 12, 31), date(1900, 1, 1), date(9999, 12, 31)}
_NAMES = """
    january januar janvier enero gennaio januari janeiro janner; february februar fevrier febrero febbraio februari
    fevereiro; march marz maerz mrz mars marzo maart mrt marco; april avril abril aprile; may mai mayo maggio mei maio;
    june juni juin junio giugno junho; july juli juillet julio luglio julho; august aout agosto augustus; september
    septembre septiembre settembre setembro; october oktober octobre octubre ottobre outubro; november novembre
    noviembre novembro; december dezember decembre diciembre dicembre dezembro
"""
_MONTHS = {name: number for number, names in enumerate(_NAMES.split(";"), start=1) for name in names.split()}
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日년월일]")
_SPELT = {"YYYY": "%Y", "YY": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%m", "DD": "%d", "D": "%d"}

# A cell's date under each order that it fits. None is a cell that stands for no date.
Readings = dict[str, date | None]


def read_date(cell: str, date_format: str | None = None) -> Readings:
    """With a `date_format`, only that and the forms that have one meaning are read."""
    cell = re.sub(TIME_OF_DAY, "", unicodedata.normalize("NFKC", cell).strip())
    if cell.upper() in NOTHING or re.fullmatch(r"[0./ -]*", cell):
        return dict.fromkeys(ORDERS)
    found: Mapping[str, date | None] = {}
    if date_format:
        with suppress(ValueError):
            found = dict.fromkeys(ORDERS, datetime.strptime(cell, pattern_of(date_format)).date())
    if not found:
        found = _read(cell)
        found = {} if date_format and found.keys() != set(ORDERS) else found
    if date_format and len(set(found.values())) > 1:
        return {}
    return {
        order: None if day in _PLACEHOLDERS else day
        for order, day in found.items()
        if day and (day in _PLACEHOLDERS or FIRST_DAY <= day <= LAST_DAY)
    }


def pattern_of(date_format: str) -> str:
    """`DD/MM/YYYY` or `%d/%m/%Y` for strptime, less any time of day."""
    pattern = re.sub(r"[ T,]+(%[HI]|[Hh]).*$", "", date_format)
    if "%" in pattern:
        return pattern
    return re.sub("|".join(_SPELT), lambda found: _SPELT[found[0].upper()], pattern, flags=re.IGNORECASE)


def _read(cell: str) -> Mapping[str, date | None]:
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        return dict.fromkeys(ORDERS, _EXCEL_ZERO + timedelta(int(cell[:5])))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(T?\d{6}Z?)?", cell):
        return dict.fromkeys(ORDERS, _day(compact[1], compact[2], compact[3]))
    plain = "".join(it for it in unicodedata.normalize("NFKD", _FILLERS.sub(" ", cell.lower())) if it.isascii())
    parts = re.findall(r"\d+|[a-z]+", plain)
    if len(parts) != 3 or re.search(r"[^\w ./,'-]", plain):
        return {}
    if words := [part for part in parts if part.isalpha()]:
        months = {number for name, number in _MONTHS.items() if len(words[0]) >= 3 and name.startswith(words[0])}
        if len(words) > 1 or len(months) != 1:
            return {}
        day, year = sorted((part for part in parts if part.isdigit()), key=lambda part: len(part) == 4)
        return dict.fromkeys(ORDERS, _day(year, str(months.pop()), day))
    first, second, third = parts
    if len(first) == 4:
        return dict.fromkeys(ORDERS, _day(first, second, third))
    found = {DAY_FIRST: _day(third, second, first), MONTH_FIRST: _day(third, first, second)}
    return found | ({YEAR_FIRST: _day(first, second, third)} if len(third) <= 2 else {})


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


@dataclass(frozen=True)
class Calendar:
    """The orders of day, month and year that a file's dates leave open."""

    orders: tuple[str, ...]

    @classmethod
    def of(cls, readings: Collection[Readings]) -> "Calendar":
        """The orders that most cells fit. 24/02/13 is taken to start with its year only if the dates lie closer so."""
        fits = {order: [day for it in readings if (day := it.get(order))] for order in ORDERS}
        best = [order for order in ORDERS if len(fits[order]) == max(map(len, fits.values()))]
        spans = {order: max(fits[order]) - min(fits[order]) if fits[order] else timedelta() for order in best}
        if YEAR_FIRST in best and len(best) > 1 and spans[YEAR_FIRST] >= min(spans[it] for it in best[:-1]):
            best.remove(YEAR_FIRST)
        return cls(tuple(best))

    def settled_by(self, others: Iterable["Calendar"]) -> "Calendar":
        """Exports of one system agree, so the files that show their order settle one that does not."""
        shown = {other.orders for other in others if len(other.orders) == 1}
        return Calendar(shown.pop()) if len(shown) == 1 and next(iter(shown))[0] in self.orders else self

    def date(self, cell: str, readings: Readings, date_format: str | None) -> tuple[date | None, str | None]:
        """The cell's date, or what is wrong with it."""
        days = {order: readings[order] for order in self.orders if order in readings}
        setting = "tables: {deliveries: {date_format: %s}}"
        if not readings:
            if date_format:
                return None, f"found '{cell}', which is not a date in the format {date_format}. Correct either."
            return None, (
                f"found '{cell}', which is not a date from 1950 to 2099. Write it like 2024-01-31, "
                f"or give its format in study.yaml: {setting % 'DDMMYYYY'}."
            )
        if not days:
            return None, f"found '{cell}', but this file's dates have the {self.orders[0]}. Write them all one way."
        if len(set(days.values())) == 1:
            return next(iter(days.values())), None
        mark, year = re.findall(r"\D+", cell.strip())[0], "YYYY" if re.search(r"\d{4}", cell) else "YY"
        formats = {DAY_FIRST: ("DD", "MM", year), MONTH_FIRST: ("MM", "DD", year), YEAR_FIRST: (year, "MM", "DD")}
        meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in days.values() if day)
        first, *rest = (mark.join(formats[order]) for order in days)
        return None, (
            f"found '{cell}', which could be {meanings}. Say which in study.yaml: {setting % first}, "
            f"or {' or '.join(rest)}."
        )

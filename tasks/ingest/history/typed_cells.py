"""Types the dates and numbers of delivery lines that are not plain. Python reads each distinct cell once."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from supplymix.schemas.inputs import DELIVERY_DATES, DELIVERY_MONEY, DELIVERY_NUMBERS
from supplymix.schemas.text import tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.loading import Lines
from supplymix.tasks.ingest.parsing import dates
from supplymix.tasks.ingest.parsing.dates import NOTHING
from supplymix.tasks.ingest.parsing.numbers import Reading, decimal_mark, number_problem, read_number


@dataclass
class _Select:
    cells: list[str] = field(default_factory=list)
    joins: list[str] = field(default_factory=list)


def create_typed_views(connection: duck.Connection, files: Sequence[Lines], findings: Findings) -> None:
    """`<table>_typed` has, for each number and date, its value and `<column>_problem`; and the rest as text."""
    odd = [_odd_cells(connection, lines) for lines in files]
    shown = [
        lines.decimal or decimal_mark(it for cells in own.values() for it in cells.values())
        for lines, own in zip(files, odd, strict=True)
    ]
    readings = [_date_readings(connection, lines) for lines in files]
    calendars = [dates.Calendar.of(it.values()) for it in readings]
    for lines, own, mark, read, calendar in zip(files, odd, shown, readings, calendars, strict=True):
        # Exports of one system agree, so files of the same kind settle what one of them leaves open.
        kin = [n for n, it in enumerate(files) if it.delimiter == lines.delimiter and mark in (None, shown[n] or mark)]
        agreed = {shown[n] for n in kin} - {None}
        if (
            not mark
            and len(agreed) == 1
            and any(len(set(it.values.values())) > 1 for c in own.values() for it in c.values())
        ):
            mark = agreed.pop()
            findings.warn(f"{lines.label} does not show its decimal mark, and was read with the other files' '{mark}'.")
        if (settled := calendar.settled_by(calendars[n] for n in kin)) != calendar and _open_dates(read):
            findings.warn(f"{lines.label}: its dates were read with the {settled.orders[0]}, as in the other files.")
        calendar = _day_first_if_dotted(settled, read, lines.label, findings)
        _warn_of_swapped_dates(connection, lines, read, findings)
        select = _Select([f"text.{it}" for it in lines.used if it not in (*DELIVERY_NUMBERS, *DELIVERY_DATES)])
        for name in DELIVERY_NUMBERS:
            _number(connection, lines, name, own.get(name, {}), "." if name in lines.pointed else mark, select)
        days = [(cell, *calendar.date(cell, it, lines.date_format)) for cell, it in read.items()]
        duck.create(
            connection, f"{lines.table}_dates", days, {"cell": "VARCHAR", "value": "DATE", "problem": "VARCHAR"}
        )
        for name in DELIVERY_DATES:
            _date(lines, name, select)
        connection.execute(
            f"CREATE VIEW {lines.table}_typed AS SELECT text.rowid AS line, {', '.join(select.cells)} "
            f"FROM {lines.table} AS text {' '.join(select.joins)}"
        )


def _odd_cells(connection: duck.Connection, lines: Lines) -> dict[str, dict[str, Reading]]:
    query = "SELECT DISTINCT {0}_odd FROM {1} WHERE {0}_odd IS NOT NULL"
    return {
        name: {cell: read_number(tidy(cell)) for cell in duck.column(connection, query.format(name, lines.table))}
        for name in DELIVERY_NUMBERS
        if name in lines.odd
    }


def _number(
    connection: duck.Connection, lines: Lines, name: str, odd: dict[str, Reading], mark: str | None, select: _Select
) -> None:
    parts = [f"text.{name}" if name in lines.used else "NULL::DOUBLE", "NULL::VARCHAR", "NULL::VARCHAR"]
    if odd:
        rows = [(cell, *_read_odd(tidy(cell), reading, name, mark, lines)) for cell, reading in odd.items()]
        table = f"{lines.table}_{name}"
        duck.create(
            connection, table, rows, {"cell": "VARCHAR", "value": "DOUBLE", "problem": "VARCHAR", "sign": "VARCHAR"}
        )
        select.joins.append(f"LEFT JOIN {table} ON {table}.cell = text.{name}_odd")
        parts = [
            f"CASE WHEN isfinite(text.{name}) THEN text.{name} ELSE {table}.value END",
            f"{table}.problem",
            f"{table}.sign",
        ]
    select.cells += [f"{it} AS {name}{suffix}" for it, suffix in zip(parts, ("", "_problem", "_sign"), strict=True)]


def _read_odd(
    cell: str, reading: Reading, name: str, mark: str | None, lines: Lines
) -> tuple[float | None, str | None, str | None]:
    if cell.upper() in NOTHING:
        return None, None, None
    if problem := number_problem(cell, reading, mark, lines.delimiter == "," and name in DELIVERY_MONEY, "deliveries"):
        return None, problem, None
    if reading.unit == "%" or (reading.unit and name not in DELIVERY_MONEY):
        what = "an amount of money" if name in DELIVERY_MONEY else "a number of units"
        return None, f"found '{cell}' where {what} is needed. Write that, or map another column.", None
    return reading.values[mark or "."], None, reading.unit or None


def _day(cell: str) -> str:
    return f"CASE WHEN contains({cell}, ':') THEN regexp_replace({cell}, '{dates.TIME_OF_DAY}', '') ELSE {cell} END"


def _date_readings(connection: duck.Connection, lines: Lines) -> dict[str, dates.Readings]:
    queries = [f"SELECT DISTINCT {_day(f'{it}_odd')} FROM {lines.table}" for it in DELIVERY_DATES if it in lines.odd]
    cells = {cell for query in queries for cell in duck.column(connection, query) if cell is not None}
    return {cell: dates.read_date(cell, lines.date_format) for cell in sorted(cells)}


def _open_dates(readings: dict[str, dates.Readings]) -> list[str]:
    """Those whose meaning depends on the order of day and month."""
    return [cell for cell, it in readings.items() if it.get(dates.DAY_FIRST) != it.get(dates.MONTH_FIRST)]


def _warn_of_swapped_dates(
    connection: duck.Connection, lines: Lines, readings: dict[str, dates.Readings], findings: Findings
) -> None:
    """A spreadsheet of the other convention converts 01/02 wrongly, and leaves 13/02 as text."""
    for name in [it for it in DELIVERY_DATES if it in lines.odd] if _open_dates(readings) else ():
        last = duck.value(connection, f"SELECT max(day({name})) FROM {lines.table} WHERE isfinite({name})")
        if last and last <= 12:
            findings.warn(
                f"{lines.label}: {lines.header(name)} mixes text such as '{_open_dates(readings)[0]}' with dates whose "
                "day is never above 12. A spreadsheet may have swapped their day and month: use the export itself."
            )


def _day_first_if_dotted(
    calendar: dates.Calendar, readings: dict[str, dates.Readings], label: str, findings: Findings
) -> dates.Calendar:
    """Those who write 01.02.2024 mean February."""
    open_ = _open_dates(readings)
    if calendar.orders != dates.ORDERS[:2] or not open_ or not all(cell.count(".") == 2 for cell in open_):
        return calendar
    findings.warn(f"{label}: dates such as '{open_[0]}' were read with the day first. date_format can say otherwise.")
    return dates.Calendar((dates.DAY_FIRST,))


def _date(lines: Lines, name: str, select: _Select) -> None:
    value, problem = f"text.{name}" if name in lines.used else "NULL::DATE", "NULL::VARCHAR"
    if name in lines.odd:
        select.joins.append(f"LEFT JOIN {lines.table}_dates AS {name}s ON {name}s.cell = {_day(f'text.{name}_odd')}")
        value, problem = f"CASE WHEN isfinite({value}) THEN {value} ELSE {name}s.value END", f"{name}s.problem"
    select.cells += [f"{value} AS {name}", f"{problem} AS {name}_problem"]

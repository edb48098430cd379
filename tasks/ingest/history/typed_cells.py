"""Type the irregular numbers and dates of delivery lines. Python reads each distinct cell once, and SQL joins it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from supplymix.schemas.inputs import DELIVERY_DATES, DELIVERY_MONEY, DELIVERY_NUMBERS, DISCOUNT
from supplymix.schemas.text import counted, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.loading import TYPED_COLUMNS, LoadedFile
from supplymix.tasks.ingest.history.time_zones import has_zone_sql, local_day_sql
from supplymix.tasks.ingest.parsing.dates import (
    DAY_FIRST,
    FIRST_DAY,
    MONTH_FIRST,
    NULL_MARKERS,
    TIME_OF_DAY,
    DateOrders,
    DateReading,
    read_date,
)
from supplymix.tasks.ingest.parsing.numbers import NumberReading, decimal_mark, number_problem, read_number


@dataclass(frozen=True, eq=False)
class _IrregularCells:
    """One file's distinct irregular cells, and the conventions that the file shows by itself."""

    file: LoadedFile
    numbers: dict[str, dict[str, NumberReading]]  # by column, then by cell
    dates: dict[str, DateReading]
    mark: str | None
    orders: DateOrders

    @property
    def ambiguous_dates(self) -> list[str]:
        """The cells whose meaning depends on the order of day and month."""
        return [cell for cell, reading in self.dates.items() if reading.get(DAY_FIRST) != reading.get(MONTH_FIRST)]

    @property
    def has_ambiguous_numbers(self) -> bool:
        """Whether some cell's value depends on the decimal mark."""
        return any(reading.is_ambiguous for column in self.numbers.values() for reading in column.values())

    def is_like(self, other: "_IrregularCells") -> bool:
        """Tell whether two files may be exports of one system: neither their delimiters nor their marks differ."""
        marks_agree = self.mark is None or other.mark is None or self.mark == other.mark
        return self.file.delimiter == other.file.delimiter and marks_agree


@dataclass
class _ViewParts:
    """The select list and the joins of a view that is being put together."""

    select: list[str] = field(default_factory=list)
    joins: list[str] = field(default_factory=list)


def create_typed_views(connection: duck.Connection, files: Sequence[LoadedFile], findings: Findings) -> None:
    """Create the view `<table>_typed` for each file.

    It has `line`, the columns of text, each number and date with its `<column>_problem`, and each number's
    currency in `<column>_sign`.
    """
    every_file = [_read_irregular_cells(connection, file) for file in files]
    for cells in every_file:
        # Exports of one system agree, so files of the same kind settle what one of them leaves open.
        similar = [other for other in every_file if cells.is_like(other)]
        mark = _settle_decimal_mark(cells, similar, findings)
        orders = _settle_date_orders(cells, similar, findings)
        _warn_of_swapped_dates(connection, cells, findings)

        file = cells.file
        view = _ViewParts([f"text.{name}" for name in file.used if name not in TYPED_COLUMNS])
        for name in DELIVERY_NUMBERS:
            _add_number_column(connection, cells, name, "." if name in file.numeric_columns else mark, view)
        _add_date_columns(connection, cells, orders, view, findings)
        connection.execute(
            f"CREATE VIEW {file.table}_typed AS SELECT text.rowid AS line, {', '.join(view.select)} "
            f"FROM {file.table} AS text {' '.join(view.joins)}"
        )


def _read_irregular_cells(connection: duck.Connection, file: LoadedFile) -> _IrregularCells:
    numbers: dict[str, dict[str, NumberReading]] = {}
    date_cells: set[str] = set()
    for name in TYPED_COLUMNS:
        if name not in file.irregular_columns:
            continue
        text = f"{name}_text" if name in DELIVERY_NUMBERS else _without_time_sql(f"{name}_text")
        distinct = duck.column(connection, f"SELECT DISTINCT {text} FROM {file.table} WHERE {name}_text IS NOT NULL")
        if name in DELIVERY_NUMBERS:
            numbers[name] = {cell: read_number(tidy(cell)) for cell in distinct}
        else:
            date_cells.update(distinct)
    dates = {cell: read_date(cell, file.options.date_format) for cell in sorted(date_cells)}
    mark = file.decimal or decimal_mark(reading for column in numbers.values() for reading in column.values())
    return _IrregularCells(file, numbers, dates, mark, DateOrders.infer(dates.values()))


def _without_time_sql(cell: str) -> str:
    """Return SQL for a cell less its time of day. The test for a colon spares most cells the slow pattern."""
    return f"CASE WHEN contains({cell}, ':') THEN regexp_replace({cell}, '{TIME_OF_DAY}', '') ELSE {cell} END"


def _settle_decimal_mark(cells: _IrregularCells, similar: list[_IrregularCells], findings: Findings) -> str | None:
    """Return the file's own decimal mark or, if it needs one and shows none, the one that similar files agree on."""
    shown = {other.mark for other in similar} - {None}
    if cells.mark or len(shown) != 1 or not cells.has_ambiguous_numbers:
        return cells.mark
    mark = shown.pop()
    findings.warn(f"{cells.file.label} does not show its decimal mark, and was read with the other files' '{mark}'.")
    return mark


def _settle_date_orders(cells: _IrregularCells, similar: list[_IrregularCells], findings: Findings) -> DateOrders:
    """Return the file's orders of day and month, narrowed by those of similar files, or else by its use of dots."""
    label, ambiguous = cells.file.label, cells.ambiguous_dates
    settled = cells.orders.settled_by(other.orders for other in similar)
    if not ambiguous:
        return settled
    if settled != cells.orders:
        findings.warn(f"{label}: its dates were read with the {settled.orders[0]}, as in the other files.")
    # Those who write 01.02.2024 mean February.
    if settled.orders == (DAY_FIRST, MONTH_FIRST) and all(cell.count(".") == 2 for cell in ambiguous):
        findings.warn(
            f"{label}: dates such as '{ambiguous[0]}' were read with the day first. If that is wrong, set date_format."
        )
        return DateOrders((DAY_FIRST,))
    return settled


def _warn_of_swapped_dates(connection: duck.Connection, cells: _IrregularCells, findings: Findings) -> None:
    """Warn of the trace of a spreadsheet of the other convention: it converts 01/02 wrongly, and leaves 13/02 text."""
    file, ambiguous = cells.file, cells.ambiguous_dates
    for name in DELIVERY_DATES:
        if ambiguous and name in file.irregular_columns:
            highest_day = duck.value(connection, f"SELECT max(day({name})) FROM {file.table} WHERE isfinite({name})")
            if highest_day and highest_day <= 12:
                findings.warn(
                    f"{file.label}: {file.header(name)} mixes text such as '{ambiguous[0]}' with dates whose day is "
                    "never above 12. A spreadsheet may have swapped their day and month: use the export itself."
                )


def _add_number_column(
    connection: duck.Connection, cells: _IrregularCells, name: str, mark: str | None, view: _ViewParts
) -> None:
    """Add a column of numbers to the view, with a table in which its irregular cells are looked up."""
    file = cells.file
    value, problem, sign = f"text.{name}" if name in file.used else "NULL::DOUBLE", "NULL::VARCHAR", "NULL::VARCHAR"
    if readings := cells.numbers.get(name):
        lookup = f"{file.table}_{name}"
        rows = [(cell, *_resolve_number(tidy(cell), reading, name, mark, file)) for cell, reading in readings.items()]
        types = {"cell": "VARCHAR", "value": "DOUBLE", "problem": "VARCHAR", "sign": "VARCHAR"}
        duck.create(connection, lookup, rows, types)
        view.joins.append(f"LEFT JOIN {lookup} ON {lookup}.cell = text.{name}_text")
        value = f"CASE WHEN isfinite({value}) THEN {value} ELSE {lookup}.value END"
        problem, sign = f"{lookup}.problem", f"{lookup}.sign"
    view.select += [f"{value} AS {name}", f"{problem} AS {name}_problem", f"{sign} AS {name}_sign"]


def _resolve_number(
    cell: str, reading: NumberReading, name: str, mark: str | None, file: LoadedFile
) -> tuple[float | None, str | None, str | None]:
    """Return an irregular cell's value, its problem and its currency sign, each None if it has none."""
    if cell.upper() in NULL_MARKERS:
        return None, None, None
    discount_as = file.options.discount_as if name == DISCOUNT else None
    is_money = name in DELIVERY_MONEY or discount_as == "amount"
    assume_decimal_point = file.delimiter == "," and (is_money or name == DISCOUNT)
    if problem := number_problem(cell, reading, mark, assume_decimal_point, "deliveries"):
        return None, problem, None
    if reading.unit == "%" and discount_as in ("percent", "fraction"):
        return reading.values[mark or "."] * (100 if discount_as == "percent" else 1), None, None
    if reading.unit == "%" or (reading.unit and not is_money):
        needed = "an amount of money" if is_money else "a rate" if discount_as else "a number of units"
        return None, f"found '{cell}' where {needed} is needed. Write that, or map another column.", None
    return reading.values[mark or "."], None, reading.unit or None


def _add_date_columns(
    connection: duck.Connection, cells: _IrregularCells, orders: DateOrders, view: _ViewParts, findings: Findings
) -> None:
    """Add the columns of dates to the view, with one table in which their irregular cells are looked up."""
    file = cells.file
    rows = [(cell, *orders.resolve(cell, reading, file.options.date_format)) for cell, reading in cells.dates.items()]
    duck.create(connection, f"{file.table}_dates", rows, {"cell": "VARCHAR", "value": "DATE", "problem": "VARCHAR"})
    for name in DELIVERY_DATES:
        value, problem = f"text.{name}" if name in file.used else "NULL::DATE", "NULL::VARCHAR"
        if name in file.irregular_columns:
            lookup, cell = f"{name}_lookup", _without_time_sql(f"text.{name}_text")
            view.joins.append(f"LEFT JOIN {file.table}_dates AS {lookup} ON {lookup}.cell = {cell}")
            value, problem = f"CASE WHEN isfinite({value}) THEN {value} ELSE {lookup}.value END", f"{lookup}.problem"
            value = _in_time_zone(connection, file, name, value, view.joins[-1], findings)
        elif name == "delivery_date" and file.options.undated:
            value = f"DATE '{FIRST_DAY}'"  # any day will do, since there is neither a window nor a due date
        view.select += [f"{value} AS {name}", f"{problem} AS {name}_problem"]


def _in_time_zone(
    connection: duck.Connection, file: LoadedFile, name: str, written_day: str, join: str, findings: Findings
) -> str:
    """Return SQL for a column's day in the table's time zone. Warn if that is UTC by default, and moves some days."""
    cell, timezone = f"text.{name}_text", file.options.timezone
    if not duck.value(connection, f"SELECT bool_or({has_zone_sql(cell)}) FROM {file.table} AS text"):
        return written_day
    day = local_day_sql(written_day, cell, timezone or "UTC")
    count_moved = f"SELECT count(*) FROM {file.table} AS text {join} WHERE {day} <> {written_day}"
    if not timezone and (moved := duck.value(connection, count_moved)):
        findings.warn(
            f"{file.label}: times with a zone were taken as days in UTC, which moves {counted(moved, 'date')} in "
            f"{file.header(name)}. Name your own zone: tables: {{deliveries: {{timezone: Europe/Berlin}}}}."
        )
    return day

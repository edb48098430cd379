"""A study's exchange rates, from study.yaml or from a table, and the currency that a cell or a sign stands for."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import pandas as pd

from supplymix.schemas.inputs import CURRENCY, RATES_TABLE
from supplymix.schemas.sources import TableSource
from supplymix.schemas.study import MAX_RATE, is_currency_code
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.checks.consistency import possible_codes
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.locate import TableLocator
from supplymix.tasks.ingest.parsing.dates import DateOrders, read_date
from supplymix.tasks.ingest.parsing.numbers import parse_numbers
from supplymix.tasks.ingest.parsing.raw_table import RawTable
from supplymix.tasks.ingest.parsing.typed_table import Table, read_raw, report_unreadable_cells
from supplymix.tasks.ingest.settings import ParsedSettings

_NAME, _REQUIRED = RATES_TABLE.name, RATES_TABLE.names(required=True)


@dataclass(frozen=True, eq=False)
class ExchangeRates:
    """The rates into `currency`. In `rows`, a date is ISO text, and '' for a rate that is in force from the start.

    `table` is there if they were read from one. Offers are converted at the rates that are in force on `as_of`.
    """

    currency: str
    rows: pd.DataFrame
    as_of: date
    table: Table | None = None

    @cached_property
    def in_force(self) -> dict[str, float]:
        """Each other currency's latest rate that is not after the as-of date."""
        rows = self.rows[(self.rows["date"] <= self.as_of.isoformat()) & (self.rows[CURRENCY] != self.currency)]
        latest = rows.sort_values([CURRENCY, "date"])
        return dict(zip(latest[CURRENCY].tolist(), latest["rate"].tolist(), strict=True))

    @cached_property
    def _first_days(self) -> dict[str, str]:
        latest_first = self.rows.sort_values("date", ascending=False)
        return dict(zip(latest_first[CURRENCY], latest_first["date"], strict=True)) | {self.currency: ""}

    @property
    def has_dates(self) -> bool:
        """Whether any rate depends on the day."""
        return bool((self.rows["date"] != "").any())

    def code_of(self, written: str, day: date) -> str:
        """Return the code for a cell or a sign. Raise ValueError unless it is one currency with a rate on that day."""
        codes = sorted(possible_codes(written) & set(self._first_days))
        if len(codes) > 1:
            raise ValueError(
                f"found {written}, which could be {listed(codes).replace(' and ', ' or ')}. "
                "Write the code, here or in a column named currency."
            )
        if not codes:
            possible = possible_codes(written)
            example = "USD" if "USD" in possible else min(possible)
            remedy = f"Add it to {self.table.label}" if self.table else f"Add it, as in {{{example}: RATE}}"
            if not is_currency_code(example):
                remedy = "Write the currency's code, such as USD"
            raise ValueError(f"found {written}, for which exchange_rates has no rate. {remedy}.")
        if (first := self._first_days[codes[0]]) > day.isoformat():
            raise ValueError(
                f"found {written}, for which exchange_rates has no rate on {day}: its first is from {first}. "
                "Add an earlier rate, or leave that one's date empty."
            )
        return codes[0]


def read_rates(settings: ParsedSettings, locator: TableLocator, findings: Findings) -> ExchangeRates | None:
    """Return the study's rates; None if it has none, or after a fault."""
    study, source = settings.study, locator.source
    if not study or not names_rates(settings, locator) or settings.has_faulty_source(_NAME):
        if study and study.money_columns is not None:
            settings.document.fault(
                findings, ("money_columns",), "there are no exchange_rates. Add them, or remove it."
            )
        return None
    if not study.currency or not is_currency_code(study.currency):
        message = "exchange_rates need the code of the currency to convert to. Write it as in 'currency: EUR'."
        settings.document.fault(findings, (CURRENCY if study.currency else _NAME,), message)
        return None
    own, as_of, options = study.currency.upper(), source.as_of or source.today, locator.sources.get(_NAME)
    if isinstance(stated := study.exchange_rates, dict):
        if options or _NAME in source.frames:
            settings.document.fault(findings, (_NAME,), "the rates are given both here and as a table. Keep one.")
        if stated.get(own, 1) != 1:
            settings.document.fault(findings, (_NAME, own), _own_rate_message(own))
        rows = pd.DataFrame({CURRENCY: list(stated), "date": "", "rate": list(stated.values())})
        return ExchangeRates(own, rows.astype({CURRENCY: "str", "date": "str"}), as_of)

    options = options or TableSource()
    if stated and options.query:
        settings.document.fault(findings, (_NAME,), "the rates are given both as a file and as a query. Keep one.")
        return None
    locator = replace(
        locator, sources={_NAME: options.model_copy(update={"file": (stated,) if stated else options.file})}
    )
    with findings.collecting():
        raw = read_raw(locator.files(_NAME)[0], source.frames.get(_NAME), source.quiet_for, 0, findings)
        if table := _typed_rates(raw, own, options.date_format, findings):
            return ExchangeRates(own, table.rows, as_of, table)
    return None


def names_rates(settings: ParsedSettings, locator: TableLocator) -> bool:
    """Tell whether the study asks for conversion. A file that merely has the table's name does not."""
    return settings.states(_NAME) or _NAME in locator.sources or _NAME in locator.source.frames


def with_rates_in_force(settings: ParsedSettings, rates: ExchangeRates | None) -> ParsedSettings:
    """Return the settings with the rates that offers are converted at, as a version stores them, in place of a file."""
    if not rates or not settings.study:
        return settings
    study = settings.study.model_copy(update={"currency": rates.currency, "exchange_rates": rates.in_force})
    return replace(settings, study=study)


def _own_rate_message(own: str) -> str:
    return f"{own} is the study's currency, so its rate is 1. Give what one unit of each other is worth in {own}."


def _typed_rates(raw: RawTable, own: str, date_format: str | None, findings: Findings) -> Table | None:
    """Return the table of rates, or None after a fault."""
    earlier_faults = len(findings.faults)
    if not raw.columns.require(_REQUIRED, ["date"], findings):
        return None
    for column in (column for column in RATES_TABLE.names() if column in raw.headers):
        report_unreadable_cells(raw, column, findings)
    codes = raw.cells[CURRENCY].map(lambda cell: str(cell).upper()).astype("str")
    rates = parse_numbers(raw, ["rate"], (), findings)[0]["rate"]
    table = Table(_NAME, raw, pd.DataFrame({CURRENCY: codes, "date": _days(raw, date_format, findings), "rate": rates}))
    for row in codes.index[~codes.map(is_currency_code).astype(bool)]:
        table.fault(findings, row, CURRENCY, f"found '{table.cell(row, CURRENCY)}'. Write a code such as USD.")
    for row in rates.index[~((rates > 0) & (rates <= MAX_RATE))]:
        table.fault(findings, row, "rate", f"found '{table.cell(row, 'rate')}'. Write a number above 0, such as 0.92.")
    for row in rates.index[(codes == own) & (rates != 1)]:
        table.fault(findings, row, "rate", _own_rate_message(own))
    if len(findings.faults) > earlier_faults:
        return None
    table.rows = table.rows.drop_duplicates()
    for row in table.rows.index[table.rows.duplicated(list(RATES_TABLE.key))]:
        remedy = (
            "Keep one" if "date" in raw.headers else "Keep one, or give each the day that it starts in a column date"
        )
        table.fault(findings, row, "rate", f"an earlier row has another rate for {codes[row]}. {remedy}.")
    if unread := [header for column, header in raw.headers.items() if column not in RATES_TABLE.names()]:
        findings.warn(f"{raw.label}: {listed(unread)} went unread. Each rate is taken as {own} for one unit.")
    return table if len(findings.faults) == earlier_faults else None


def _days(raw: RawTable, date_format: str | None, findings: Findings) -> "pd.Series[str]":
    """Return the rates' dates as ISO text, with '' where there is none."""
    if "date" not in raw.headers:
        return pd.Series("", raw.cells.index, dtype="str")
    cells = raw.cells["date"]
    readings = {cell: read_date(cell, date_format) for cell in cells.unique()}
    orders = DateOrders.infer(readings.values())
    resolved = {cell: orders.resolve(cell, reading, date_format) for cell, reading in readings.items()}
    for row, cell in zip(cells.index, cells, strict=True):
        if problem := resolved[cell][1]:
            findings.fault_at(raw.place(row, "date"), problem.replace("{deliveries:", f"{{{_NAME}:"))
    return cells.map({cell: day.isoformat() if day else "" for cell, (day, _) in resolved.items()}).astype("str")

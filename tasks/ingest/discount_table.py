"""Read a study's discounts from a table with a row for each tier, and put them in the place of the table's name."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, get_args

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import CURRENCY, DISCOUNTS_TABLE, LARGEST
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.numeric import round_significant
from supplymix.schemas.sources import TableSource
from supplymix.schemas.tenders import Basis, Discount
from supplymix.schemas.text import amount, folded, listed, tidy
from supplymix.tasks.ingest.checks.consistency import CurrencyMention, possible_codes
from supplymix.tasks.ingest.currencies.amounts import CurrencyBook, clash_message
from supplymix.tasks.ingest.currencies.rates import ExchangeRates
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.locate import TableLocator
from supplymix.tasks.ingest.parsing.numbers import currency_signs_of, parse_numbers
from supplymix.tasks.ingest.parsing.raw_table import RawTable
from supplymix.tasks.ingest.parsing.typed_table import Table, fill_down_advice, read_raw, report_unreadable_cells
from supplymix.tasks.ingest.settings import ParsedSettings

_NAME = DISCOUNTS_TABLE.name
_NOTES = re.compile(r"(description|notes?|comments?|remarks?)|.* \(unmapped\)")
_SCOPE = "scope of the discount"


def with_discounts_read(
    settings: ParsedSettings, locator: TableLocator, rates: ExchangeRates | None, findings: Findings
) -> tuple[ParsedSettings, list[CurrencyMention]]:
    """Return the settings with the discounts of their table, if they name one, and the currencies that it mentions.

    A file that merely has the table's name is not read.
    """
    source, stated, study = locator.source, settings.discounts_file, settings.study
    if not (stated or _NAME in locator.sources or _NAME in source.frames) or settings.has_faulty_source(_NAME):
        return settings, []
    options = locator.sources.get(_NAME) or TableSource()
    if study and study.discounts:
        settings.document.fault(findings, (_NAME,), "the discounts are given both here and as a table. Keep one.")
        return settings, []
    if stated and (options.query or options.file not in ((), (stated,))):
        settings.document.fault(findings, (_NAME,), "another source for the discounts is named under tables. Keep one.")
        return settings, []
    options = options.model_copy(update={"file": (stated,) if stated else options.file})
    earlier_faults = len(findings.faults)
    with findings.collecting():
        file = replace(locator, sources={_NAME: options}).files(_NAME)[0]
        raw = read_raw(file, source.frames.get(_NAME), source.quiet_for, 0, findings)
        if raw.columns.require(DISCOUNTS_TABLE.names(required=True), raw.headers, findings):
            table = _typed_tiers(raw, rates is not None, findings)
            mentions = _convert_thresholds(table, rates, findings)
            found = [] if len(findings.faults) > earlier_faults else list(_discounts(table, findings))
            if study and len(findings.faults) == earlier_faults:
                _warn_of_split_schedules(table, findings)
                if not found:
                    findings.warn(f"{raw.label} has no rows, so there are no discounts.")
                study = study.model_copy(update={_NAME: _named_apart([discount for _, discount in found])})
                return replace(settings, study=study, discount_rows=(table, [row for row, _ in found])), mentions
    return settings, []


def note_assumed_currencies(tiers: Table, book: CurrencyBook) -> None:
    """Record the thresholds of spend with no currency, which get a warning if their supplier quotes in another."""
    is_assumed = (tiers.rows["basis"] == "spend") & (tiers.rows[CURRENCY] == "")
    book.assumed.setdefault(tiers.label, set()).update(tiers.rows[SUPPLIER][is_assumed])


def _typed_tiers(raw: RawTable, converts: bool, findings: Findings) -> Table:
    """Return the tiers, with '' in an empty cell of text, and report the cells that are at fault."""
    columns = [column for column in raw.headers if not _NOTES.fullmatch(column)]
    for column in columns:
        report_unreadable_cells(raw, column, findings)
    numbers, signs = parse_numbers(raw, ["threshold", "rate"], (), findings, converts)
    rows = raw.cells[columns].map(str).reindex(columns=[*dict.fromkeys([*columns, "name", "basis"])], fill_value="")
    rows = rows.assign(**numbers, basis=[folded(cell) or "spend" for cell in rows["basis"]])
    table = Table(_NAME, raw, rows, signs)
    for row, tier in zip(rows.index, rows.to_dict("records"), strict=True):
        for column, message in _tier_faults(tier, {column: table.cell(row, column) for column in columns}):
            advice = fill_down_advice(raw.headers[column]) if column == SUPPLIER else ""
            table.fault(findings, row, column, message + advice)
    if signed := [row for column, row, _ in signs if column == "rate"]:
        table.fault(findings, signed[0], "rate", f"found '{table.cell(signed[0], 'rate')}'. Write 0.02 or 2%.")
    return table


def _tier_faults(tier: dict[Any, Any], written: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Yield the column and the message of each fault in one row."""
    for column in DISCOUNTS_TABLE.names(required=True):
        if not written[column]:
            yield column, "the cell is empty. Fill it in, or remove the row."
    if not 0 <= tier["threshold"] <= LARGEST or "%" in written["threshold"]:
        yield "threshold", f"found {written['threshold']}. Write the spend, units or items at which the tier starts."
    if not 0 <= tier["rate"] < 1:
        yield "rate", f"found {written['rate']}, which is {tier['rate']:.0%}. Write a rate below 100%: 0.02 or 2%."
    if tier["basis"] not in (bases := get_args(Basis)):
        yield "basis", f"found '{written['basis']}'.{did_you_mean(tier['basis'], bases)} Write one of {listed(bases)}."


def _convert_thresholds(table: Table, rates: ExchangeRates | None, findings: Findings) -> list[CurrencyMention]:
    """Put the thresholds of spend into the study's currency. With no rates, return the currencies that they are in."""
    rows, mentions = table.rows, dict[str, CurrencyMention]()
    signs = currency_signs_of(table.raw.cells["threshold"])
    for row, sign, basis in zip(rows.index, signs, rows["basis"], strict=True):
        stated = table.cell(row, CURRENCY)
        column = CURRENCY if stated else "threshold"
        if basis != "spend" and sign:
            message = f"found '{table.cell(row, 'threshold')}', but the basis is {basis}. Correct one of the two."
            table.fault(findings, row, "threshold", message)
        elif stated and sign and not possible_codes(stated) & possible_codes(sign):
            table.fault(findings, row, "threshold", clash_message(sign, stated))
        elif basis == "spend" and (currency := stated or sign) and not rates:
            mentions.setdefault(currency, CurrencyMention(currency, _NAME, *table.raw.place(row, column), column))
        elif basis == "spend" and currency and rates:
            try:
                rate = rates.in_force.get(rates.code_of(currency, rates.as_of), 1)
            except ValueError as error:
                table.fault(findings, row, column, str(error))
            else:
                rows.loc[row, "threshold"] = round_significant(rows["threshold"][row] * rate, 14)
    table.rows[CURRENCY] = [table.cell(row, CURRENCY) or sign for row, sign in signs.items()]
    return list(mentions.values())


def _discounts(table: Table, findings: Findings) -> Iterator[tuple[Any, Discount]]:
    """Yield each discount with its first row, in an order that does not depend on that of the rows or columns."""
    filters = sorted(set(table.rows.columns) - set(DISCOUNTS_TABLE.names()))
    schedules: dict[tuple[Any, ...], list[dict[Any, Any]]] = {}
    for row, tier in zip(table.rows.index, table.rows.to_dict("records"), strict=True):
        where = {column: values for column in filters if (values := _values(tier[column]))}
        scope = tuple((column, _forms(tier[column])) for column in where)
        identity = (folded(tier[SUPPLIER]), folded(tier["name"]), tier["basis"], scope)
        schedules.setdefault(identity, []).append({**tier, _SCOPE: where, "row number": row})
    for _, tiers in sorted(schedules.items()):
        tiers.sort(key=lambda tier: tier["threshold"])
        for below, tier in pairwise(tiers):
            _check_order(table, below, tier, findings)
        lowest = tiers[0]
        discount = Discount.model_construct(
            name=lowest["name"],
            supplier=lowest[SUPPLIER],
            basis=lowest["basis"],
            tiers={tier["threshold"]: tier["rate"] for tier in tiers},
            where=lowest[_SCOPE],
        )
        yield min(tier["row number"] for tier in tiers), discount


def _values(cell: str) -> tuple[str, ...]:
    """Return the values to keep that a cell lists."""
    return tuple(sorted(filter(None, map(tidy, re.split(r"[;|]", cell))), key=folded))


def _forms(cell: str) -> tuple[str, ...]:
    return tuple(map(folded, _values(cell)))


def _check_order(table: Table, below: dict[Any, Any], tier: dict[Any, Any], findings: Findings) -> None:
    """Report a tier that starts where the one below it does, or has a lower rate."""
    row, other = tier["row number"], below["row number"]
    place = table.raw.place(other, "rate").seen_from(table.raw.place(row, "rate"))
    if tier["threshold"] == below["threshold"]:
        message = (
            f"duplicate: {place} already has a tier of '{tier[SUPPLIER]}' from {amount(tier['threshold'])}. Keep one "
            "row. If they are two discounts, give each its own name in a column called name."
        )
        table.fault(findings, row, "threshold", message)
    elif tier["rate"] < below["rate"]:
        message = (
            f"the tiers are out of order: found {table.cell(row, 'rate')}, but the lower tier in {place} has "
            f"{table.cell(other, 'rate')}. Give each tier its whole rate, which is at least that of the tier below."
        )
        table.fault(findings, row, "rate", message)


def _warn_of_split_schedules(table: Table, findings: Findings) -> None:
    """Warn of a row that looks like the next tier of the row above, but is another discount whose rate adds."""
    columns = [column for column in table.rows.columns if column not in ("threshold", "rate", CURRENCY)]
    for (_, above), (row, tier) in pairwise(zip(table.rows.index, table.rows.to_dict("records"), strict=True)):
        differing = [name for name in columns if _forms(tier[name]) != _forms(above[name])]
        is_next = tier["threshold"] > above["threshold"] and tier["rate"] > above["rate"]
        if is_next and differing and all(name == "name" or not table.cell(row, name) for name in differing):
            headers = listed(table.raw.headers[name] for name in differing)
            findings.warn(
                f"{table.raw.place(row, 'rate')}: this row differs from the one above in {headers}, so it is another "
                "discount, and their rates add up. If it is the next tier, give both rows the same cells there.",
                leading=True,
            )


def _named_apart(discounts: list[Discount]) -> tuple[Discount, ...]:
    """Number the discounts that have no name, and add to a name that several have what tells them apart."""
    names = [discount.name or f"discount {number}" for number, discount in enumerate(discounts, start=1)]
    suppliers = [discount.supplier for discount in discounts]
    scopes = [", ".join(value for values in one.where.values() for value in values) or one.basis for one in discounts]
    for details in (suppliers, scopes, range(1, len(discounts) + 1)):
        counts = Counter(map(folded, names))
        names = [
            f"{name} ({detail})" if counts[folded(name)] > 1 else name
            for name, detail in zip(names, details, strict=True)
        ]
    return tuple(discount.model_copy(update={"name": name}) for discount, name in zip(discounts, names, strict=True))

"""Check a study's charges and discounts against its tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.formulas import readers_of
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.study import Study
from supplymix.schemas.tenders import Charge, Discount
from supplymix.schemas.text import counted, folded, listed, quoted
from supplymix.tasks.ingest.checks.consistency import distinct_names
from supplymix.tasks.ingest.checks.scopes import ScopeFault, Scopes
from supplymix.tasks.ingest.computed import compute_tables
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.readers.yaml_file import Document
from supplymix.tasks.ingest.settings import ParsedSettings

# A rate from here on is more likely a percentage that was written without its sign.
_DOUBTFUL_RATE = 0.5


def check_charges(study: Study, document: Document, scopes: Scopes) -> None:
    """Report the faults of every charge."""
    for number, charge in enumerate(study.charges):
        for key, message in _charge_faults(charge, scopes, document.section(("charges", number))):
            document.fault(scopes.findings, ("charges", number, *key), f"'{charge.name}' {message}")


def _charge_faults(charge: Charge, scopes: Scopes, written: Mapping[str, Any]) -> list[ScopeFault]:
    faults = list(scopes.column_faults(charge.per, charge.where))
    for key, figure in (("amount", charge.amount), ("waived_from", charge.waived_from)):
        if isinstance(figure, str) and (problem := scopes.figure_problem(figure, written.get(key))):
            faults.append(((key,), problem))
    if faults := faults or list(filter(None, [scopes.filter_fault(charge.name, charge.where)])):
        return faults
    in_scope = scopes.matches(charge.where)
    figures = {
        column: scopes.group_figures(charge.name, column, charge.per, in_scope)["figure"]
        for column in charge.figure_columns
    }
    if isinstance(charge.amount, str):
        _warn_of_free_groups(charge, scopes, figures[charge.amount][in_scope])
    for column in charge.columns:
        among = None if column in charge.where else in_scope.index[in_scope]
        if warning := scopes.empty_cells_warning(column, charge.where, among):
            scopes.findings.warn(f"'{charge.name}': {warning}")
    if charge.waived_from is None:
        return []
    for known in figures.values():  # a group with no amount, or none to waive it from, needs no prices
        in_scope &= known.notna()
    unpriced = _unpriced(scopes, in_scope.index[in_scope])
    return [(("waived_from",), f"is waived by what the goods cost, but {unpriced}")] if unpriced else []


def _warn_of_free_groups(charge: Charge, scopes: Scopes, amounts: "pd.Series[float]") -> None:
    """Warn of the groups that have no amount though others do. `amounts` has that of each offer in scope."""
    is_free = amounts.isna()
    if scopes.findings.has_faulty_cells or is_free.all() or not is_free.any():
        return
    firsts = scopes.group_numbers(charge.per)[amounts.index[is_free]].drop_duplicates().index
    cells = zip(*(scopes.cells(column)[firsts].replace("", "(empty)") for column in charge.per), strict=True)
    names = sorted(f"'{first}' ({', '.join(rest)})" if rest else f"'{first}'" for first, *rest in cells)
    scopes.findings.warn(
        f"'{charge.name}' is taken as free for {listed(names)}, where no {charge.amount} is given. Fill it in; if "
        "there is nothing to pay, write 0, which ends this warning.",
        leading=True,
    )


def _unpriced(scopes: Scopes, offers: pd.Index) -> str | None:
    """Return a clause about those of the offers that have no price, if any. A cell with a fault reads as empty."""
    if scopes.findings.has_faulty_cells or not (is_unpriced := scopes.prices[offers].isna()).any():
        return None
    first = scopes.tables["offers"].raw.place(is_unpriced.idxmax(), PRICE)
    return f"{PRICE} is not known for {counted(scopes.count(is_unpriced), 'offer')} (first: {first}). Fill it in."


def checked_discounts(
    settings: ParsedSettings, scopes: Scopes, written: dict[str, Table], lines: dict[str, Table]
) -> tuple[Discount, ...]:
    """Report the faults of the discounts. Return those that can apply, each supplier spelt as in the offers.

    `written` are the tables as they were read, and `lines` the same as order lines, before rates and formulas.
    """
    assert settings.study
    findings, offers = scopes.findings, written["offers"]
    suppliers = distinct_names(offers.rows[SUPPLIER])
    spellings = {folded(name): name for name in sorted(suppliers)}
    own_offers = scopes.offers.groupby(SUPPLIER).groups
    highest_rates = pd.Series(0.0, scopes.offers.index)
    kept: list[Discount] = []
    if settings.discount_rows and _report_stray_columns(settings.discount_rows[0], settings.study, scopes):
        return ()
    for number, discount in enumerate(settings.study.discounts):
        supplier = discount.supplier if discount.supplier in suppliers else spellings.get(folded(discount.supplier))
        hint = "" if supplier else did_you_mean(discount.supplier, suppliers)
        faults: list[ScopeFault] = []
        if supplier in own_offers:
            kept.append(discount := discount.model_copy(update={SUPPLIER: supplier}))
            faults += _discount_faults(discount, scopes, own_offers[supplier], highest_rates)
        elif supplier or not (hint or offers.raw.headers):  # offers that deliveries give come and go
            findings.warn(f"'{discount.name}' is left out: '{discount.supplier}' offers nothing that is in demand.")
        else:
            advice = hint or f" It has {quoted(sorted(suppliers))}."
            faults.append(
                ((SUPPLIER,), f"is given by '{discount.supplier}', which has no offer in {offers.label}.{advice}")
            )
        for key, message in faults:
            settings.discount_fault(findings, number, key, f"'{discount.name}' {message}")
    if not findings.faults:
        _check_formulas_at_lowest_prices(settings.study, settings.document, scopes, lines, highest_rates)
    return tuple(kept)


def _report_stray_columns(table: Table, study: Study, scopes: Scopes) -> bool:
    """Report each further column of the discounts' table that no offer can be filtered by. Return whether any is."""
    filters = dict.fromkeys(column for discount in study.discounts for column in discount.where)
    problems = {column: problem for column in filters if (problem := scopes.column_problem(column))}
    for column, problem in problems.items():
        header = table.raw.headers[column]
        message = (
            f"a further column is a filter, and this one {problem} If it is no filter, set tables: "
            f"{{discounts: {{ignore: [{header}]}}}}."
        )
        scopes.findings.fault(table.label, message, table.raw.columns.header_row, header)
    return bool(problems)


def _discount_faults(
    discount: Discount, scopes: Scopes, own_offers: pd.Index, highest_rates: "pd.Series[float]"
) -> Iterator[ScopeFault]:
    """Yield a discount's faults, and add its highest rate to the `highest_rates` of the offers in its scope."""
    owner = f" of '{discount.supplier}'"
    if faults := list(scopes.column_faults((), discount.where)) or [
        *filter(None, [scopes.filter_fault(discount.name, discount.where, own_offers, owner)])
    ]:
        yield from faults
        return
    in_scope, rate = own_offers[scopes.matches(discount.where, own_offers)], max(discount.tiers.values())
    if unpriced := _unpriced(scopes, in_scope):
        yield (), f"is taken off the price, but {unpriced}"
    highest_rates[in_scope] = rates = highest_rates[in_scope] + rate
    if rates.max() >= 1 - 1e-12:
        item = scopes.offers[ITEM][in_scope].iloc[rates.argmax()]
        message = f"and the other discounts{owner} add up to {rates.max():.0%} off '{item}'. Keep the sum below 100%."
        yield ("tiers",), message
    elif rate >= _DOUBTFUL_RATE:
        scopes.findings.warn(
            f"'{discount.name}' takes {rate:.0%} off. If {rate:g}% is meant, write {rate / 100:g}.", leading=True
        )
    for column in discount.where:
        if warning := scopes.empty_cells_warning(column, discount.where, own_offers):
            scopes.findings.warn(f"'{discount.name}': {warning}")


def _check_formulas_at_lowest_prices(
    study: Study, document: Document, scopes: Scopes, lines: dict[str, Table], highest_rates: "pd.Series[float]"
) -> None:
    """Report each formula that the discounts can make negative. It is linear, so an offer's lowest price tells."""
    if not highest_rates.any() or not readers_of(PRICE, study.formulas):
        return
    rows = {name: lines[name].rows for name in (*scopes.frames, "price_breaks") if name in lines}
    computation, offers, lowest = compute_tables(study, rows), scopes.offers, scopes.prices
    if (breaks := computation.tables.get("price_breaks")) is not None:
        key = study.key_columns.of_lines(offers.columns).offer
        lowest = lowest.clip(upper=offers[key].join(breaks.groupby(key)[PRICE].min(), on=key)[PRICE])
    fall = scopes.prices - lowest * (1 - highest_rates)
    for name, slopes in computation.slopes.loc[offers.index].items():
        values = offers[str(name)] - slopes * fall
        if len(negative := values[values < -1e-9 * offers[str(name)].abs().clip(lower=1)]):
            place = scopes.tables["offers"].raw.place(negative.index[0], PRICE)
            message = (
                f"gives {negative.iloc[0]:.6g}, which is negative, for the offer in {place} once its discounts are "
                "taken off the price. Correct the formula, or the rates."
            )
            document.fault(scopes.findings, document.entry("formulas", str(name)), message)

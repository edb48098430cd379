"""The ingest stage: read a study, report every fault in it at once, and freeze it as a snapshot."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import DeliveryTally, Receipts, Snapshot
from supplymix.schemas.inputs import ColumnUse
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.sources import History
from supplymix.schemas.study import TOTAL_VALUE, Study
from supplymix.tasks.ingest.checks.bundles import check_bundles
from supplymix.tasks.ingest.checks.charges_and_discounts import check_charges, checked_discounts
from supplymix.tasks.ingest.checks.consistency import (
    CurrencyMention,
    check_currency,
    check_names,
    check_pack_sizes,
    check_price_breaks,
    currency_mentions,
    distinct_names,
    match_spelling,
    warn_of_rising_prices,
)
from supplymix.tasks.ingest.checks.criteria import check_measures, check_priorities, check_stated_weights
from supplymix.tasks.ingest.checks.formulas import check_formula_order, with_computed_columns
from supplymix.tasks.ingest.checks.further_keys import check_further_keys, lines_of
from supplymix.tasks.ingest.checks.money import check_money_settings
from supplymix.tasks.ingest.checks.plausibility import warn_of_likely_mistakes, warn_of_outliers
from supplymix.tasks.ingest.checks.rules import check_rules
from supplymix.tasks.ingest.checks.scenarios import check_scenarios
from supplymix.tasks.ingest.checks.scopes import Scopes
from supplymix.tasks.ingest.currencies.amounts import CurrencyBook, label_amounts
from supplymix.tasks.ingest.currencies.delivery_lines import note_currencies_paid
from supplymix.tasks.ingest.currencies.money_columns import written_price
from supplymix.tasks.ingest.currencies.rates import ExchangeRates, names_rates, read_rates, with_rates_in_force
from supplymix.tasks.ingest.database.statement import uses_window
from supplymix.tasks.ingest.discount_table import note_assumed_currencies, with_discounts_read
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.offers import apply_history
from supplymix.tasks.ingest.history.summing import Deliveries, DeliveryReader
from supplymix.tasks.ingest.locate import Source, TableLocator, open_settings
from supplymix.tasks.ingest.parsing.typed_table import Table, read_table
from supplymix.tasks.ingest.readers.limits import check_offers
from supplymix.tasks.ingest.settings import (
    DEFAULT_CRITERIA,
    ParsedSettings,
    criteria_locations,
    read_settings,
    with_default_criteria,
    with_tiers_priced,
)
from supplymix.tasks.ingest.snapshot import write_snapshot


def ingest(source: Source, scratch: Path) -> Snapshot:
    """Read and check the study, and write its snapshot into the folder `scratch`.

    It raises one InputError with all the faults. A check is skipped if what it needs could not be read, since it
    would only repeat that fault in other words.
    """
    findings = Findings()
    inputs = _read_inputs(source, scratch, findings)
    settings, tables, wanted, use, rates, book, can_compute, currencies, has_history, deliveries = inputs
    unread = set(wanted) - set(tables)
    undated = tuple(dict.fromkeys(table.label for name, table in tables.items() if name != "priorities"))
    tally, history_prices = None, None
    if deliveries and "offers" not in unread and not (use.keys.extra and "demand" in unread):
        currencies += deliveries.currency_mentions
        in_force = rates.in_force if rates else {}
        bundles = settings.study.bundles if settings.study else None
        tally, history_prices = apply_history(
            deliveries, tables, use.keys, in_force, findings, derive_demand="demand" not in wanted, bundles=bundles
        )
        if deliveries.currencies_paid is not None and "offers" in tables:
            note_currencies_paid(tables["offers"], deliveries.currencies_paid, use.keys, deliveries.receipts.sites)
    _check_history_settings(source, settings, has_history, rates, findings)
    if (
        tally
        and settings.study
        and settings.study.ignores_losing_offers
        and "offers" in wanted
        and "demand" not in wanted
    ):
        findings.warn(
            "The demand is what the offers delivered, so taking out a losing offer lowers it and can change the award. "
            "To rule that out, give a table of demand."
        )

    check_names(tables, findings)
    check_further_keys(settings.keys or BASE_KEYS, tables, findings)
    if book:
        book.warn_of_assumptions()
    elif not use.converts:
        check_currency(settings.study.currency if settings.study else None, currencies, findings)
    _drop_unusable_priorities(settings, tables, findings)
    computed = tables
    if "offers" in tables and "suppliers" not in unread and (tally or not has_history) and can_compute:
        settings, computed = _check_offers_against_settings(settings, tables, use, findings)
    warn_of_likely_mistakes(settings.study, computed, use, findings)
    _check_weights(settings, tables, findings)
    findings.raise_faults()

    assert settings.study is not None
    check_offers(tables["offers"].label, len(tables["offers"].rows), len(settings.study.criteria))
    warn_of_outliers(settings.study, computed["offers"], findings)
    if rates and rates.table:
        tables[rates.table.name] = rates.table
    snapshot = _freeze(source, settings, tables, tally, findings.warnings, scratch)
    if not deliveries:
        return snapshot
    return replace(snapshot, receipts=deliveries.receipts, history_prices=history_prices, undated_tables=undated)


def read_receipts(source: Source, scratch: Path) -> tuple[History, Receipts]:
    """Read only as far as the delivery lines, which must be dated, and return them with the history settings."""
    findings = Findings()
    inputs = _read_inputs(source, scratch, findings)
    findings.raise_faults()
    if not (deliveries := inputs.deliveries) or not deliveries.receipts.is_dated:
        message = "has no dated deliveries, so there is no past to test the award on. Add a table of deliveries."
        raise InputError([Fault("study.yaml", message)])
    if not inputs.use.converts and (study := inputs.settings.study):
        check_currency(study.currency, [*inputs.currencies, *deliveries.currency_mentions], findings)
        findings.raise_faults()
    return deliveries.history, deliveries.receipts


class _Inputs(NamedTuple):
    """A study's settings and tables as they were read, before they are checked against one another."""

    settings: ParsedSettings
    tables: dict[str, Table]
    wanted: list[str]
    use: ColumnUse
    rates: ExchangeRates | None
    book: CurrencyBook | None
    can_compute: bool
    currencies: list[CurrencyMention]
    has_history: bool
    deliveries: Deliveries | None


def _read_inputs(source: Source, scratch: Path, findings: Findings) -> _Inputs:
    settings = read_settings(open_settings(source, findings), source.default_name, findings)
    settings = with_tiers_priced(settings).with_method(source.method)
    if source.window and settings.study:  # a backtest solves no scenario, and one may name a supplier of later days
        settings = replace(settings, study=settings.study.model_copy(update={"scenarios": {}}))
    locator = TableLocator(source, settings.sources, findings, settings.history)
    has_history = locator.has("deliveries")
    rates = read_rates(settings, locator, findings)
    settings, currencies = with_discounts_read(with_rates_in_force(settings, rates), locator, rates, findings)
    use = replace(_column_use(settings, has_history), converts=names_rates(settings, locator))

    wanted = _wanted_tables(locator, settings, has_history, findings)
    tables = _read_tables(locator, settings, wanted, use, findings)
    own_columns = use.formula_inputs | use.figures
    currencies[:0] = [mention for table in tables.values() for mention in currency_mentions(table, own_columns)]
    can_compute = _can_compute(settings, use, rates, findings)
    book = CurrencyBook(rates, findings) if rates and can_compute else None
    if book and settings.study:
        label_amounts(settings.study, settings.document, tables, book)
        if settings.discount_rows:
            note_assumed_currencies(settings.discount_rows[0], book)
    deliveries = None
    if has_history:
        deliveries = _read_deliveries(locator, settings, tables, wanted, use.keys, book, scratch, findings)
    return _Inputs(settings, tables, wanted, use, rates, book, can_compute, currencies, has_history, deliveries)


def _column_use(settings: ParsedSettings, has_history: bool) -> ColumnUse:
    """Return which columns to read as numbers and as terms. With no criteria, those of any default may be needed."""
    measures = settings.measures if settings.criterion_names else DEFAULT_CRITERIA
    terms = dict.fromkeys((settings.term_spellings or {}).values())
    use = ColumnUse.of(measures, terms, history=has_history)
    if not settings.study:
        return replace(use, keys=settings.keys or BASE_KEYS)
    use = use.with_computed_columns(settings.study).with_tender(settings.study)
    return replace(use, written_price=written_price(settings.study.formulas))


def _can_compute(settings: ParsedSettings, use: ColumnUse, rates: ExchangeRates | None, findings: Findings) -> bool:
    """Tell whether any rates and formulas that the study has are sound enough to be applied."""
    if not settings.study:
        return not (use.converts or settings.states("formulas"))
    return check_formula_order(settings.study, settings.document, findings) and bool(rates or not use.converts)


def _wanted_tables(locator: TableLocator, settings: ParsedSettings, has_history: bool, findings: Findings) -> list[str]:
    """Return the tables to read, other than the deliveries. Those can stand in for the offers and the demand."""
    wanted = []
    for table in ("offers", "demand", "suppliers", "price_breaks"):
        if locator.has(table) or (table in ("offers", "demand") and not has_history):
            wanted.append(table)
        elif near := locator.similar_file(table):
            findings.warn(f"There is no {table}.csv, and '{near}' is not read. If it holds that table, rename it.")
    if _wants_priorities(locator, settings, findings):
        wanted.append("priorities")
    locator.warn_of_unread_sheets()
    return wanted


def _wants_priorities(locator: TableLocator, settings: ParsedSettings, findings: Findings) -> bool:
    """Tell whether the weights come from the priorities table, and report one that is not needed or is missing."""
    has_priorities, criteria = locator.has("priorities"), settings.criterion_names
    if settings.weighted_criteria or (settings.study and not criteria):
        if has_priorities:
            reason = "The weights are those that the criteria state" if criteria else "No criteria are declared"
            findings.warn(f"{reason}; the priorities table is not read.")
        return False
    if not has_priorities and len(criteria) > 1 and settings.needs_weights:
        findings.fault(
            "priorities.csv" if locator.source.folder else "priorities",
            "is missing, so the criteria have no weights. Add it, with a criterion column and a column of "
            "terms for each expert, or give every criterion a weight." + _weights_advice(settings.study),
        )
    return has_priorities


def _weights_advice(study: Study | None) -> str:
    """Return a further sentence, with a space in front, for a study that lacks weights but speaks of worths."""
    if study and study.method.name == TOTAL_VALUE:
        return f" {TOTAL_VALUE} needs them only because a criterion has a min_satisfaction; a rule needs none."
    return f" To go by the worths instead, use the method {TOTAL_VALUE}." if study and study.states_worths else ""


def _read_tables(
    locator: TableLocator, settings: ParsedSettings, wanted: list[str], use: ColumnUse, findings: Findings
) -> dict[str, Table]:
    """Return those of the wanted tables that could be read."""
    source, tables = locator.source, {}
    for name in wanted:
        if settings.has_faulty_source(name):
            continue
        with findings.collecting():
            table = read_table(
                locator.files(name),
                findings,
                use=use,
                frame=source.frames.get(name),
                quiet_for=source.quiet_for,
                terms=settings.term_spellings,
                criteria_count=len(settings.criterion_names),
                named_columns=_named_columns(settings),
            )
            if table:
                tables[name] = table
    if (offers := tables.get("offers")) and offers.price_breaks:
        if "price_breaks" in wanted:
            message = "the study also has a table of price breaks. Keep the breaks in one place."
            settings.document.fault(findings, ("tables", "offers", "tiers"), message)
        tables["price_breaks"] = offers.price_breaks
    return tables


def _named_columns(settings: ParsedSettings) -> set[str]:
    """Return the columns that rules, charges, discounts and scenarios group or filter by."""
    if not (study := settings.study):
        return set()
    studies = [study, *(study.model_copy(update={"rules": one.rules}) for one in study.scenarios.values())]
    filters = [scaling.where for scenario in study.scenarios.values() for scaling in scenario.scale]
    filters += [scenario.exclude for scenario in study.scenarios.values()]
    return {column for columns in (*(one.attribute_columns for one in studies), *filters) for column in columns}


def _read_deliveries(
    locator: TableLocator,
    settings: ParsedSettings,
    tables: dict[str, Table],
    wanted: list[str],
    keys: KeyColumns,
    book: CurrencyBook | None,
    scratch: Path,
    findings: Findings,
) -> Deliveries | None:
    """Return the summed deliveries, with names spelt as in `tables`; None after a fault."""
    if settings.history is None or settings.has_faulty_source("deliveries"):
        return None
    offers, demand = tables.get("offers"), tables.get("demand")
    if keys.extra and offers and demand:  # the deliveries are matched to both at once
        for column in [column for column in keys.demand if column in offers.rows]:
            match_spelling(offers, column, distinct_names(demand.rows[column]), demand.label, findings)
    known_names = {
        column: [
            name
            for table in (offers, demand)
            if table and column in table.rows
            for name in distinct_names(table.rows[column])
        ]
        for column in keys.demand_by
    }
    for column, other_table in ((SUPPLIER, "suppliers"), (ITEM, "demand")):
        if table := tables.get("offers") or tables.get(other_table):
            known_names[column] = table.rows[column].dropna().unique().tolist()
    source = locator.source
    reader = DeliveryReader(
        settings.history,
        source.window_of(settings.history),
        source.quiet_for,
        scratch,
        findings,
        needs_prices="offers" not in wanted,
        currencies=book,
        keys=keys,
        needs_sites="demand" not in wanted,
    )
    with findings.collecting():
        return reader.read(
            locator.files("deliveries"), source.frames.get("deliveries"), known_names, offers.rows if offers else None
        )
    return None


def _check_history_settings(
    source: Source, settings: ParsedSettings, has_history: bool, rates: ExchangeRates | None, findings: Findings
) -> None:
    """Report history settings with no deliveries, a window with no dates, and an as-of date with no rolling window."""
    history = settings.study and settings.study.history
    if history and not has_history and not _is_window_for_queries(history, settings):
        message = "there are no deliveries to apply it to. Add deliveries.csv, or tables: {deliveries: {file: FILE}}."
        settings.document.fault(findings, ("history",), message)
    if (
        history
        and any(history.window(source.today))
        and (lines := settings.sources.get("deliveries"))
        and lines.undated
    ):
        message = "there is a window, but the deliveries are undated. Remove it, or name their dates under order_date."
        settings.document.fault(findings, ("history",), message)
    if source.as_of and not (source.window or (history and history.months)) and not (rates and rates.has_dates):
        findings.warn(f"The as-of date {source.as_of} changes nothing: it moves only a window such as 'months: 12'.")


def _is_window_for_queries(history: History, settings: ParsedSettings) -> bool:
    """Tell whether the history settings are only a window, and some table's query takes its days."""
    is_used = any(uses_window(source.query) for source in settings.sources.values() if source and source.query)
    return is_used and history.model_fields_set <= {"start", "to", "months"}


def _check_offers_against_settings(
    settings: ParsedSettings, written: dict[str, Table], use: ColumnUse, findings: Findings
) -> tuple[ParsedSettings, dict[str, Table]]:
    """Check the order terms, formulas, criteria, bundles, rules, charges, discounts and scenarios.

    Return the settings with any default criteria, and the tables as order lines, after rates and formulas.
    """
    study = settings.study
    has_breaks = study and check_price_breaks(study, settings.document, written, findings)
    tables = lines = lines_of(use.keys, written)
    if study:
        if study.has_computed_columns:
            computed = "demand" in lines and with_computed_columns(study, settings.document, lines, findings)
            if not computed:
                return settings, lines
            tables = computed
        check_pack_sizes(study, tables["offers"], findings)
        if has_breaks:
            warn_of_rising_prices(study, tables, findings)
    settings = with_default_criteria(settings, tables, findings)  # after the price breaks, which may supply prices
    check_measures(settings, tables, lines, use, findings)
    if (study := settings.study) and "demand" in tables:
        scopes, document = Scopes(tables, findings), settings.document
        check_bundles(study, written["offers"], scopes)
        check_rules(study, document, scopes)
        check_charges(study, document, scopes)
        if study.discounts:
            discounts = checked_discounts(settings, scopes, written, lines)
            settings = replace(settings, study=study.model_copy(update={"discounts": discounts}))
        check_scenarios(study.model_copy(update={"method": settings.written_method}), document, scopes)
        check_money_settings(study, document, scopes)
    return settings, tables


def _drop_unusable_priorities(settings: ParsedSettings, tables: dict[str, Table], findings: Findings) -> None:
    """Leave out a priorities table with faults, in a study that has it only for `compare` and for scenarios."""
    if "priorities" in tables and not settings.needs_weights:
        check_priorities(settings, tables["priorities"], own := Findings())
        if own.faults:
            label = tables.pop("priorities").label
            findings.warn(f"{label} does not rate every criterion, and is not read. {TOTAL_VALUE} needs no weights.")


def _check_weights(settings: ParsedSettings, tables: dict[str, Table], findings: Findings) -> None:
    if not settings.needs_weights:
        return
    if settings.weighted_criteria:
        check_stated_weights(settings, findings)
    elif "priorities" in tables and settings.criterion_names:
        check_priorities(settings, tables["priorities"], findings)


def _freeze(
    source: Source,
    settings: ParsedSettings,
    tables: dict[str, Table],
    tally: DeliveryTally | None,
    warnings: list[str],
    scratch: Path,
) -> Snapshot:
    """Write the snapshot of a valid study. Where its tables came from, and its scenarios, are no part of the hash."""
    assert settings.study is not None
    history = (settings.study.history or History()) if tally else None
    study = settings.study.model_copy(update={"history": history})
    snapshot = write_snapshot(
        scratch,
        study.model_dump_json(exclude={"tables", "scenarios"}),
        {name: table.rows for name, table in tables.items()},
        source=str(source.study.resolve()) if isinstance(source.study, Path) else "data frames",
        files={name: table.label for name, table in tables.items()},
        warnings=warnings,
        tally=tally,
    )
    return replace(snapshot, scenarios=study.scenarios, criteria_locations=criteria_locations(settings.document))

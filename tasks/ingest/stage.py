"""The ingest stage: reads a study, reports every fault in it at once, and freezes it as a snapshot."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from supplymix.schemas.handoffs import DeliveryTally, Snapshot
from supplymix.schemas.inputs import ColumnUse
from supplymix.schemas.sources import History
from supplymix.tasks.ingest.checks.consistency import Mark, check_currency, check_order_terms, check_relations, marks_in
from supplymix.tasks.ingest.checks.criteria import check_given_weights, check_measures, check_priorities
from supplymix.tasks.ingest.checks.plausibility import warn_of_outliers, warn_of_slips
from supplymix.tasks.ingest.checks.rules import check_rules
from supplymix.tasks.ingest.checks.scenarios import check_scenarios
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.offers import apply_history
from supplymix.tasks.ingest.history.summing import Reader
from supplymix.tasks.ingest.locate import Source, TableLocator, open_settings
from supplymix.tasks.ingest.parsing.typed_table import Table, read_table
from supplymix.tasks.ingest.readers.limits import check_offers
from supplymix.tasks.ingest.settings import (
    DEFAULT_CRITERIA,
    ParsedSettings,
    criteria_locations,
    read_settings,
    with_default_criteria,
)
from supplymix.tasks.ingest.snapshot import write_snapshot


def ingest(source: Source, scratch: Path) -> Snapshot:
    findings = Findings()
    declared = read_settings(open_settings(source, findings), source.default_name, findings)
    places = TableLocator(source, declared.sources, findings)
    has_history, terms = places.has("deliveries"), dict.fromkeys((declared.term_spellings or {}).values())
    use = ColumnUse.of(declared.measures if declared.criterion_names else DEFAULT_CRITERIA, terms, history=has_history)

    wanted = _wanted_tables(places, declared, has_history, findings)
    tables: dict[str, Table] = {}
    for name in [it for it in wanted if declared.sources.get(it, True)]:
        with findings.collecting():
            (file,) = places.files(name)
            if table := read_table(
                file,
                source.frames.get(name),
                source.quiet_for,
                use,
                declared.term_spellings,
                findings,
                len(declared.criterion_names),
            ):
                tables[name] = table
    marks = [mark for table in tables.values() for mark in marks_in(table)]
    tally = _add_history(places, declared, wanted, tables, marks, scratch) if has_history else None
    _check_window(source, declared, has_history, findings)

    check_relations(tables, findings)
    check_currency(declared.study.currency if declared.study else None, marks, findings)
    if "offers" in tables and ("suppliers" in tables or "suppliers" not in wanted) and (tally or not has_history):
        if declared.study:
            check_order_terms(declared.study, declared.document, tables, findings)
        declared = with_default_criteria(declared, tables, findings)
        check_measures(declared, tables, use, findings)
        if declared.study and "demand" in tables:
            check_rules(declared.study, declared.document, tables, findings)
            check_scenarios(declared.study, declared.document, tables, findings)
    warn_of_slips(declared, tables, use, findings)
    if declared.weighted_criteria:
        check_given_weights(declared, findings)
    elif "priorities" in tables and declared.criterion_names:
        check_priorities(declared, tables["priorities"], findings)
    findings.raise_faults()

    study = declared.study
    assert study is not None
    check_offers(tables["offers"].label, len(tables["offers"].rows), len(study.criteria))
    warn_of_outliers(study, tables["offers"], findings)
    history = (study.history or History()) if has_history else None
    study = study.model_copy(update={"method": study.method.switched_to(source.method), "history": history})
    snapshot = write_snapshot(
        scratch,
        study.model_dump_json(exclude={"tables", "scenarios"}),
        {name: table.rows for name, table in tables.items()},
        source=str(source.study.resolve()) if isinstance(source.study, Path) else "data frames",
        files={name: table.label for name, table in tables.items()},
        warnings=findings.warnings,
        tally=tally,
    )
    return replace(snapshot, scenarios=study.scenarios, criteria_locations=criteria_locations(declared.document))


def _wanted_tables(places: TableLocator, declared: ParsedSettings, has_history: bool, findings: Findings) -> list[str]:
    """All but the deliveries, which can stand in for the offers and the demand."""
    wanted = []
    for table in ("offers", "demand", "suppliers", "price_breaks"):
        if places.has(table) or (table in ("offers", "demand") and not has_history):
            wanted.append(table)
        elif near := places.near_file(table):
            findings.warn(f"There is no {table}.csv, and '{near}' is not read. If it is that, rename it.")
    if declared.weighted_criteria or (declared.study and not declared.criterion_names):
        if places.has("priorities"):
            problem = (
                "The weights are those that the criteria state"
                if declared.criterion_names
                else "No criteria are declared"
            )
            findings.warn(f"{problem}; the priorities table is not read.")
    elif places.has("priorities"):
        wanted.append("priorities")
    elif len(declared.criterion_names) > 1:
        findings.fault(
            "priorities.csv" if places.source.folder else "priorities",
            "is missing, so the criteria have no weights. Add it, with a criterion column and a column of "
            "terms for each expert, or give every criterion a weight.",
        )
    places.warn_of_unread_sheets()
    return wanted


def _add_history(
    places: TableLocator,
    declared: ParsedSettings,
    wanted: list[str],
    tables: dict[str, Table],
    marks: list[Mark],
    scratch: Path,
) -> DeliveryTally | None:
    """None after a fault. Adds to `tables` and `marks`."""
    source, findings = places.source, places.findings
    if declared.history is None or not declared.sources.get("deliveries", True):
        return None
    known: dict[str, Collection[str]] = {}
    for column, others in (("supplier", "suppliers"), ("item", "demand")):
        if holder := tables.get("offers") or tables.get(others):
            known[column] = holder.rows[column].dropna().unique().tolist()
    with findings.collecting():
        reader = Reader(declared.history, source.as_of or source.today, source.quiet_for, scratch, findings)
        deliveries = reader.read(places.files("deliveries"), source.frames.get("deliveries"), known)
        if deliveries and ("offers" in tables or "offers" not in wanted):
            marks += deliveries.marks
            return apply_history(deliveries, tables, "demand" not in wanted, findings)
    return None


def _check_window(source: Source, declared: ParsedSettings, has_history: bool, findings: Findings) -> None:
    history = declared.study and declared.study.history
    if history and not has_history:
        message = "there are no deliveries to apply it to. Add deliveries.csv, or tables: {deliveries: {file: FILE}}."
        declared.document.fault(findings, ("history",), message)
    if source.as_of and not (history and history.months):
        findings.warn(f"The as-of date {source.as_of} changes nothing: it moves only a window such as 'months: 12'.")

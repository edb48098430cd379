"""The ingest stage: reads a study, reports every fault in it at once, and freezes it as a snapshot."""

from pathlib import Path

from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import ColumnUse
from supplymix.schemas.study import TableSource
from supplymix.tasks.ingest.coverage import check_given_weights, check_measures, check_priorities
from supplymix.tasks.ingest.currency import check_currency
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.locate import Source, is_present, near_file, open_settings, open_table
from supplymix.tasks.ingest.relations import check_relations
from supplymix.tasks.ingest.settings import Declared, read_settings
from supplymix.tasks.ingest.slips import warn_of_slips
from supplymix.tasks.ingest.snapshot import write_snapshot
from supplymix.tasks.ingest.typed import Table, typed_table


def ingest(source: Source, scratch: Path) -> Snapshot:
    findings = Findings()
    declared = read_settings(open_settings(source, findings), source.default_name, findings)
    use = ColumnUse.of(declared.measures, dict.fromkeys((declared.terms or {}).values()))

    wanted = _wanted_tables(source, declared, findings)
    tables: dict[str, Table] = {}
    for name in wanted:
        where = declared.sources.get(name, TableSource())
        raw = open_table(source, name, where, findings) if where else None
        if raw and (table := typed_table(name, raw, use, declared.terms, findings)):
            tables[name] = table

    check_relations(tables, findings)
    check_currency(declared.study.currency if declared.study else None, tables, findings)
    warn_of_slips(declared, tables, use, findings)
    if "offers" in tables and ("suppliers" in tables or "suppliers" not in wanted):
        check_measures(declared, tables, use, findings)
    if declared.weighted:
        check_given_weights(declared, findings)
    elif "priorities" in tables and declared.names:
        check_priorities(declared, tables["priorities"], findings)
    findings.raise_faults()

    study = declared.study
    assert study is not None
    study = study.model_copy(update={"method": study.method.switched_to(source.method)})
    return write_snapshot(
        scratch,
        study.model_dump_json(exclude={"tables"}),
        {name: table.rows for name, table in tables.items()},
        source=str(source.study.resolve()) if isinstance(source.study, Path) else "data frames",
        files={name: table.label for name, table in tables.items()},
        warnings=findings.warnings,
    )


def _wanted_tables(source: Source, declared: Declared, findings: Findings) -> list[str]:
    def present(table: str) -> bool:
        return is_present(source, table, declared.sources.get(table))

    wanted = ["offers", "demand"]
    if present("suppliers"):
        wanted.append("suppliers")
    elif near := near_file(source.folder, "suppliers"):
        findings.warn(f"There is no suppliers.csv, and '{near}' is not read. If it is that, rename it.")
    if declared.weighted:
        if present("priorities"):
            findings.warn("The weights are those that the criteria state; the priorities table is not read.")
    elif present("priorities"):
        wanted.append("priorities")
    elif len(declared.names) > 1:
        findings.fault(
            "priorities.csv" if source.folder else "priorities",
            "is missing, so the criteria have no weights. Add it, with a criterion column and a column of "
            "terms for each expert, or give every criterion a weight.",
        )
    for table in ("price_breaks", "deliveries"):
        if present(table):
            message = "this release does not read this table, and will not award as if it had. Move it away."
            findings.fault(table, message)
    return wanted

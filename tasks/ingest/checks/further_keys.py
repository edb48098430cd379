"""Check the further keys of a tender's tables against one another, and give the other checks its order lines."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.keys import ITEM, OFFERED_FOR, KeyColumns
from supplymix.schemas.text import counted, quoted
from supplymix.tasks.ingest.checks.consistency import distinct_names, match_spelling
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.lines import as_lines
from supplymix.tasks.ingest.parsing.labels import loose_label_form
from supplymix.tasks.ingest.parsing.typed_table import Table

_MAX_NAMED = 5


def check_further_keys(keys: KeyColumns, tables: dict[str, Table], findings: Findings) -> None:
    """Spell the offers' sites as the demand does, and warn of offers that serve no row. This changes the tables."""
    if not keys.extra:
        return
    _set_namesakes_aside(keys, tables, findings)
    if not (keys.demand_by and (offers := tables.get("offers")) and (demand := tables.get("demand"))):
        return
    for column in keys.demand_by:
        known = distinct_names(demand.rows[column])
        if column in offers.rows:
            match_spelling(offers, column, known, demand.label, findings)
        for warning in _site_warnings(column, known, offers, demand):
            findings.warn(warning, leading=True)
    _warn_of_unneeded_offers(keys, offers, demand, findings)


def lines_of(keys: KeyColumns, written: dict[str, Table]) -> dict[str, Table]:
    """Return the tables with the offers and their breaks as order lines, whose faults go to the written rows."""
    if not keys.extra or "demand" not in written:
        return written
    lines = as_lines(keys, {name: table.rows for name, table in written.items()})
    spread = {name: written[name].with_lines(lines[name]) for name in ("offers", "price_breaks") if name in written}
    return written | spread | {"demand": replace(written["demand"], rows=lines["demand"])}


def _set_namesakes_aside(keys: KeyColumns, tables: dict[str, Table], findings: Findings) -> None:
    """Rename the columns that have a key's name in a table where they are no key, so that nothing reads them as one."""
    scope = [OFFERED_FOR] if keys.demand_by else []
    namesakes = {
        "offers": scope,
        "price_breaks": scope,
        "demand": [*keys.labels, *scope],
        "suppliers": [*keys.extra, *scope],
    }
    for name, columns in namesakes.items():
        if table := tables.get(name):
            for column in (column for column in columns if column in table.rows):
                table.rows = table.rows.rename(columns={column: f"{column} (not read)"})
                if name == "suppliers" and column != OFFERED_FOR:
                    findings.warn(
                        f"{table.label}: '{table.raw.headers[column]}' is not read. An offer's {column} is the one "
                        "in its own row."
                    )


def _site_warnings(column: str, known: set[str], offers: Table, demand: Table) -> Iterator[str]:
    """Yield warnings of sites that the demand does not know, or of a column of sites under another header."""
    if column not in offers.rows:
        forms = set(map(loose_label_form, known))
        for other, cells in offers.rows.select_dtypes(exclude=float).items():
            is_free = other in offers.raw.headers and other not in offers.key
            if (
                is_free
                and 0 < len(names := distinct_names(cells)) <= len(known)
                and {*map(loose_label_form, names)} <= forms
            ):
                header = offers.raw.headers[str(other)]
                yield (
                    f"{offers.label} has no column {column}, so each offer serves any. If '{header}' holds it, set "
                    f"tables: {{offers: {{columns: {{{column}: {header}}}}}}}."
                )
        return
    cells = offers.rows[column][offers.rows[ITEM].isin(demand.rows[ITEM])].dropna()
    strange = cells[~cells.isin(known)]
    firsts, counts = strange.drop_duplicates(), strange.value_counts()
    for row, name in firsts[:_MAX_NAMED].items():
        advice = (
            did_you_mean(name, known) or f" It has {quoted(sorted(known))}; for any {column}, leave the cell empty."
        )
        yield (
            f"{offers.raw.place(row, column)}: left out {counted(counts[name], 'offer')} for the {column} '{name}', "
            f"which {demand.label} does not list.{advice}"
        )
    if len(firsts) > _MAX_NAMED:
        others = quoted(firsts[_MAX_NAMED:])
        yield f"{offers.label}: left out the offers for {others} too, which {demand.label} does not list."


def _warn_of_unneeded_offers(keys: KeyColumns, offers: Table, demand: Table, findings: Findings) -> None:
    """Warn of the offers whose item and site the demand has, but not in one row."""
    stated = [column for column in keys.demand if column in offers.rows]
    if stated == [ITEM]:
        return
    rows = offers.rows[[column for column in keys.offer if column in offers.rows]]
    is_known = [rows[column].isin(demand.rows[column].dropna()) | rows[column].isna() for column in stated]
    rows = rows[pd.concat(is_known, axis="columns").all(axis="columns")].dropna(subset=ITEM)
    served = as_lines(keys, {"offers": rows, "demand": demand.rows})["offers"].index
    if len(unneeded := rows.drop(index=served.unique())):
        example = quoted(unneeded[stated].iloc[0].dropna())
        findings.warn(
            f"{offers.label}: left out {counted(len(unneeded), 'offer')} for which {demand.label} has no row, such as "
            f"the one for {example} in row {offers.raw.place(unneeded.index[0], ITEM).row}."
        )

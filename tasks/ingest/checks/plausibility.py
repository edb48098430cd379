"""Things that read without a fault, but would change the award unseen if they are not what was meant."""

import re

from supplymix.schemas.errors import closest
from supplymix.schemas.inputs import (
    CAPACITY,
    FIXED,
    MIN_ORDER,
    OWN_NUMBERS,
    PACK,
    PRICE,
    SUPPLIER_FIXED,
    TOTAL_CAPACITY,
    TRANSPORT,
    UNITS,
    ColumnUse,
)
from supplymix.schemas.study import SPEND
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.raw_table import warn_of_units
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.settings import Declared

_ALSO_CALLED = {
    PRICE: r"price|unit_cost",
    TRANSPORT: r"transport|freight|shipping|carriage|delivery_cost",
    CAPACITY: r"capacity|max(imum)?_?(order|qty|quantity)",
}
_TERMS = {
    TOTAL_CAPACITY: r"total_?capacity",
    SUPPLIER_FIXED: r"supplier_?fixed|onboarding_?cost",
    MIN_ORDER: r"(^|_)moq($|_)|min(imum)?_?(order|qty|quantity)",
    PACK: r"(pack|lot|batch)_?size",
    FIXED: r"(setup|tooling|fixed)_?cost",
}


def warn_of_slips(declared: Declared, tables: dict[str, Table], use: ColumnUse, findings: Findings) -> None:
    holders: dict[str, Table] = {name: tables[name] for name in ("offers", "suppliers") if name in tables}
    ruled = {column for rule in (declared.study.rules if declared.study else ()) for column in rule.columns}
    for name, table in holders.items():
        unread = sorted(set(use.unread_in(name, list(table.raw.headers))) - ruled)
        for column in unread:
            if meant := next((it for it, pattern in _TERMS.items() if re.search(pattern, column)), None):
                home = "offers" if meant in OWN_NUMBERS["offers"] else "suppliers"
                findings.warn(
                    f"{table.label}: the award does not heed '{table.raw.headers[column]}'. "
                    f"If it should, make it the column {meant} of the {home}."
                )
        if name == "offers":
            _near_headers(table, unread, findings)
            warn_of_units(table.raw.columns, set(table.raw.headers) - set(unread), findings)
        elif CAPACITY in unread:
            findings.warn(
                f"{table.label}: its capacity column limits nothing. Call it total_capacity, or move it to the offers."
            )
    for name, table in tables.items():
        for column in [it for it in UNITS if it in use.numbers_in(name) and it in table.raw.headers]:
            if not (table.raw.decimal or table.raw.typed):
                _points_in_quantities(name, table, column, findings)
    for name, criterion in (declared.study.criteria if declared.study else {}).items():
        if criterion.goal == "max" and {criterion.value, criterion.share} & {SPEND, PRICE, TRANSPORT}:
            findings.warn(f"'{name}' has the goal max, so it favours the dearest offers. Did you mean min?")


def column_like(column: str, others: list[str]) -> str | None:
    """The column among `others` that is probably `column` under another name."""
    pattern = _ALSO_CALLED.get(column)
    return closest(column, others, 0.8) or next((it for it in others if pattern and re.search(pattern, it)), None)


def _near_headers(offers: Table, unread: list[str], findings: Findings) -> None:
    for column in _ALSO_CALLED:
        if column not in offers.rows and (near := column_like(column, unread)):
            header = offers.raw.headers[near]
            findings.warn(
                f"{offers.label} has no {column} column, and '{header}' is not read. If it is that, rename it."
            )


def _points_in_quantities(name: str, table: Table, column: str, findings: Findings) -> None:
    """5.000 among decimal points is 5, but whoever typed it may have meant five thousand."""
    if "." not in "".join(table.raw.cells[column].tolist()):
        return
    cells = table.raw.cells[column][table.rows.index].astype("str")
    pointed = cells[cells.str.contains(".", regex=False)]
    if len(pointed) and pointed.str.fullmatch(r"[1-9]\d{0,2}\.\d{3}").all():
        row = pointed.index[0]
        if (value := table.rows[column][row]) < 1000:
            findings.warn(
                f"{table.label}, row {row}: {column} '{pointed[row]}' was read as {value:g}. If that point marks "
                f'thousands, remove it; if not, tables: {{{name}: {{decimal: "."}}}} in study.yaml says so.'
            )

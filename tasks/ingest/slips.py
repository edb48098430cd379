"""Things that read without a fault, but would change the award unseen if they are not what was meant."""

import re

from supplymix.schemas.errors import closest
from supplymix.schemas.inputs import CAPACITY, NOT_APPLIED, PRICE, TRANSPORT, ColumnUse
from supplymix.schemas.study import SPEND
from supplymix.schemas.wording import quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.settings import Declared
from supplymix.tasks.ingest.typed import Table

_ALSO_CALLED = {
    PRICE: r"price|unit_cost",
    TRANSPORT: r"transport|freight|shipping|carriage|delivery_cost",
    CAPACITY: r"capacity|max(imum)?_?(order|qty|quantity)",
}
_LIMITS = re.compile(r"(^|_)moq($|_)|min(imum)?_?(order|qty|quantity)|(pack|lot|batch)_?size|(setup|tooling)_?cost")


def warn_of_slips(declared: Declared, tables: dict[str, Table], use: ColumnUse, findings: Findings) -> None:
    holders: dict[str, Table] = {name: tables[name] for name in ("offers", "suppliers") if name in tables}
    for name, table in holders.items():
        unread = sorted(set(use.unread_in(name, list(table.raw.headers))) - NOT_APPLIED[name].keys())
        if limits := [table.raw.headers[column] for column in unread if _LIMITS.search(column)]:
            findings.warn(f"{table.label}: the award does not heed {quoted(limits)}. Only capacity limits an offer.")
        if name == "offers":
            _near_headers(table, unread, findings)
        elif CAPACITY in unread:
            findings.warn(f"{table.label}: its capacity column limits nothing. Capacity belongs in the offers.")
    for name, table in tables.items():
        _points_in_quantities(name, table, findings)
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


def _points_in_quantities(name: str, table: Table, findings: Findings) -> None:
    """5.000 among decimal points is 5, but whoever typed it may have meant five thousand."""
    column = {"offers": CAPACITY, "demand": "quantity"}.get(name)
    if column is None or column not in table.raw.headers or table.raw.decimal or table.raw.typed:
        return
    cells = table.raw.cells[column].astype("str")
    pointed = cells[cells.str.contains(".", regex=False)]
    if len(pointed) and pointed.str.fullmatch(r"[1-9]\d{0,2}\.\d{3}").all():
        row = pointed.index[0]
        if (value := table.rows[column][row]) < 1000:
            findings.warn(
                f"{table.label}, row {row}: {column} '{pointed[row]}' was read as {value:g}. If that point marks "
                f'thousands, remove it; if not, tables: {{{name}: {{decimal: "."}}}} in study.yaml says so.'
            )

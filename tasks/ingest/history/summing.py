"""Sums the delivery lines that count into one row for each supplier and item, and accounts for the rest."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from supplymix.schemas.inputs import DELIVERY_MONEY
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.sources import History
from supplymix.schemas.tables import DELIVERED
from supplymix.schemas.text import folded, listed, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.checks.currency import Mark
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.line_status import SIGNATURE, Fate
from supplymix.tasks.ingest.history.loading import Lines

_MARKS = ("currency", *(f"{column}_sign" for column in DELIVERY_MONEY))
_USED = f"fate = {int(Fate.USED)}"


@dataclass(frozen=True, eq=False)
class Sums:
    """`gaps` counts, by column, the used lines in which it is empty."""

    delivered: pd.DataFrame
    fates: Counter[int]
    gaps: dict[str, int]


def create_groups(connection: duck.Connection, history: History) -> None:
    """The one pass over all lines. Sums are exact, so that the order of lines and threads changes no digit."""

    def exact(value: str, when: str = "true") -> str:
        return f"sum(CASE WHEN {_USED} AND {when} THEN CAST({value} * 1e10 AS HUGEINT) END)"

    connection.execute(f"""
        CREATE TABLE groups AS
        SELECT supplier, item, fate, file, {", ".join(_MARKS)}, min(line) AS first_line, count(*) AS lines,
            {exact("quantity")} AS quantity, {exact("worth")} AS worth,
            {exact("rejected")} AS rejected, {exact("freight")} AS freight,
            {exact("quantity", "due_date IS NULL")} AS undue,
            {exact("quantity", f"delivery_date > due_date + {history.grace_days}")} AS late,
            count(due_date) AS has_due_date, count(rejected) AS has_rejected, count(freight) AS has_freight,
            count(CASE WHEN abs(worth - amount) > 0.02 * worth + 0.01 THEN 1 END) AS at_odds
        FROM judged GROUP BY ALL
    """)


def sum_by_offer(
    connection: duck.Connection, known: dict[str, Collection[str]], label: str, findings: Findings
) -> Sums:
    """`known` has the suppliers and items of the offers, whose spelling the deliveries take."""
    for column in ("supplier", "item"):
        query = f"SELECT {column}, sum(lines)::BIGINT FROM groups WHERE {_USED} GROUP BY ALL"
        spelt = _spellings(dict(connection.execute(query).fetchall()), known.get(column, ()))
        duck.create(connection, f"{column}s", list(spelt.items()), {"written": "VARCHAR", "name": "VARCHAR"})
        if changes := sorted({(tidy(cell), name) for cell, name in spelt.items() if tidy(cell) != name}):
            findings.warn(f"{label}: read {listed(f'{cell!r} as {name!r}' for cell, name in changes)}.")
    columns = ("due_date", "rejected", "freight")
    counts = ", ".join([*(f"sum(lines - has_{it})::BIGINT" for it in columns), "sum(at_odds)::BIGINT"])
    gaps = connection.execute(f"SELECT {counts} FROM groups WHERE {_USED}").fetchall()[0]
    fates = connection.execute("SELECT fate, sum(lines)::BIGINT FROM groups GROUP BY ALL").fetchall()

    def total(column: str) -> str:
        return f"coalesce(sum({column}), 0)::DOUBLE / 1e10"

    def if_any(column: str, value: str) -> str:
        return f"CASE WHEN sum(sum(has_{column})) OVER () > 0 THEN {value} END"

    # A line with no due date is not counted as on time: it is taken to be as late as its offer's other lines.
    delivered = connection.execute(f"""
        SELECT suppliers.name AS supplier, items.name AS item, sum(lines)::DOUBLE AS deliveries,
            {total("quantity")} AS units_received,
            {total("late")} * (units_received / nullif(units_received - {total("undue")}, 0)) AS units_late,
            {if_any("rejected", total("rejected"))} AS units_rejected,
            {total("worth")} / units_received AS unit_price,
            {if_any("freight", f"{total('freight')} / units_received")} AS transport_cost
        FROM groups JOIN suppliers ON suppliers.written = supplier JOIN items ON items.written = item
        WHERE {_USED} GROUP BY 1, 2 ORDER BY 2, 1
    """).df()
    figures = delivered.columns[2:]
    delivered[figures] = round_all_significant(delivered[figures], 15)
    return Sums(
        DELIVERED.validate(delivered.astype({"supplier": "str", "item": "str"})),
        Counter(dict(fates)),
        dict(zip((*columns, "at_odds"), (it or 0 for it in gaps), strict=True)),
    )


def _spellings(lines: dict[str, int], known: Collection[str]) -> dict[str, str]:
    """Names that differ only in case, spacing or Unicode form are one: as the offers have it, else the commonest."""
    exact, usual = set(known), Counter[str]()
    for cell, count in lines.items():
        usual[tidy(cell)] += count
    chosen = {folded(name): name for name in sorted(usual, key=lambda name: (usual[name], not name.isupper(), name))}
    alike = Counter(map(folded, exact))
    chosen |= {folded(name): name for name in exact if alike[folded(name)] == 1}
    return {cell: tidy(cell) if tidy(cell) in exact else chosen[folded(cell)] for cell in lines}


def currency_marks(connection: duck.Connection, files: Sequence[Lines]) -> Iterator[Mark]:
    """Where each currency first shows in the lines that are used."""
    for column, cell in zip(("currency", *DELIVERY_MONEY), _MARKS, strict=True):
        query = f"SELECT file, min(first_line), trim({cell}) AS mark FROM groups WHERE {_USED} AND mark <> ''"
        for file, line, mark in connection.execute(f"{query} GROUP BY ALL ORDER BY ALL").fetchall():
            lines = files[file]
            yield Mark(mark, "deliveries", lines.label, lines.row_numbers([line])[0], lines.header(column), column)


def lookalikes(connection: duck.Connection) -> int:
    """How many used lines are, cell for cell, also in a later file."""
    return int(
        duck.value(
            connection,
            f"""
            WITH counts AS (SELECT {SIGNATURE} AS signature, file, count(*) AS n FROM judged WHERE {_USED} GROUP BY ALL)
            SELECT coalesce(sum(extra), 0) FROM (SELECT sum(n) - max(n) AS extra FROM counts GROUP BY signature)
            """,
        )
    )

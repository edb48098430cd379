"""Sums the delivery lines that count into one row for each supplier and item, and accounts for the rest."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from supplymix.schemas.inputs import DELIVERY_COLUMNS, DELIVERY_MONEY
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.sources import History
from supplymix.schemas.tables import DELIVERED
from supplymix.schemas.text import counted, folded, listed, quoted, tidy
from supplymix.tasks import duck
from supplymix.tasks.ingest.checks.consistency import Mark
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history.line_status import SIGNATURE, Fate, create_judged_view, report_faulty_lines
from supplymix.tasks.ingest.history.loading import Lines, Loader
from supplymix.tasks.ingest.history.typed_cells import create_typed_views
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.files import TableFile, stable_file
from supplymix.tasks.ingest.readers.sheet import read_frame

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


@dataclass(frozen=True, eq=False)
class Deliveries:
    label: str
    history: History
    window: tuple[date | None, date | None]
    span: tuple[date | None, date | None]  # of all the lines, if none was used
    sums: Sums
    columns: frozenset[str]
    filters: list[str]
    marks: list[Mark]


@dataclass(frozen=True, eq=False)
class Reader:
    history: History
    as_of: date
    quiet_for: float
    scratch: Path
    findings: Findings

    def read(
        self, files: Sequence[TableFile], frame: pd.DataFrame | None, known: dict[str, Collection[str]]
    ) -> Deliveries | None:
        """None after a fault. With a `frame`, the one file only names it."""
        findings, faults = self.findings, len(self.findings.faults)
        with duck.connect() as connection:
            loaded = [it for n, file in enumerate(files) if (it := self._load(connection, f"file_{n}", file, frame))]
            if len(loaded) < len(files) or not self._alike(loaded):
                return None
            label = loaded[0].label if len(files) == 1 else files[0].where.file or "deliveries"
            total = sum(duck.value(connection, f"SELECT count(*) FROM {lines.table}") for lines in loaded)
            limits.check_count(label, total, limits.DELIVERY_LINES)

            window = self.history.window(self.as_of)
            create_typed_views(connection, loaded, findings)
            create_judged_view(connection, loaded, self.history, window, findings)
            create_groups(connection, self.history)
            report_faulty_lines(connection, loaded, findings)
            if len(findings.faults) > faults:
                return None
            if len(loaded) > 1 and not loaded[0].columns.key:
                self._warn_of_overlap(label, len(loaded), lookalikes(connection))
            sums = sum_by_offer(connection, known, label, findings)
            dated = "SELECT min(delivery_date), max(delivery_date) FROM judged"
            span = connection.execute(dated).fetchall()[0] if sums.delivered.empty else (None, None)
            marks = list(currency_marks(connection, loaded))
        filters = [it.reason for it in loaded[0].columns.filters]
        return Deliveries(label, self.history, window, span, sums, frozenset(loaded[0].used), filters, marks)

    def _load(
        self, connection: duck.Connection, table: str, file: TableFile, frame: pd.DataFrame | None
    ) -> Lines | None:
        loader = Loader(connection, table, file, self.scratch, self.findings)
        with self.findings.collecting():
            if frame is not None:
                return loader.from_sheet(read_frame(frame, file.label, loader.sought))
            with stable_file(file.path, file.label, self.quiet_for, limits.DELIVERIES_BYTES):
                return loader.load()
        return None

    def _alike(self, files: Sequence[Lines]) -> bool:
        """A file that lacks the column of rejects would pass for one with no rejects."""
        optional = [it for it in DELIVERY_COLUMNS if it in ("due_date", "rejected", "freight")]
        alike = True
        for lines in files:
            if lacking := [it for it in optional if it not in lines.used and any(it in other.used for other in files)]:
                message = f"lacks {quoted(lacking)}, which the other files of deliveries have. Export it again."
                self.findings.fault(lines.label, message, lines.columns.header_row)
                alike = False
        return alike

    def _warn_of_overlap(self, label: str, files: int, lookalikes: int) -> None:
        seen = f", and {counted(lookalikes, 'line')} in one match a line in another" if lookalikes else ""
        self.findings.warn(
            f"{label}: {counted(files, 'file')} with no key{seen}. If the exports overlap, deliveries are "
            "counted twice. Name the column that tells lines apart: tables: {deliveries: {key: HEADER}}."
        )

"""From a study's files of deliveries to their sums by offer."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from supplymix.schemas.inputs import DELIVERY_COLUMNS
from supplymix.schemas.sources import History
from supplymix.schemas.text import counted, quoted
from supplymix.tasks import duck
from supplymix.tasks.ingest.checks.currency import Mark
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history import summing
from supplymix.tasks.ingest.history.faults import report_faulty_lines
from supplymix.tasks.ingest.history.line_status import create_judged_view
from supplymix.tasks.ingest.history.load import Loader
from supplymix.tasks.ingest.history.loading import Lines
from supplymix.tasks.ingest.history.typed_cells import create_typed_views
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.files import held_still
from supplymix.tasks.ingest.readers.frames import read_frame
from supplymix.tasks.ingest.readers.opening import File


@dataclass(frozen=True, eq=False)
class Deliveries:
    label: str
    history: History
    window: tuple[date | None, date | None]
    span: tuple[date | None, date | None]  # of all the lines, if none was used
    sums: summing.Sums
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
        self, files: Sequence[File], frame: pd.DataFrame | None, known: dict[str, Collection[str]]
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
            summing.create_groups(connection, self.history)
            report_faulty_lines(connection, loaded, findings)
            if len(findings.faults) > faults:
                return None
            if len(loaded) > 1 and not loaded[0].columns.key:
                self._warn_of_overlap(label, len(loaded), summing.lookalikes(connection))
            sums = summing.sum_by_offer(connection, known, label, findings)
            dated = "SELECT min(delivery_date), max(delivery_date) FROM judged"
            span = connection.execute(dated).fetchall()[0] if sums.delivered.empty else (None, None)
            marks = list(summing.currency_marks(connection, loaded))
        filters = [it.reason for it in loaded[0].columns.filters]
        return Deliveries(label, self.history, window, span, sums, frozenset(loaded[0].used), filters, marks)

    def _load(self, connection: duck.Connection, table: str, file: File, frame: pd.DataFrame | None) -> Lines | None:
        loader = Loader(connection, table, file, self.scratch, self.findings)
        with self.findings.collecting():
            if frame is not None:
                return loader.from_sheet(read_frame(frame, file.label, loader.sought))
            with held_still(file.path, file.label, self.quiet_for, limits.DELIVERIES_BYTES):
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

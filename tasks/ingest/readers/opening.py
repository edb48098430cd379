"""Opens a table's file by what is in it, whatever its name says."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.sources import TableSource
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits, parquet, workbook
from supplymix.tasks.ingest.readers.delimited import read_delimited
from supplymix.tasks.ingest.readers.files import decode
from supplymix.tasks.ingest.readers.sheet import Sheet


@dataclass(frozen=True)
class File:
    """One of a table's files, with the name that messages give it."""

    path: Path
    label: str
    table: str
    where: TableSource

    def head(self, size: int = 4) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)

    def count_rows(self) -> int:
        """Roughly, without holding the file in memory; 0 for a workbook, whose sheets end near a million rows."""
        if self.head() == parquet.MARK:
            return parquet.count_rows(self.path, self.label)
        with self.path.open("rb") as file:
            parts = () if self.head() in (workbook.ZIP, workbook.OLD_EXCEL) else iter(lambda: file.read(limits.MB), b"")
            return max(0, sum(it.count(b"\n") for it in parts) - 1)

    def text(self, findings: Findings) -> str:
        remedy = "Save it as 'CSV UTF-8'"
        if self.table != "plan":
            remedy += f", or name its encoding in study.yaml: tables: {{{self.table}: {{encoding: cp1250}}}}"
        return decode(self.path.read_bytes(), self.label, findings, self.where.encoding, f"{remedy}.")

    def sheet(self, required: Collection[str], findings: Findings) -> Sheet:
        most_rows = limits.DELIVERY_LINES if self.table == "deliveries" else limits.TABLE_ROWS
        head = self.head()
        if head == workbook.ZIP:
            book = workbook.Workbook(self.path.read_bytes(), self.label)
            return book.sheet(self.table, self.where.sheet, required, findings)
        if head == parquet.MARK:
            return parquet.read_parquet(self.path, self.label, most_rows)
        if head == workbook.OLD_EXCEL:
            message = "found a workbook in the old .xls format, or with a password. Save it as .xlsx, with none."
            raise InputError([Fault(self.label, message)])
        text = self.text(findings)
        limits.check_count(self.label, text.count("\n") - 1, most_rows)
        return read_delimited(text, self.label, required, findings)

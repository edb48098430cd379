"""Opens a workbook of either kind, within the limits, and finds a table's sheet in it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING
from zipfile import ZipFile

from supplymix.schemas.errors import Fault, InputError, SupplymixError, did_you_mean
from supplymix.schemas.text import column_key, counted, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.ods import Ods
from supplymix.tasks.ingest.readers.sheet import Row, Sheet, worksheet

if TYPE_CHECKING:
    from supplymix.tasks.ingest.readers.xlsx import Xlsx

SUFFIXES = (".xlsx", ".xlsm", ".ods")
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Workbook:
    def __init__(self, data: bytes, label: str) -> None:
        self.label = label
        self._book: Ods | Xlsx
        with self._unharmed():
            archive = ZipFile(BytesIO(data))
            # zipfile gives no more of a part than the size that is declared here.
            unpacked = sum(part.file_size for part in archive.infolist())
            limits.check_bytes(label, unpacked, limits.UNPACKED_BYTES, "unpacks to")
            if "content.xml" in archive.namelist():
                self._book = Ods(archive)
            else:
                from supplymix.tasks.ingest.readers import xlsx  # openpyxl takes a fifth of a second to import

                self._book = xlsx.Xlsx(data, archive)
            self.names = self._book.names()

    def named(self, name: str) -> str | None:
        return next((it for it in self.names if it == name), None) or next(
            (it for it in self.names if column_key(it) == column_key(name)), None
        )

    def sheet(self, table: str, stated: str | None, required: Collection[str], findings: Findings) -> Sheet:
        """The stated sheet, else the one named for the table, else the only one with anything in it."""
        name = self.named(stated or table)
        if not name and not stated:
            filled = [it for it in self.names if any(any(cells) for _, cells in self._rows(it, Findings()))]
            name = (filled or self.names)[0] if len(filled) < 2 else None
        if not name:
            message = (
                f"has no sheet '{stated or table}'; found {quoted(self.names, 12)}."
                f"{did_you_mean(stated or table, self.names)} "
                f"Name it in study.yaml: tables: {{{table}: {{sheet: NAME}}}}."
            )
            raise InputError([Fault(self.label, message)])
        return worksheet(self._label(name), self._rows(name, findings), required, findings)

    def _label(self, name: str) -> str:
        return f"{self.label}, sheet {name}" if len(self.names) > 1 else self.label

    def _rows(self, name: str, findings: Findings) -> Iterator[Row]:
        cells = 0
        with self._unharmed():
            for row in self._book.rows(name):
                cells += len(row[1]) or 1
                limits.check_count(self._label(name), cells, limits.SHEET_CELLS, "cells")
                limits.check_count(self._label(name), row[0], limits.TABLE_ROWS)
                yield row
        if hidden := self._book.hidden_rows:
            findings.warn(f"{self._label(name)}: {counted(hidden, 'hidden row')} read like any other.")

    @contextmanager
    def _unharmed(self) -> Iterator[None]:
        try:
            yield
        except SupplymixError:
            raise
        except Exception:  # zip, XML and openpyxl each have their own ways to fail on a damaged file
            message = "found a workbook or an archive that cannot be opened. Save it again as .xlsx, .ods or CSV."
            raise InputError([Fault(self.label, message)]) from None

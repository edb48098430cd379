"""A file's bytes as text, once nothing is writing to it."""

import codecs
import re
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from supplymix.schemas.errors import Fault, InputError, TransientError
from supplymix.schemas.sources import TableSource
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits, parquet, workbook
from supplymix.tasks.ingest.readers.delimited import read_delimited
from supplymix.tasks.ingest.readers.limits import check_bytes
from supplymix.tasks.ingest.readers.sheet import Sheet

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@contextmanager
def stable_file(path: Path, label: str, quiet_for: float, most_bytes: int) -> Iterator[None]:
    """Read the file inside this. The first half of an export is often a valid table, so it must have been let be."""
    try:
        before = path.stat()
        if not path.is_file():
            raise InputError(
                [Fault(label, "is not a file. Name one, or several with a pattern such as exports/*.csv.")]
            )
        check_bytes(label, before.st_size, most_bytes)
        if (age := time.time() - before.st_mtime) < quiet_for:
            time.sleep(min(quiet_for, quiet_for - age))
        try:
            yield
        finally:
            after = path.stat()
            if (before.st_mtime_ns, before.st_size) != (after.st_mtime_ns, after.st_size):
                raise TransientError(f"{label} is still being written. Run again when the export has finished.")
    except OSError as error:
        message = f"cannot be read: {error.strerror}. Check the path and its permissions."
        raise InputError([Fault(label, message)]) from None


def decode(data: bytes, label: str, findings: Findings, encoding: str | None, remedy: str) -> str:
    """The text with `\\n` line ends. `remedy` settles an unknown encoding."""
    stated = encoding_of(data, encoding)
    try:
        text = data.decode(stated or "utf-8")
    except UnicodeError as error:
        guess = None if stated else _as_windows_text(data)
        if guess is None:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            message = f"found bytes that are not {stated or 'UTF-8'} text. {remedy}"
            raise InputError([Fault(label, message, row)]) from None
        text = guess
        findings.warn(f"{label} is not UTF-8 and was read as Windows-1252. If '{_sample(text)}' looks wrong: {remedy}")
    if "\x00" in text:
        raise InputError([Fault(label, f"found binary data, not text. {remedy}")])
    return plain_lines(text)


def plain_lines(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes, stated: str | None) -> str | None:
    """What the start of the file shows, or else what the study states."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), stated or _unmarked_utf16(data))


def _sample(text: str) -> str:
    """The first word that is not ASCII."""
    at = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    return str(re.findall(r"\w*[^\x00-\x7f]\w*", text[max(0, at - 40) : at + 40])[0])


def _unmarked_utf16(data: bytes) -> str | None:
    """Headers and keys are mostly ASCII, which UTF-16 writes with every other byte zero."""
    head = data[:64]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _as_windows_text(data: bytes) -> str | None:
    if not data.decode("utf-8", errors="ignore").isascii():
        return None  # part of it is UTF-8, which no single code page would read rightly
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return None


@dataclass(frozen=True)
class TableFile:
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

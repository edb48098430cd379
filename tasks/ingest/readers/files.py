"""Open a file once nothing is writing to it, tell its format from its content, and decode its text."""

import codecs
import re
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from supplymix.schemas.errors import Fault, InputError, TransientError
from supplymix.schemas.sources import TableSource
from supplymix.tasks.ingest.database.query import Query
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits, parquet, workbook
from supplymix.tasks.ingest.readers.delimited import read_delimited
from supplymix.tasks.ingest.readers.sheet import Sheet

# UTF-32's come first, since the little-endian one starts with UTF-16's.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class TableFile:
    """One of a table's files. `label` is what messages call it, and `options` are the table's settings.

    With a `query` there is no file to open. `join_query` gives the headers that the `join` setting asks for.
    """

    path: Path
    label: str
    table: str
    options: TableSource
    query: Query | None = None
    join_query: Query | None = None

    def head(self, size: int = 4) -> bytes:
        """Return the first bytes. They tell the format, whatever the file's name says."""
        with self.path.open("rb") as file:
            return file.read(size)

    def is_delimited(self) -> bool:
        """Tell whether the file is plain delimited text, and so neither Parquet nor a workbook in any form."""
        return self.head() != parquet.SIGNATURE and not self._is_workbook()

    def sheet_names(self) -> list[str]:
        """Return the names of the sheets in order; none for a format that has no sheets."""
        return self._open_workbook(Findings()).names if self._is_workbook() else []

    def estimate_rows(self) -> int:
        """Count the rows roughly, without holding the file in memory.

        A workbook counts as 0, since its sheets end near a million rows.
        """
        if self.head() == parquet.SIGNATURE:
            return parquet.count_rows(self.path, self.label)
        return 0 if self._is_workbook() else max(0, self.count_line_ends() - 1)

    def count_line_ends(self) -> int:
        """Count the line feeds, a block at a time."""
        with self.path.open("rb") as file:
            return sum(block.count(b"\n") for block in iter(lambda: file.read(limits.MB), b""))

    def read_text(self, findings: Findings) -> str:
        """Return the decoded text of a CSV file."""
        return self._decode(self.path.read_bytes(), None, findings)

    def read_sheet(self, required: Collection[str], findings: Findings) -> Sheet:
        """Read the table with the reader for its format. The header is known by the `required` columns."""
        if self._is_workbook():
            return self._open_workbook(findings).read_sheet(self.table, self.options.sheet, required, findings)
        if self.head() == parquet.SIGNATURE:
            return parquet.read_parquet(self.path, self.label, self._max_rows)
        text = self.read_text(findings)
        limits.check_count(self.label, text.count("\n") - 1, self._max_rows)
        return read_delimited(text, self.label, required, findings)

    @contextmanager
    def open_sheet(self, required: Collection[str], quiet_for: float, findings: Findings) -> Iterator[Sheet]:
        """Yield the query's result or the stable file's table, whose rows must be read within the block."""
        if self.query:
            with self.query.run(self._max_rows, findings) as result:
                yield result.sheet()
        else:
            with stable_file(self.path, self.label, quiet_for, limits.TABLE_BYTES):
                yield self.read_sheet(required, findings)

    @property
    def _max_rows(self) -> int:
        return limits.DELIVERY_LINES if self.table == "deliveries" else limits.TABLE_ROWS

    def _is_workbook(self) -> bool:
        return workbook.is_workbook(self.head(workbook.HEAD_SIZE))

    def _open_workbook(self, findings: Findings) -> workbook.Workbook:
        return workbook.Workbook(self.path.read_bytes(), self.label, partial(self._decode, findings=findings))

    def _decode(self, data: bytes, declared: str | None, findings: Findings) -> str:
        """Return the bytes as text. An encoding in the settings outranks the one that the file has `declared`."""
        remedy = "Save it as 'CSV UTF-8'"
        if self.table != "plan":
            remedy += f", or name its encoding in study.yaml: tables: {{{self.table}: {{encoding: cp1250}}}}"
        return decode(data, self.label, findings, self.options.encoding or declared, f"{remedy}.")


@contextmanager
def stable_file(path: Path, label: str, quiet_for: float, max_bytes: int) -> Iterator[None]:
    """Guard the reading of a file: wait until it is `quiet_for` seconds old, and fail if it changes meanwhile.

    The first half of an export is often a valid table, so nothing else would show that it is still being written.
    A file that is missing, too large or not readable becomes an InputError.
    """
    try:
        before = path.stat()
        if not path.is_file():
            message = "is not a file. Name one, or several with a pattern such as exports/*.csv."
            raise InputError([Fault(label, message)])
        limits.check_bytes(label, before.st_size, max_bytes)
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
    """Return the bytes as text with `\\n` line ends. `remedy` tells the user how to settle an unknown encoding.

    With no encoding marked or stated, the text is UTF-8 or else, with a warning, Windows-1252.
    """
    known_encoding = detect_encoding(data, encoding)
    try:
        text = data.decode(known_encoding or "utf-8")
    except UnicodeError as error:
        guess = None if known_encoding else _decode_windows_1252(data)
        if guess is None:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            message = f"found bytes that are not {known_encoding or 'UTF-8'} text. {remedy}"
            raise InputError([Fault(label, message, row)]) from None
        text, word = guess, _first_non_ascii_word(guess)
        findings.warn(f"{label} is not UTF-8 and was read as Windows-1252. If '{word}' looks wrong: {remedy}")
    if "\x00" in text:
        raise InputError([Fault(label, f"found binary data, not text. {remedy}")])
    return normalise_lines(text)


def normalise_lines(text: str) -> str:
    """Return the text with `\\n` line ends, and without a byte-order mark or DOS's end-of-file character."""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(data: bytes, stated: str | None) -> str | None:
    """Return the encoding that a byte-order mark shows, else the stated one, else UTF-16 if it looks like that."""
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), stated or _unmarked_utf16(data))


def _first_non_ascii_word(text: str) -> str:
    position = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    return str(re.findall(r"\w*[^\x00-\x7f]\w*", text[max(0, position - 40) : position + 40])[0])


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by its zero bytes: headers and keys are mostly ASCII, which has one in each pair."""
    head = data[:64]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) <= len(head) // 4:
        return None
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def _decode_windows_1252(data: bytes) -> str | None:
    if not data.decode("utf-8", errors="ignore").isascii():
        return None  # part of it is UTF-8, which no single code page would read rightly
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return None

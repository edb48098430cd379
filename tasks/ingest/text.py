"""A file's bytes as text."""

import codecs
import re
import time
from pathlib import Path

from supplymix.schemas.errors import TransientError
from supplymix.tasks.ingest.findings import Findings

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(
    path: Path, label: str, findings: Findings, encoding: str | None, remedy: str, quiet_for: float
) -> str | None:
    """The file's text with `\\n` line ends, or None after a fault. `remedy` settles an unknown encoding."""
    try:
        data = _when_still(path, label, quiet_for)
    except OSError as error:
        findings.fault(label, f"cannot be read: {error.strerror}. Check the path and its permissions.")
        return None
    if data.startswith(_WORKBOOKS):
        findings.fault(label, "found a workbook or an archive, not text. Save the sheet as 'CSV UTF-8'.")
        return None

    stated = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked_utf16(data))
    try:
        text = data.decode(stated or "utf-8")
    except UnicodeError as error:
        guess = None if stated else _as_windows_text(data)
        if guess is None:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            findings.fault(label, f"found bytes that are not {stated or 'UTF-8'} text. {remedy}", row)
            return None
        text = guess
        sample = re.findall(r"\w*[^\x00-\x7f]\w*", text)[0]
        findings.warn(f"{label} is not UTF-8 and was read as Windows-1252. If '{sample}' looks wrong: {remedy}")
    if "\x00" in text:
        findings.fault(label, f"found binary data, not text. {remedy}")
        return None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _when_still(path: Path, label: str, quiet_for: float) -> bytes:
    """The first half of an export is often a valid table, so a file must have been left alone for a while."""
    before = path.stat()
    if (age := time.time() - before.st_mtime) < quiet_for:
        time.sleep(min(quiet_for, quiet_for - age))
    data, after = path.read_bytes(), path.stat()
    if (before.st_mtime_ns, before.st_size) != (after.st_mtime_ns, after.st_size):
        raise TransientError(f"{label} is still being written. Run again when the export has finished.")
    return data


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

"""Tell a workbook's format from its content, choose a sheet, and read it within the limits.

An error value, or a formula with no stored result, must not pass for an empty cell: an empty capacity is no limit.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import chain, islice
from zipfile import ZipFile

from supplymix.schemas.errors import Fault, InputError, SupplymixError, did_you_mean
from supplymix.schemas.text import column_key, counted, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.html_tables import Decoder, HtmlReader, archived_pages, decode_markup
from supplymix.tasks.ingest.readers.ods import OdsReader
from supplymix.tasks.ingest.readers.sheet import HEADER_SEARCH_ROWS, Row, Sheet, header_rank, sheet_from_rows
from supplymix.tasks.ingest.readers.worksheet import Reader, RefusalError
from supplymix.tasks.ingest.readers.xls import XlsReader
from supplymix.tasks.ingest.readers.xlsb import XlsbReader
from supplymix.tasks.ingest.readers.xlsx import XlsxReader
from supplymix.tasks.ingest.readers.xlsx_package import Package
from supplymix.tasks.ingest.readers.xml_spreadsheet import XmlSpreadsheetReader

OLDER_SUFFIXES = (".xls", ".xlsb")
SUFFIXES = (".xlsx", ".xlsm", ".ods", *OLDER_SUFFIXES)
ZIP_SIGNATURE = b"PK\x03\x04"
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"  # also that of a workbook with a password
# This much of the start of a file tells whether it is a workbook.
HEAD_SIZE = 4096

# The first record of Excel 2 to 4, and of later versions where an export leaves out their container.
_BARE_BIFF = re.compile(rb"\x09[\x00\x02\x04\x08][\x04-\x14]\x00..[\x05\x10]\x00|\x09\x04\x06\x00..\x00\x01", re.DOTALL)
# A page may be a mere fragment; but a CSV file may have tags in its cells, so that only the start of a file counts.
_MARKUP = re.compile(
    rb"(?i)<(?:\?xml|\?mso-|!doctype|(?:\w+:)?workbook\s|(?:html|head|meta|body|style|table)(?:\s|>(?![,;\t|])))"
    rb"|(?:<[\s\S]*|[^\n\",;\t|<]*)<(?:table|html)[\s>]"
)
_WEB_ARCHIVE = re.compile(rb"(?i)(?:[\w-]+:.*\n(?:[ \t].*\n)*)*?(?:MIME-Version: *1|Content-Type: *multipart/)")
_XML_SPREADSHEET = re.compile(r"<(?:\w+:)?Workbook\s[^>]*urn:schemas-microsoft-com:office:spreadsheet")


def is_workbook(head: bytes) -> bool:
    """Tell from the start of a file whether it has sheets. A web page counts, since its tables are read as sheets."""
    if head.startswith((ZIP_SIGNATURE, OLD_EXCEL_SIGNATURE)) or _BARE_BIFF.match(head):
        return True
    return bool(_MARKUP.match(_as_ascii(head)) or _WEB_ARCHIVE.match(_as_ascii(head)))


def _as_ascii(data: bytes) -> bytes:
    """Return the start of a text in any encoding as ASCII would have it, from its first visible character."""
    return data[:HEAD_SIZE].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")


def _decode_strictly(data: bytes, encoding: str | None) -> str:
    return data.decode(encoding or "utf-8-sig")


class Workbook:
    """A workbook of any format, opened within the size limits. `names` are those of its sheets."""

    def __init__(self, data: bytes, label: str, decode: Decoder = _decode_strictly) -> None:
        self.label = label
        with self._refusing_damage():
            self._reader = self._open(data, decode)
            self.names = self._reader.names
            if not self.names:
                raise ValueError("no worksheet")

    def _open(self, data: bytes, decode: Decoder) -> Reader:
        if data.startswith(ZIP_SIGNATURE):
            archive = ZipFile(BytesIO(data))
            # zipfile gives no more of a part than the size that is declared here.
            unpacked = sum(part.file_size for part in archive.infolist())
            limits.check_bytes(self.label, unpacked, limits.UNPACKED_BYTES, "unpacks to")
            if {"content.xml", "encrypted-package"} & set(archive.namelist()):
                return OdsReader(archive)
            package = Package(archive)
            return XlsbReader(package) if package.main.endswith(".bin") else XlsxReader(package)
        limits.check_bytes(self.label, len(data), limits.UNPACKED_BYTES)
        if data.startswith(OLD_EXCEL_SIGNATURE) or _BARE_BIFF.match(data):
            return XlsReader(data)
        pages = archived_pages(data, decode) if _WEB_ARCHIVE.match(_as_ascii(data)) else [decode_markup(data, decode)]
        if pages and _XML_SPREADSHEET.search(pages[0], 0, 65_536):
            return XmlSpreadsheetReader(pages[0])
        return HtmlReader(pages, self.label)

    def read_sheet(self, table: str, stated: str | None, required: Collection[str], findings: Findings) -> Sheet:
        """Read the stated sheet, else the one named for the table, else the only one with anything in it."""
        wanted = stated or table
        name, rows = self._find_sheet(wanted), None
        if not name and not stated:
            if isinstance(self._reader, HtmlReader) and len(self.names) > 1:
                name = self._table_with_header(table, required, findings)
            else:
                name, rows = self._only_filled_sheet(findings)
        if name is None:
            message = (
                f"has no sheet '{wanted}'; found {quoted(self.names, 12)}.{did_you_mean(wanted, self.names)} "
                f"Name it in study.yaml: tables: {{{table}: {{sheet: NAME}}}}."
            )
            raise InputError([Fault(self.label, message)])
        return sheet_from_rows(self._sheet_label(name), rows or self._rows(name, findings), required, findings)

    def _find_sheet(self, wanted: str) -> str | None:
        """Return the sheet of exactly this name, or else one that differs only in case or spacing."""
        if wanted in self.names:
            return wanted
        return next((name for name in self.names if column_key(name) == column_key(wanted)), None)

    def _only_filled_sheet(self, findings: Findings) -> tuple[str | None, Iterator[Row] | None]:
        """Return the one sheet that is not empty, or the first if all are; None if several are filled.

        The rows that had to be started come with it, so that no sheet is parsed twice.
        """
        found: tuple[str, Iterator[Row] | None] = self.names[0], None
        for name in self.names:
            rows = self._rows(name, findings)
            if first := next((row for row in rows if any(row[1])), None):
                if found[1]:
                    return None, None
                found = name, chain([first], rows)
        return found

    def _table_with_header(self, table: str, required: Collection[str], findings: Findings) -> str | None:
        """Return the one table of a web page that shows most of the required columns, and warn of the others.

        A page lays out its title and its footer as tables too, and none has a name to tell it by.
        """
        shown = {
            name: max(header_rank(row, required)[0] for row in islice(self._reader.rows(name), HEADER_SEARCH_ROWS))
            for name in self.names
        }
        best, *equals = (name for name in self.names if shown[name] == max(shown.values()))
        if equals:
            return None
        others = [name for name in self.names if name != best]
        findings.warn(f"{self.label}: the {table} are read from '{best}'; {quoted(others)} went unread.")
        return best

    def _sheet_label(self, name: str) -> str:
        return f"{self.label}, sheet {name}" if len(self.names) > 1 else self.label

    def _rows(self, name: str, findings: Findings) -> Iterator[Row]:
        """Yield a sheet's rows while they stay within the limits, then warn of any that were hidden."""
        label, cell_count, is_filled = self._sheet_label(name), 0, False
        with self._refusing_damage():
            for row in self._reader.rows(name):
                cell_count += len(row[1]) or 1
                if cell_count > limits.SHEET_CELLS or row[0] > limits.TABLE_ROWS:
                    limits.check_count(label, cell_count, limits.SHEET_CELLS, "cells")
                    limits.check_count(label, row[0], limits.TABLE_ROWS)
                is_filled = is_filled or any(row[1])
                yield row
        if is_filled and (hidden := self._reader.hidden_rows[name]):
            findings.warn(f"{label}: {counted(hidden, 'hidden row')} read like any other.")

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except SupplymixError:
            raise
        except RefusalError as refusal:
            raise InputError([Fault(self.label, str(refusal))]) from None
        except Exception:  # zip, XML and xlrd each have their own ways to fail on a damaged file
            message = "found a workbook or an archive that cannot be opened. Save it again as .xlsx, .ods or CSV."
            raise InputError([Fault(self.label, message)]) from None

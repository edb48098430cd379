"""Open an Excel workbook's package: its sheets, formats and shared strings, and what a cell's XML means.

Parts are found by their relationships and tags by their local names, so Strict Open XML reads like the usual kind.
"""

import codecs
import html
import posixpath
import re
from collections.abc import Iterator
from functools import cached_property, lru_cache
from io import BytesIO
from urllib.parse import unquote
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from supplymix.tasks.ingest.readers.sheet import error_cell, uncalculated_cell
from supplymix.tasks.ingest.readers.worksheet import (
    BUILT_IN_FORMATS,
    GENERAL,
    NumberFormat,
    number_cell,
    parse_format,
    unescape,
)

_CONTROL_CHARACTERS = bytes(set(range(32)) - set(b"\t\n\r"))  # XML forbids them, but exports have them
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*?(?:encoding=[\"']([\w-]+)[^>]*)?>")
_ATTRIBUTE = re.compile(r"""([\w.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_TRUE = ("1", "true")


class Package:
    """The parts of a zipped workbook, whatever they are called."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._parts = {name.replace("\\", "/").lstrip("/").lower(): name for name in archive.namelist()}
        mains = (path for kind, path in self._relationships("").values() if kind == "officeDocument")
        self.main = next(mains, "xl/workbook.xml")
        self.related = self._relationships(self.main)

    def read(self, path: str) -> bytes:
        """Return a part as it is stored."""
        return self._archive.read(self._parts.get(path) or self._parts[unquote(path)])

    def read_xml(self, path: str) -> bytes:
        """Return a part as UTF-8, with no declaration."""
        xml = self.read(path).removeprefix(codecs.BOM_UTF8)
        if xml.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            xml = xml.decode("utf-16").encode()
        if declaration := _DECLARATION.match(xml):
            xml, encoding = xml[declaration.end() :], (declaration[1] or b"utf-8").decode().lower()
            if not encoding.startswith("utf"):
                xml = xml.decode(encoding).encode()
        return xml

    def find(self, kind: str) -> str | None:
        """Return the path of the workbook's one part of a kind, such as its `styles`, if it has that."""
        stated = [path for related_kind, path in self.related.values() if related_kind == kind]
        usual = f"xl/{kind.lower()}{posixpath.splitext(self.main)[1]}"
        return next((path for path in (*stated, usual) if path in self._parts), None)

    def _relationships(self, path: str) -> dict[str, tuple[str, str]]:
        """Return the kind and path of each part that this one refers to, by id."""
        folder, name = posixpath.split(path)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        related = {}
        for link in tags(self.read_xml(listing), "Relationship") if listing in self._parts else ():
            target = posixpath.join("/", folder, link.get("Target", "").replace("\\", "/").lower())
            related[link.get("Id", "")] = link.get("Type", "").rpartition("/")[2], posixpath.normpath(target)[1:]
        return related


class XlsxBook:
    """What a workbook's sheets share. Only the list of sheets is read at once."""

    def __init__(self, package: Package) -> None:
        self._package = package
        main = package.read_xml(package.main)
        links = {unescape(sheet["name"]): package.related.get(sheet.get("id", "")) for sheet in tags(main, "sheet")}
        self.sheet_paths = {name: link[1] for name, link in links.items() if link and link[0] == "worksheet"}
        self.from_1904 = any(settings.get("date1904") in _TRUE for settings in tags(main, "workbookPr"))
        # A program that writes formulas without working them out stores 0, and asks Excel to recalculate.
        self.never_calculated = any(settings.get("fullCalcOnLoad") in _TRUE for settings in tags(main, "calcPr"))

    def sheet_xml(self, name: str) -> bytes:
        """Return a worksheet's XML."""
        return self._package.read_xml(self.sheet_paths[name])

    @cached_property
    def strings(self) -> list[str]:
        """The shared strings, to which cells refer by position."""
        path = self._package.find("sharedStrings")
        return [_rich_text(item) for item in elements(self._package.read_xml(path), "si")] if path else []

    @cached_property
    def formats(self) -> dict[str, NumberFormat]:
        """The number formats, by style. Fonts, fills and their faults are not looked at."""
        path = self._package.find("styles")
        xml = self._package.read_xml(path) if path else b""
        by_id = {str(number): meaning for number, meaning in BUILT_IN_FORMATS.items()}
        for stated in tags(_inside(xml, "numFmts"), "numFmt"):
            by_id[stated.get("numFmtId", "")] = parse_format(stated.get("formatCode", ""))
        styles = (by_id.get(style.get("numFmtId", "0"), GENERAL) for style in tags(_inside(xml, "cellXfs"), "xf"))
        return {str(position): meaning for position, meaning in enumerate(styles)}

    def cell(self, element: Element) -> str:
        """Return the cell for a `c` element."""
        stored = formula = None
        for child in element:
            tag = local_name(child.tag)
            if tag == "v":
                stored = child.text or ""
            elif tag == "f":
                formula = child.text or ""
            elif tag == "is":
                return _rich_text(child)
        return self.stored_cell(element.get("t"), element.get("s"), formula, stored)

    def stored_cell(self, kind: str | None, style: str | None, formula: str | None, stored: str | None) -> str:
        """Return the cell with this type, style, formula and stored value, any of which it may lack."""
        if kind in ("str", "inlineStr") and stored is not None:
            return unescape(stored)  # a formula's result may be the empty text
        if not (stored := stored and stored.strip()):
            return _uncalculated(formula) if formula is not None else error_cell("#N/A") if kind == "e" else ""
        if kind == "s":
            return self.strings[int(stored)]
        if kind == "e":
            return error_cell(stored)
        if kind == "b":
            return "TRUE" if stored.lower() in _TRUE else "FALSE"
        if kind == "d":
            return iso_date_cell(stored)
        try:
            value = int(stored) if stored.isdecimal() else float(stored)  # a long id keeps all its digits
        except ValueError:
            return stored
        if not value and formula is not None and self.never_calculated:
            return _uncalculated(formula)
        return number_cell(value, self.formats.get(style or "0", GENERAL), self.from_1904)


def _uncalculated(formula: str) -> str:
    return uncalculated_cell(f"={formula or '…'}")  # a formula that was filled down has its text only once


def iso_date_cell(stored: str) -> str:
    """Return the cell for a date that is stored in ISO form. Midnight is dropped, and so is the Z that some add."""
    return re.sub(r"(?:T00:00(?::00)?)?(?:\.0+)?Z?$", "", stored, count=1).replace("T", " ").strip()


def tags(xml: bytes, name: str) -> list[dict[str, str]]:
    """Return the attributes of each tag of this local name. The XML around them need not be well formed."""
    found = re.findall(rb"""<(?:[\w.-]+:)?%b(?=[\s/>])((?:[^>"']++|"[^"]*"|'[^']*')*+)>""" % name.encode(), xml)
    attributes = (_ATTRIBUTE.findall(text.decode(errors="replace")) for text in found)
    return [{key: html.unescape(double or single) for key, double, single in pairs} for pairs in attributes]


def elements(xml: bytes, name: str) -> Iterator[Element]:
    """Yield each element of this local name, and forget it afterwards."""
    for _, element in iterparse(BytesIO(xml.translate(None, _CONTROL_CHARACTERS))):
        if local_name(element.tag) == name:
            yield element
            element.clear()


@lru_cache(maxsize=256)
def local_name(tag: str) -> str:
    """Return a tag without its namespace."""
    return tag.rpartition("}")[2]


@lru_cache(maxsize=1024)
def column_index(letters: str) -> int:
    """Return the position of a column: 0 for A, and 26 for AA."""
    digits = (int(letter, 36) - 9 for letter in reversed(letters.strip("$")))
    return int(sum(digit * 26**place for place, digit in enumerate(digits))) - 1


def _inside(xml: bytes, name: str) -> bytes:
    """Return the XML from the first tag of this name to its end tag."""
    found = re.search(rb"(?s)[<:]%b[\s>].*?[/:]%b\s*>" % (name.encode(), name.encode()), xml)
    return found[0] if found else b""


def _rich_text(item: Element) -> str:
    """Return a string's text, from all its runs but without the phonetic ones."""
    if len(item) == 1 and not len(item[0]):
        return unescape(item[0].text or "")
    runs = (part for child in item for part in (child if local_name(child.tag) == "r" else (child,)))
    return "".join(unescape(run.text or "") for run in runs if local_name(run.tag) == "t")

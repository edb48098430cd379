"""Finds a study's settings and tables: on disk, in its workbook, or among the caller's data frames."""

import glob
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from supplymix.schemas.errors import Fault, InputError, SupplymixError, closest
from supplymix.schemas.sources import TableName, TableSource
from supplymix.schemas.study import MethodName
from supplymix.schemas.text import column_key, listed, tidy
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits, workbook
from supplymix.tasks.ingest.readers.files import TableFile, decode, stable_file
from supplymix.tasks.ingest.readers.yaml_file import Document, parse_yaml
from supplymix.tasks.retry import seconds_setting

_YAML = (".yaml", ".yml")
_TEXT = (".csv", ".tsv")
_OTHER = (*workbook.SUFFIXES, ".xls", ".parquet")


@dataclass(frozen=True, eq=False)
class Source:
    """A study as the user gave it: a path or settings, frames that stand in for files, and overrides.

    A file is read only when it has not changed for `quiet_for` seconds. A rolling window ends on `as_of`, else `today`.
    """

    study: Path | Mapping[str, Any]
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    method: MethodName | None = None
    quiet_for: float = field(default_factory=lambda: seconds_setting("SUPPLYMIX_QUIET_FOR", 2))
    as_of: date | None = None
    today: date = field(default_factory=date.today)

    @property
    def folder(self) -> Path | None:
        if not isinstance(self.study, Path):
            return None
        return self.study if self.study.is_dir() else self.study.parent

    @property
    def workbook(self) -> Path | None:
        is_one = isinstance(self.study, Path) and self.study.suffix.lower() in (*workbook.SUFFIXES, ".xls")
        return self.study if is_one and isinstance(self.study, Path) and self.study.is_file() else None

    @property
    def default_name(self) -> str:
        return (self.folder and self.folder.resolve().name) or "study"


def open_settings(source: Source, findings: Findings) -> Document | None:
    path = source.study
    if not isinstance(path, Path):
        return Document("settings", dict(path))
    if not path.exists():
        raise InputError(
            [Fault(str(path), "does not exist. Name a study's folder, or make one with 'supplymix init'.")]
        )
    if path.is_dir() or source.workbook:
        folder = source.folder or path
        found = _files_named(folder, "study", _YAML)
        if len(found) != 1:
            problem = f"found {listed(it.name for it in found)}. Keep one" if found else "is missing"
            raise InputError([Fault(str(folder / "study.yaml"), f"{problem}. 'supplymix init' shows what it holds.")])
        path = found[0]
    elif path.suffix.lower() not in _YAML:
        message = "is not a study. Name the folder with study.yaml, or start one with 'supplymix init DIR --from FILE'."
        raise InputError([Fault(str(path), message)])
    with findings.collecting(), stable_file(path, path.name, source.quiet_for, limits.SETTINGS_BYTES):
        return parse_yaml(
            decode(path.read_bytes(), path.name, findings, None, "Save it as UTF-8."), path.name, findings
        )
    return None


def study_name(source: Source) -> str:
    """What to call the study before it is known to be sound."""
    try:
        document = open_settings(replace(source, quiet_for=0), Findings())
    except SupplymixError:
        document = None
    stated = document.data.get("name") if document and isinstance(document.data, Mapping) else None
    return (isinstance(stated, str) and tidy(stated)) or source.default_name


@dataclass(frozen=True, eq=False)
class TableLocator:
    """Where each table is. `sources` has None for a table whose settings are at fault."""

    source: Source
    sources: Mapping[str, TableSource | None]
    findings: Findings

    def where(self, table: str) -> TableSource:
        return self.sources.get(table) or TableSource()

    def has(self, table: str) -> bool:
        return self._has_own(table) or self.where(table) != TableSource() or bool(self._books_with(table))

    def files(self, table: str) -> list[TableFile]:
        """At least one, in the order of their names. For a data frame, one that only names it."""
        where, folder = self.where(table), self.source.folder
        if table in self.source.frames:
            return [TableFile(Path(), table, table, where)]
        if where.file:
            return [TableFile(path, label, table, where) for label, path in self._matching(where.file, table)]
        texts, books = _files_named(folder, table, _TEXT), self._books_with(table)
        found = texts or _files_named(folder, table, _OTHER) or books
        if self.source.workbook in books:
            found = books
        if len(found) != 1:
            raise InputError([self._not_one(table, found)])
        if passed := [it.name for it in _files_named(folder, table, _TEXT + _OTHER) if it != found[0]]:
            self.findings.warn(f"The {table} are read from {found[0].name}, not from {listed(passed)}.")
        return [TableFile(found[0], found[0].name, table, where)]

    def near_file(self, table: str) -> str | None:
        """A file whose name looks like a slip for the table's."""
        folder = self.source.folder
        return closest(f"{table}.csv", [path.name for path in folder.iterdir()] if folder else [], 0.8)

    def warn_of_unread_sheets(self) -> None:
        for path, sheets in self._sheets.items():
            unread = [it for it in get_args(TableName) if it in sheets and not self.has(it)]
            if unread:
                self.findings.warn(
                    f"The sheet {listed(unread)} of {path.name} is not read. If it is part of the study, say so in "
                    f"study.yaml: tables: {{{unread[0]}: {{file: {path.name}}}}}."
                )

    def _has_own(self, table: str) -> bool:
        stated = table in self.sources and (self.sources[table] is None or self.where(table).file)
        return bool(stated or table in self.source.frames or _files_named(self.source.folder, table, _TEXT + _OTHER))

    def _books_with(self, table: str) -> list[Path]:
        """A workbook that merely lies beside files of offers and demand is not the study's."""
        texts = all(
            it in self.source.frames or _files_named(self.source.folder, it, _TEXT) for it in ("offers", "demand")
        )
        stated = self.where(table).sheet
        if texts and not self.source.workbook and not stated:
            return []
        return [path for path, sheets in self._sheets.items() if column_key(stated or table) in sheets]

    @cached_property
    def _sheets(self) -> dict[Path, set[str]]:
        folder, named = self.source.folder, self.source.workbook
        paths = [named] if named else sorted(folder.iterdir()) if folder else []
        sheets = {}
        for path in paths:
            if named or (path.suffix.lower() in workbook.SUFFIXES and not _is_temporary(path)):
                with (
                    self.findings.collecting() if named else suppress(SupplymixError),
                    stable_file(path, path.name, self.source.quiet_for, limits.TABLE_BYTES),
                ):
                    sheets[path] = set(map(column_key, workbook.Workbook(path.read_bytes(), path.name).names))
        return sheets

    def _matching(self, pattern: str, table: str) -> list[tuple[str, Path]]:
        folder, path = self.source.folder or Path(), Path(pattern).expanduser()
        if (folder / path).exists() or glob.escape(pattern) == pattern:
            return [(pattern, folder / path)]
        names = glob.glob(str(path), root_dir=folder, recursive=True)  # noqa: PTH207 (it may be absolute)
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))  # 9 before 10
        found = [(name, folder / name) for name in names if (folder / name).is_file() and not _is_temporary(Path(name))]
        if not found:
            raise InputError(
                [Fault(pattern, "matches no file. Paths start from the folder of study.yaml, and are written with /.")]
            )
        if len(found) > 1 and table != "deliveries":
            message = (
                f"matches {listed(name for name, _ in found)}, but only deliveries can be several files. Name one."
            )
            raise InputError([Fault(pattern, message)])
        return found

    def _not_one(self, table: str, found: list[Path]) -> Fault:
        if found:
            return Fault(
                f"{table}.csv",
                f"found {listed(path.name for path in found)}. Keep one of them, or name it in study.yaml: "
                f"tables: {{{table}: {{file: {found[0].name}}}}}.",
            )
        if self.source.folder is None:
            return Fault(table, f"this table is missing. Pass it as {table}=.")
        if book := self.source.workbook:
            return Fault(
                book.name, f"has no sheet '{table}'. Add it, or name it: tables: {{{table}: {{sheet: NAME}}}}."
            )
        near = self.near_file(table)
        advice = f"Rename '{near}' if that is it." if near else "Add it; 'supplymix init' shows what it holds."
        return Fault(f"{table}.csv", f"this file is missing. {advice}")


def _is_temporary(path: Path) -> bool:
    """What Excel and LibreOffice leave beside an open workbook."""
    return path.name.startswith(("~$", "."))


def _files_named(folder: Path | None, stem: str, suffixes: tuple[str, ...]) -> list[Path]:
    paths = folder.iterdir() if folder else ()
    return sorted(path for path in paths if column_key(path.stem) == stem and path.suffix.lower() in suffixes)

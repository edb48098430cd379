"""Find a study's settings and tables: on disk, in its workbook, or among the caller's data frames."""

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

from supplymix.schemas.errors import YAML_SUFFIXES, Fault, InputError, SupplymixError, closest
from supplymix.schemas.sources import History, Join, TableName, TableSource, Window
from supplymix.schemas.text import column_key, listed, tidy
from supplymix.tasks.ingest.database.query import Query, SecretFinder
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits, workbook
from supplymix.tasks.ingest.readers.files import TableFile, decode, stable_file
from supplymix.tasks.ingest.readers.yaml_file import Document, parse_yaml
from supplymix.tasks.retry import seconds_setting

_TEXT_SUFFIXES = (".csv", ".tsv")
_BINARY_SUFFIXES = (*workbook.SUFFIXES, ".parquet")
_TABLE_SUFFIXES = _TEXT_SUFFIXES + _BINARY_SUFFIXES


@dataclass(frozen=True, eq=False)
class Source:
    """A study as the user gave it: a path or settings, frames that stand in for files, and overrides.

    A file is read only when it has not changed for `quiet_for` seconds. A rolling window ends on `as_of`, else `today`.
    A backtest gives a `window` in place of the study's own. `find_secret` finds a URL that no variable holds.
    """

    study: Path | Mapping[str, Any]
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    method: str | None = None
    quiet_for: float = field(default_factory=lambda: seconds_setting("SUPPLYMIX_QUIET_FOR", 2))
    as_of: date | None = None
    today: date = field(default_factory=date.today)
    window: Window | None = None
    find_secret: SecretFinder | None = None

    def window_of(self, history: History) -> Window:
        """Return the first and the last day whose deliveries count."""
        return self.window or history.window(self.as_of or self.today)

    @property
    def folder(self) -> Path | None:
        """The folder that holds the study's files; None if the settings were given from Python."""
        if not isinstance(self.study, Path):
            return None
        return self.study if self.study.is_dir() else self.study.parent

    @property
    def workbook(self) -> Path | None:
        """The workbook that was named as the study, if one was."""
        if isinstance(self.study, Path) and self.study.suffix.lower() in workbook.SUFFIXES and self.study.is_file():
            return self.study
        return None

    @property
    def default_name(self) -> str:
        """The name of a study that states none: that of its folder."""
        return (self.folder and self.folder.resolve().name) or "study"


def open_settings(source: Source, findings: Findings) -> Document | None:
    """Return the study's settings as they were written, or None after a fault in their file.

    It raises an InputError if there is no such file, since nothing else can then be checked.
    """
    if not isinstance(source.study, Path):
        return Document("settings", dict(source.study))
    path = _settings_file(source, source.study)
    with findings.collecting(), stable_file(path, path.name, source.quiet_for, limits.SETTINGS_BYTES):
        text = decode(path.read_bytes(), path.name, findings, None, "Save it as UTF-8.")
        return parse_yaml(text, path.name, findings)
    return None


def study_name(source: Source) -> str:
    """Return what to call the study before it has been validated: the name that it states, or else the default."""
    try:
        document = open_settings(replace(source, quiet_for=0), Findings())
    except SupplymixError:
        document = None
    stated = document.data.get("name") if document and isinstance(document.data, Mapping) else None
    return (isinstance(stated, str) and tidy(stated)) or source.default_name


def _settings_file(source: Source, path: Path) -> Path:
    """Return the YAML file of a study that was named by that file, by its folder or by its workbook."""
    if not path.exists():
        message = "does not exist. Name a study's folder, or make one with 'supplymix init'."
        raise InputError([Fault(str(path), message)])
    if path.is_dir() or source.workbook:
        folder = source.folder or path
        found = _files_named(folder, "study", YAML_SUFFIXES)
        if len(found) != 1:
            problem = f"found {listed(file.name for file in found)}. Keep one" if found else "is missing"
            raise InputError([Fault(str(folder / "study.yaml"), f"{problem}. 'supplymix init' shows what it holds.")])
        return found[0]
    if path.suffix.lower() not in YAML_SUFFIXES:
        message = "is not a study. Name the folder with study.yaml, or start one with 'supplymix init DIR --from FILE'."
        raise InputError([Fault(str(path), message)])
    return path


@dataclass(frozen=True, eq=False)
class TableLocator:
    """Finds each of a study's tables. `sources` are the settings under `tables`, with None for any at fault.

    `history` gives the window that a query is asked for.
    """

    source: Source
    sources: Mapping[str, TableSource | None]
    findings: Findings
    history: History | None

    def has(self, table: str) -> bool:
        """Tell whether the study has the table: a frame, a file or a sheet of its name, or any setting for it."""
        has_settings = table in self.sources and self.sources[table] != TableSource()
        return bool(
            has_settings
            or table in self.source.frames
            or _files_named(self.source.folder, table, _TABLE_SUFFIXES)
            or self._workbooks_with(table)
        )

    def files(self, table: str) -> list[TableFile]:
        """Return the table's files, at least one, in the order of their names. Each of its `sheets` counts as one."""
        files = self._whole_files(table)
        if (join := self._options(table).join) and join.query:
            files = [replace(file, join_query=self._query(f"{table} join", join, file.options)) for file in files]
        if table in self.source.frames or not (sheets := self._options(table).sheets):
            return files
        return [
            replace(file, options=file.options.model_copy(update={"sheet": sheet}))
            for file in files
            for sheet in sheets
        ]

    def _whole_files(self, table: str) -> list[TableFile]:
        """Return the table's files.

        A data frame comes first, and gets a file that only names it, as a query does. Then come the query or file that
        the settings state, a sheet of the workbook that was named, a CSV file, a file in another format, and a sheet of
        any workbook.
        """
        options, folder = self._options(table), self.source.folder
        if table in self.source.frames:
            return [TableFile(Path(), table, table, options)]
        if options.query:
            query = self._query(table, options, options)
            return [TableFile(Path(), query.label, table, options, query)]
        if options.file:
            named = dict(file for pattern in options.file for file in self._expand(pattern))
            if len(named) > 1 and table not in ("offers", "deliveries"):
                message = f"matches {listed(named)}, but only offers and deliveries can be several files. Name one."
                raise InputError([Fault(options.label, message)])
            return [TableFile(path, label, table, options) for label, path in named.items()]
        found = self._workbooks_with(table)
        if self.source.workbook not in found:
            found = (
                _files_named(folder, table, _TEXT_SUFFIXES) or _files_named(folder, table, _BINARY_SUFFIXES) or found
            )
        if len(found) != 1:
            raise InputError([_several_files_fault(table, found) if found else self._missing_table_fault(table)])
        (chosen,) = found
        if passed_over := [path.name for path in _files_named(folder, table, _TABLE_SUFFIXES) if path != chosen]:
            self.findings.warn(f"The {table} are read from {chosen.name}, not from {listed(passed_over)}.")
        return [TableFile(chosen, chosen.name, table, options)]

    def similar_file(self, table: str) -> str | None:
        """Return the name of a file in the folder that looks like a misspelling of the table's."""
        folder = self.source.folder
        return closest(f"{table}.csv", [path.name for path in folder.iterdir()] if folder else [], 0.8)

    def warn_of_unread_sheets(self) -> None:
        """Warn of sheets that are named for a table which the study does not have."""
        for path, sheets in self._sheets.items():
            names = [table for table in get_args(TableName) if table != "discounts"]  # that word has many meanings
            if unread := [table for table in names if table in sheets and not self.has(table)]:
                self.findings.warn(
                    f"The sheet {listed(unread)} of {path.name} is not read. If it is part of the study, say so in "
                    f"study.yaml: tables: {{{unread[0]}: {{file: {path.name}}}}}."
                )

    def _query(self, table: str, origin: TableSource | Join, options: TableSource) -> Query:
        assert origin.database
        assert origin.query
        window = self.source.window_of(self.history or History())
        return Query(table, origin.database, origin.query, window, options.timezone, self.source.find_secret)

    def _options(self, table: str) -> TableSource:
        """Return the table's settings, with the file of a join found from the study's folder."""
        options = self.sources.get(table) or TableSource()
        if not (options.join and options.join.file):
            return options
        path = (self.source.folder or Path()) / Path(options.join.file).expanduser()
        return options.model_copy(update={"join": options.join.model_copy(update={"file": str(path)})})

    def _workbooks_with(self, table: str) -> list[Path]:
        """Return the study's workbooks that have the table's sheet.

        A workbook that merely lies beside files of offers and demand is not the study's.
        """
        needs_no_workbook = all(
            name in self.source.frames or _files_named(self.source.folder, name, _TEXT_SUFFIXES)
            for name in ("offers", "demand")
        )
        options = self._options(table)
        stated = options.sheet or next(iter(options.sheets), None)
        if needs_no_workbook and not self.source.workbook and not stated:
            return []
        return [path for path, sheets in self._sheets.items() if column_key(stated or table) in sheets]

    @cached_property
    def _sheets(self) -> dict[Path, set[str]]:
        """The keys of the sheets in the workbook that was named, or else in each that opens in the study's folder."""
        sheets = {}
        if named := self.source.workbook:
            with self.findings.collecting():
                sheets[named] = self._sheet_keys(named)
        elif folder := self.source.folder:
            # An .xls that lies beside a study of other files is not searched for sheets.
            for path in sorted(folder.iterdir(), key=lambda path: (_is_older_workbook(path), path)):
                is_stray = _is_older_workbook(path) and self._has_offers_or_deliveries(sheets)
                if path.suffix.lower() in workbook.SUFFIXES and not is_temporary(path) and not is_stray:
                    with suppress(SupplymixError):
                        sheets[path] = self._sheet_keys(path)
        return sheets

    def _has_offers_or_deliveries(self, sheets: Mapping[Path, set[str]]) -> bool:
        """Tell whether either is in a file of a newer format than .xls. `sheets` are those of the workbooks."""
        for table in ("offers", "deliveries"):
            options = self._options(table)
            files = list(map(Path, options.file)) or _files_named(self.source.folder, table, _TABLE_SUFFIXES)
            files += [path for path, keys in sheets.items() if column_key(options.sheet or table) in keys]
            if table in self.source.frames or options.query or not all(map(_is_older_workbook, files)):
                return True
        return False

    def _sheet_keys(self, path: Path) -> set[str]:
        with stable_file(path, path.name, self.source.quiet_for, limits.TABLE_BYTES):
            return set(map(column_key, TableFile(path, path.name, "offers", TableSource()).sheet_names()))

    def _expand(self, pattern: str) -> list[tuple[str, Path]]:
        """Return the label and path of the file that the settings name, or of each that matches their pattern."""
        folder, path = self.source.folder or Path(), Path(pattern).expanduser()
        if (folder / path).exists() or glob.escape(pattern) == pattern:
            return [(pattern, folder / path)]
        names = glob.glob(str(path), root_dir=folder, recursive=True)  # noqa: PTH207 (it may be absolute)
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))  # 9 before 10
        names = [name for name in names if (folder / name).is_file() and not is_temporary(Path(name))]
        if not names:
            message = "matches no file. Paths start from the folder of study.yaml, and are written with /."
            raise InputError([Fault(pattern, message)])
        return [(name, folder / name) for name in names]

    def _missing_table_fault(self, table: str) -> Fault:
        if self.source.folder is None:
            return Fault(table, f"this table is missing. Pass it as {table}=.")
        if book := self.source.workbook:
            message = f"has no sheet '{table}'. Add it, or name it: tables: {{{table}: {{sheet: NAME}}}}."
            return Fault(book.name, message)
        near = self.similar_file(table)
        advice = f"Rename '{near}' if that is it." if near else "Add it; 'supplymix init' shows what it holds."
        return Fault(f"{table}.csv", f"this file is missing. {advice}")


def _several_files_fault(table: str, found: list[Path]) -> Fault:
    message = (
        f"found {listed(path.name for path in found)}. Keep one of them, or name it in study.yaml: "
        f"tables: {{{table}: {{file: {found[0].name}}}}}."
    )
    return Fault(f"{table}.csv", message)


def _is_older_workbook(path: Path) -> bool:
    return path.suffix.lower() in workbook.OLDER_SUFFIXES


def is_temporary(path: Path) -> bool:
    """Tell whether the file is one that Excel or LibreOffice leaves beside an open workbook."""
    return path.name.startswith(("~$", "."))


def _files_named(folder: Path | None, stem: str, suffixes: tuple[str, ...]) -> list[Path]:
    """Return the folder's files with this stem, in any case or spacing, and one of these suffixes."""
    paths = folder.iterdir() if folder else ()
    return sorted(path for path in paths if column_key(path.stem) == stem and path.suffix.lower() in suffixes)

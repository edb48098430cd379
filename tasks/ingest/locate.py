"""Finds a study's settings and tables, on disk or among the caller's data frames."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from supplymix.schemas.errors import Fault, InputError, SupplymixError, closest
from supplymix.schemas.names import column_key, tidy
from supplymix.schemas.study import MethodName, TableSource
from supplymix.schemas.wording import listed
from supplymix.tasks.ingest.delimited import read_delimited
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.frames import read_frame
from supplymix.tasks.ingest.raw import RawTable
from supplymix.tasks.ingest.text import read_text
from supplymix.tasks.ingest.typed import REQUIRED
from supplymix.tasks.ingest.yaml_file import Document, parse_yaml
from supplymix.tasks.patience import seconds_setting

_YAML = (".yaml", ".yml")
_TEXT = (".csv", ".tsv")
_OTHER = (".xlsx", ".xls", ".xlsm", ".ods", ".parquet")


@dataclass(frozen=True, eq=False)
class Source:
    """A study as the user gave it: a path or settings, frames that stand in for files, and overrides.

    A file is read only when it has not changed for `quiet_for` seconds.
    """

    study: Path | Mapping[str, Any]
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    method: MethodName | None = None
    quiet_for: float = field(default_factory=lambda: seconds_setting("SUPPLYMIX_QUIET_FOR", 2))

    @property
    def folder(self) -> Path | None:
        if not isinstance(self.study, Path):
            return None
        return self.study if self.study.is_dir() else self.study.parent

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
    if path.is_dir():
        found = _files_named(path, "study", _YAML)
        if len(found) != 1:
            problem = f"found {listed(it.name for it in found)}. Keep one" if found else "is missing"
            raise InputError([Fault(str(path / "study.yaml"), f"{problem}. 'supplymix init' shows what it holds.")])
        path = found[0]
    elif path.suffix.lower() not in _YAML:
        raise InputError([Fault(str(path), "is not a study. Name the folder with study.yaml and the CSV tables.")])
    text = read_text(path, path.name, findings, None, "Save it as UTF-8.", source.quiet_for)
    return None if text is None else parse_yaml(text, path.name, findings)


def is_present(source: Source, table: str, where: TableSource | None = None) -> bool:
    stated = bool(where and where.file)
    return table in source.frames or stated or bool(_files_named(source.folder, table, _TEXT + _OTHER))


def open_table(source: Source, table: str, where: TableSource, findings: Findings) -> RawTable | None:
    """The table's cells, or None after a fault."""
    if table in source.frames:
        return read_frame(source.frames[table], table, REQUIRED[table], findings)
    path = (source.folder or Path()) / where.file if where.file else _only_file(source.folder, table, findings)
    if path is None:
        return None
    label = where.file or path.name
    remedy = f"Save it as 'CSV UTF-8', or name its encoding in study.yaml: tables: {{{table}: {{encoding: cp1250}}}}."
    text = read_text(path, label, findings, where.encoding, remedy, source.quiet_for)
    return None if text is None else read_delimited(text, label, REQUIRED[table], where.decimal, findings)


def near_file(folder: Path | None, table: str) -> str | None:
    """A file whose name looks like a slip for the table's."""
    return closest(f"{table}.csv", [path.name for path in folder.iterdir()] if folder else [], 0.8)


def _only_file(folder: Path | None, table: str, findings: Findings) -> Path | None:
    found = _files_named(folder, table, _TEXT)
    if len(found) == 1:
        return found[0]
    if folder is None:
        findings.fault(table, f"this table is missing. Pass it as {table}=, with {listed(REQUIRED[table])}.")
    elif found:
        findings.fault(f"{table}.csv", f"found {listed(path.name for path in found)}. Keep one of them.")
    elif others := _files_named(folder, table, _OTHER):
        findings.fault(others[0].name, f"this release reads CSV. Save the table as {table}.csv.")
    else:
        near = near_file(folder, table)
        advice = f"Rename '{near}' if that is it." if near else f"Add it, with {listed(REQUIRED[table])} as columns."
        findings.fault(f"{table}.csv", f"this file is missing. {advice}")
    return None


def _files_named(folder: Path | None, stem: str, suffixes: tuple[str, ...]) -> list[Path]:
    paths = folder.iterdir() if folder else ()
    return sorted(path for path in paths if column_key(path.stem) == stem and path.suffix.lower() in suffixes)


def study_name(source: Source) -> str:
    """What to call the study before it is known to be sound."""
    try:
        document = open_settings(replace(source, quiet_for=0), Findings())
    except SupplymixError:
        document = None
    stated = document.data.get("name") if document and isinstance(document.data, Mapping) else None
    return (isinstance(stated, str) and tidy(stated)) or source.default_name

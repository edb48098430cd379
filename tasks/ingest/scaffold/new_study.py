"""Writes the files of a new study to a folder, without overwriting anything."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.scaffold import starter
from supplymix.tasks.ingest.scaffold.draft import Asker, Draft, as_yaml
from supplymix.tasks.ingest.scaffold.from_exports import draft_study
from supplymix.tasks.ingest.vocabulary import read_header_file


@dataclass(frozen=True)
class NewStudy:
    """The names of the files that were written to a folder. `draft` is set if they were drafted from an export."""

    folder: Path
    files: list[str]
    draft: Draft | None = None

    @property
    def tables(self) -> dict[str, dict[str, str]]:
        """For each drafted table, the header of each column. Where a question is open, it is the likeliest one."""
        tables = self.draft.likeliest().settings.get("tables", {}) if self.draft else {}
        return {table: settings.get("columns", {}) for table, settings in tables.items()}

    @property
    def main_table(self) -> str:
        """The drafted table that the study rests on: its deliveries if it has any, or else its offers."""
        return next((table for table in ("deliveries", "offers") if table in self.tables), "offers")


def write_starter(folder: Path, *, as_workbook: bool, example: str = "starter") -> NewStudy:
    """Write the starter study or another example, with its tables as CSV files or as one workbook."""
    csv_files = starter.as_csv(example)
    files = starter.as_workbook(example) if as_workbook else csv_files
    # A CSV file that is already there would hold the same table as a sheet of the workbook.
    _refuse_existing(folder, files | csv_files)
    _write(folder, files)
    return NewStudy(folder, list(files))


def write_draft(
    folder: Path, exports: Sequence[Path], sheet: str | None, header_files: Sequence[Path], ask: Asker | None
) -> NewStudy:
    """Write a study.yaml that reads the user's exports. The questions that `ask` does not settle are written in it."""
    _refuse_existing(folder, ["study.yaml"])
    draft = draft_study(exports, folder, sheet, [read_header_file(path) for path in header_files])
    if ask:
        draft = draft.answered(ask)
    heading = f"Drafted from {listed(export.name for export in exports)}."
    _write(folder, {"study.yaml": as_yaml(draft, heading).encode(errors="replace")})
    return NewStudy(folder, ["study.yaml"], draft)


def _refuse_existing(folder: Path, names: Iterable[str]) -> None:
    if existing := [name for name in names if (folder / name).exists()]:
        message = f"already has {listed(existing)}. Nothing was written; name another folder."
        raise InputError([Fault(str(folder), message)])


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError([Fault(str(folder), f"cannot be written: {error.strerror}. Name another folder.")]) from None

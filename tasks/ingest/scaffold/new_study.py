"""Writes the files of a new study to a folder, without overwriting anything."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.scaffold import starter
from supplymix.tasks.ingest.scaffold.from_export import Draft, draft_study


@dataclass(frozen=True)
class NewStudy:
    """The names of the files that were written to a folder. `draft` is set if they were drafted from an export."""

    folder: Path
    files: list[str]
    draft: Draft | None = None


def write_starter(folder: Path, *, as_workbook: bool) -> NewStudy:
    """Write the starter study, with its tables as CSV files or as one workbook."""
    csv_files = starter.as_csv()
    files = starter.as_workbook() if as_workbook else csv_files
    # A CSV file that is already there would hold the same table as a sheet of the workbook.
    _refuse_existing(folder, files | csv_files)
    _write(folder, files)
    return NewStudy(folder, list(files))


def write_draft(folder: Path, export: Path) -> NewStudy:
    """Write a study.yaml that reads the user's export, with a guess at what each column holds."""
    draft = draft_study(export, folder)
    files = {"study.yaml": draft.text.encode()}
    _refuse_existing(folder, files)
    _write(folder, files)
    return NewStudy(folder, list(files), draft)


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

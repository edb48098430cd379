"""The folder of bid sheets: a safe file name for each supplier, and writing all the workbooks or none."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import folded, listed
from supplymix.tasks.context import current_context
from supplymix.tasks.report.bid_sheets import BidRound
from supplymix.tasks.report.bid_workbook import render_bid_sheet
from supplymix.tasks.store.read import list_runs

# Windows forbids most of these, and Excel the square brackets. A leading . or ~ marks a hidden or a lock file.
_NOT_IN_FILE_NAME = re.compile(r'[<>:"/\\|?*\[\]]|^[.~]| $')
_WINDOWS_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³])(?= *(\.|$))")
_MOST_NAME_BYTES = 120


@dataclass(frozen=True)
class WrittenBidSheets:
    """The workbooks by supplier, the lines of study.yaml that read them back, and what to know before sending them."""

    folder: Path
    files: dict[str, Path]
    settings: str
    warnings: list[str]


def plan_bid_sheets(
    bids: BidRound, folder: Path, study_folder: Path | None, others: Iterable[Path]
) -> WrittenBidSheets:
    """Return what will be written to the folder. Raise InputError if it cannot be, or a workbook would be replaced.

    `others` are the files that are written at the same time.
    """
    paths = {supplier: folder / name for supplier, name in file_names(bids.suppliers).items()}
    others = [path.resolve() for path in others]
    try:
        if folder.resolve() in others or (folder.exists() and not folder.is_dir()):
            raise InputError([Fault(str(folder), "is a file. Name a folder for the bid sheets.")])
        present = [*(folder.iterdir() if folder.exists() else ()), *(p for p in others if p.parent == folder.resolve())]
    except OSError as error:
        raise _folder_error(folder, error) from None
    names = {path.name.casefold() for path in paths.values()}
    workbooks = sorted(
        {path.name for path in present if path.suffix.lower() == ".xlsx" and not path.name.startswith(("~$", "."))}
    )
    if in_the_way := [name for name in workbooks if name.casefold() in names]:
        message = (
            f"already has {listed(in_the_way, 3)}, which a supplier may have filled in. Nothing was written. "
            "Name a new folder."
        )
        raise InputError([Fault(str(folder), message)])
    warnings = list(bids.warnings(paths))
    if workbooks:
        warnings.append(f"{folder} also has {listed(workbooks, 3)}, which these settings would read as offers too.")
    return WrittenBidSheets(folder, paths, bids.settings(folder, study_folder), warnings)


@contextmanager
def writing_bid_sheets(bids: BidRound, plan: WrittenBidSheets) -> Iterator[None]:
    """Write the bid sheets as new files, and take them away again if that or the `with` block fails."""
    with ExitStack() as undo:
        try:
            if not plan.folder.exists():
                plan.folder.mkdir()
                undo.callback(_quietly, plan.folder.rmdir)
            for supplier, path in plan.files.items():
                current_context().raise_if_cancelled()
                content = render_bid_sheet(bids.sheet(supplier))
                with path.open("xb") as file:  # fails if a workbook has come back since the folder was checked
                    undo.callback(_quietly, path.unlink)
                    file.write(content)
        except OSError as error:
            raise _folder_error(plan.folder, error) from None
        yield
        undo.pop_all()


def _quietly(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()


def _folder_error(folder: Path, error: OSError) -> InputError:
    reason = "the folder above it does not exist" if isinstance(error, FileNotFoundError) else error.strerror or error
    return InputError([Fault(str(folder), f"the bid sheets cannot be written: {reason}. Name another folder.")])


def study_folder_of(store: Path, version: int | None) -> Path | None:
    """Return the folder from which a version's study was last run, if it is still there."""
    sources = [Path(run["source"]) for run in list_runs(store) if run["version"] == version]
    if not sources or not sources[-1].is_absolute() or not os.path.exists(sources[-1]):  # noqa: PTH110 (never raises)
        return None
    return sources[-1] if sources[-1].is_dir() else sources[-1].parent


def file_names(suppliers: Iterable[str]) -> dict[str, str]:
    """Give each supplier a file name that every system takes, and tells from the others without regard to case.

    A supplier whose name can be used as it is has the first claim to it.
    """
    stems = {supplier: _safe_stem(supplier) for supplier in sorted(suppliers)}
    names, taken = {}, set()
    wanted = set(map(_file_key, stems.values()))
    for supplier in sorted(stems, key=lambda supplier: stems[supplier] != supplier):
        stem, numbers = stems[supplier], count(2)
        while _file_key(stem) in taken or (stem != stems[supplier] and _file_key(stem) in wanted):
            stem = f"{stems[supplier]} ({next(numbers)})"
        taken.add(_file_key(stem))
        names[supplier] = f"{stem}.xlsx"
    return {supplier: names[supplier] for supplier in stems}


def _file_key(stem: str) -> str:
    """Return the form in which file names are compared. Windows compares in upper case, where ı and i are one."""
    return folded(stem.upper())


def _safe_stem(name: str) -> str:
    printable = "".join(character if character.isprintable() else "_" for character in name)
    short = printable.encode()[:_MOST_NAME_BYTES].decode(errors="ignore")
    return _WINDOWS_DEVICE.sub(r"\1_", _NOT_IN_FILE_NAME.sub("_", short))

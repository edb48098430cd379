"""Writes the report's files: all of them whole, or none."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import duckdb
import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import listed
from supplymix.tasks import duck
from supplymix.tasks.report.contents import ReportData, load_report_data
from supplymix.tasks.report.quotas import quota_table, quota_warnings
from supplymix.tasks.report.view import escape_controls
from supplymix.tasks.store.read import is_large_study

log = logging.getLogger(__name__)


def check_paths(files: dict[str, Path], store: Path) -> None:
    """Raise InputError for any file that plainly cannot be written, before the slow search for prices begins."""
    faults, taken = [], {store.resolve(): "the store"}
    for kind, path in files.items():
        if (other := taken.setdefault(path.resolve(), f"--{kind}")) != f"--{kind}":
            faults.append(Fault(str(path), f"is also {other}. Name another file."))
        elif path.exists() and not path.is_file():
            faults.append(Fault(str(path), "is a folder or a device. Name a file."))
        elif not path.resolve().parent.is_dir():
            faults.append(Fault(str(path), "cannot be written: its folder does not exist. Make it, or name another."))
        elif kind == "quotas" and path.suffix.lower() not in ("", ".csv", ".txt", ".xlsx"):
            faults.append(Fault(str(path), f"ends in {path.suffix}, but quotas are written as .csv or .xlsx. Use one."))
    if faults:
        raise InputError(faults)


def write_report_files(report: ReportData, files: dict[str, Path]) -> None:
    """Write the report to `files`, whose keys are html, excel, csv, parquet or quotas.

    Each is written to a draft beside it, and renamed once all are done, so that a failure leaves no half of a file.
    """
    drafts = {kind: path.resolve().with_name(f".supplymix-{uuid4().hex}.part") for kind, path in files.items()}
    kind = ""
    try:
        for kind, draft in drafts.items():
            draft.touch()
            write = _write_quota_workbook if kind == "quotas" and _is_xlsx(files[kind]) else _WRITERS[kind]
            write(report, draft)
        for kind, draft in drafts.items():
            draft.replace(files[kind].resolve())
    except (OSError, duckdb.IOException) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            [Fault(str(files[kind]), f"cannot be written: {reason}. Close it, or name another file.")]
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def quota_file_warnings(report: ReportData, path: Path) -> list[str]:
    """Say what the rounding of the quotas changes, and which names a CSV file does not hold as they are."""
    warnings = quota_warnings(report.case)
    names = pd.unique(report.case.result.allocation[report.case.result.keys.offer].to_numpy().ravel())
    changed = [f"{name} as {written}" for name in names if (written := _escape_formula(name)) != name]
    if changed and not _is_xlsx(path):
        warnings.append(
            f"{path} has {listed(changed, 3)}, so that it is safe to open in a spreadsheet. "
            "An .xlsx file of quotas keeps all names as they are."
        )
    return warnings


def _is_xlsx(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def keep_page(store: Path, version: int, anew: bool) -> Path | None:
    """Write a version's page to a folder beside the store, and return its path. It is rewritten only if `anew`.

    Return None for a large study, or if the page cannot be written: the run has still done its work.
    """
    path = store.absolute().with_name(f"{store.stem}-reports") / f"version-{version}.html"
    try:
        if anew or not path.exists():
            if is_large_study(store, version):
                log.info(
                    "The study is large, so its page was not written. To write it: supplymix report %s --html FILE",
                    version,
                )
                return None
            path.parent.mkdir(exist_ok=True)
            write_report_files(load_report_data(store, version), {"html": path})
    except (OSError, InputError) as error:
        log.warning("The report was not written: %s", error)
        return None
    return path


def _write_html(report: ReportData, path: Path) -> None:
    from supplymix.tasks.report.page import render_page  # Matplotlib is slow to import

    path.write_text(render_page(report), encoding="utf-8")


def _write_excel(report: ReportData, path: Path) -> None:
    from supplymix.tasks.report.workbook import write_workbook

    write_workbook(report, path)


def _write_csv(report: ReportData, path: Path) -> None:
    _save_csv(report.order_lines, _text_columns(report), path)


def _write_quota_csv(report: ReportData, path: Path) -> None:
    _save_csv(quota_table(report.case), _text_columns(report), path)


def _write_quota_workbook(report: ReportData, path: Path) -> None:
    from supplymix.tasks.report.workbook import write_quota_workbook

    write_quota_workbook(quota_table(report.case), path)


def _text_columns(report: ReportData) -> list[str]:
    """Return the columns of the order lines that hold the user's own text."""
    return [*report.case.result.keys.offer, "currency"]


def _save_csv(table: pd.DataFrame, text_columns: list[str], path: Path) -> None:
    """Write a table with a byte order mark, by which Excel knows that it is UTF-8."""
    lines = table.copy()
    for column in lines.columns.intersection(text_columns):
        lines[column] = lines[column].map(_escape_formula, na_action="ignore")
    lines.rename(columns=_escape_formula).to_csv(path, index=False, encoding="utf-8-sig", float_format="%.15g")


def _escape_formula(text: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    escaped = escape_controls(text)
    return f"'{escaped}" if text.startswith(tuple("=+-@")) else escaped


def _write_parquet(report: ReportData, path: Path) -> None:
    """Write the order lines, with names typed as text even where a column is empty. An empty label is null."""
    with duck.connect() as connection:
        connection.register("lines", report.order_lines)
        columns = map(duck.identifier, _text_columns(report))
        as_text = ", ".join(f"nullif({column}::VARCHAR, '') AS {column}" for column in columns)
        connection.execute(
            f"COPY (SELECT * REPLACE ({as_text}) FROM lines) TO {duck.literal(str(path))} (FORMAT parquet)"
        )


_WRITERS: dict[str, Callable[[ReportData, Path], None]] = {
    "html": _write_html,
    "excel": _write_excel,
    "csv": _write_csv,
    "parquet": _write_parquet,
    "quotas": _write_quota_csv,
}

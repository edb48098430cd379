"""Writes the pack's files: all of them whole, or none."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import duckdb

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.results import LARGE_STUDY
from supplymix.tasks import duck
from supplymix.tasks.report.contents import ReportData, load_report_data
from supplymix.tasks.report.view import escape_controls
from supplymix.tasks.store.read import count_offers

log = logging.getLogger(__name__)


def check_paths(files: dict[str, Path], store: Path) -> None:
    """Before the slow part."""
    faults, taken = [], {store.resolve(): "the store"}
    for kind, path in files.items():
        if (other := taken.setdefault(path.resolve(), f"--{kind}")) != f"--{kind}":
            faults.append(Fault(str(path), f"is also {other}. Name another file."))
        elif path.exists() and not path.is_file():
            faults.append(Fault(str(path), "is a folder or a device. Name a file."))
        elif not path.resolve().parent.is_dir():
            faults.append(Fault(str(path), "cannot be written: its folder does not exist. Make it, or name another."))
    if faults:
        raise InputError(faults)


def write_report_files(report: ReportData, files: dict[str, Path]) -> None:
    drafts = {kind: path.resolve().with_name(f".supplymix-{uuid4().hex}.part") for kind, path in files.items()}
    kind = ""
    try:
        for kind, draft in drafts.items():
            draft.touch()
            _WRITERS[kind](report, draft)
        for kind, draft in drafts.items():
            draft.replace(files[kind].resolve())
    except (OSError, duckdb.IOException) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(
            [Fault(str(files[kind]), f"cannot be written: {why}. Close it, or name another file.")]
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def keep_page(store: Path, version: int, anew: bool) -> Path | None:
    """A version's page, in a folder beside the store. A run that cannot write it has still done its work."""
    path = store.absolute().with_name(f"{store.stem}-reports") / f"version-{version}.html"
    try:
        if anew or not path.exists():
            if count_offers(store, version) > LARGE_STUDY:
                log.info("So large a study's page is written on request: supplymix report %s --html FILE", version)
                return None
            path.parent.mkdir(exist_ok=True)
            write_report_files(load_report_data(store, version), {"html": path})
    except (OSError, InputError) as error:
        log.warning("The report was not written: %s", error)
        return None
    return path


def _html(report: ReportData, path: Path) -> None:
    from supplymix.tasks.report.page import render_page  # Matplotlib and openpyxl are slow to import

    path.write_text(render_page(report), encoding="utf-8")


def _excel(report: ReportData, path: Path) -> None:
    from supplymix.tasks.report.workbook import write_workbook

    write_workbook(report, path)


def _csv(report: ReportData, path: Path) -> None:
    """A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    lines = report.order_lines.copy()
    for column in ("supplier", "item", "currency"):
        lines[column] = lines[column].map(
            lambda it: "'" * it.startswith(tuple("=+-@")) + escape_controls(it), na_action="ignore"
        )
    lines.to_csv(path, index=False, encoding="utf-8-sig", float_format="%.15g")


def _parquet(report: ReportData, path: Path) -> None:
    with duck.connect() as connection:
        connection.register("lines", report.order_lines)
        names = ", ".join(f"{it}::VARCHAR AS {it}" for it in ("supplier", "item", "currency"))
        connection.execute(
            f"COPY (SELECT * REPLACE ({names}) FROM lines) TO {duck.literal(str(path))} (FORMAT parquet)"
        )


_WRITERS: dict[str, Callable[[ReportData, Path], None]] = {
    "html": _html,
    "excel": _excel,
    "csv": _csv,
    "parquet": _parquet,
}

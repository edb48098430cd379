"""The command that writes a study to start from."""

import shlex
from pathlib import Path
from typing import Any

import click

from supplymix.flows.cli.console import PATH, command, emit
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import listed
from supplymix.tasks.report.view import Table, View


@command
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--excel", is_flag=True, help="Write the tables as one workbook, with drop-downs for the terms.")
@click.option("--from", "export", type=PATH, metavar="FILE", help="Draft study.yaml for this export of yours.")
def init(as_json: bool, folder: Path, excel: bool, export: Path | None) -> None:
    """Write a small commented study to DIR, which runs as it is."""
    from supplymix.tasks.ingest.scaffold import starter

    if excel and export:
        raise click.UsageError("--from reads your own file, so there is no workbook for --excel to write.")
    more: dict[str, Any] = {}
    lead, tables = ["The data is made up. Put yours in its place; study.yaml says what each table holds."], []
    if export:
        from supplymix.tasks.ingest.scaffold.from_export import draft_study

        draft = draft_study(export, folder)
        files = {"study.yaml": draft.text.encode()}
        more = {"table": draft.table, "columns": draft.columns, "unknown": draft.unknown}
        lead = [f"{export.name} was taken to hold {draft.table}. The columns are guesses: confirm each in study.yaml."]
        lead += [f"Nothing was found for {listed(draft.unknown)}: fill that in."] * bool(draft.unknown)
        lead += ["Add demand.csv, with the columns item and quantity."] * (draft.table == "offers")
        tables = [Table("Columns", ["Column", "Header"], [list(it) for it in draft.columns.items()], range(0))]
    else:
        files = starter.as_workbook() if excel else starter.as_csv()
    _write(folder, files, in_the_way=list(starter.as_csv()) if excel else [])
    steps = [f"  supplymix {verb} {shlex.quote(str(folder))}" for verb in ("check", "run")]
    emit(
        as_json,
        lambda: {"folder": str(folder), "files": list(files), **more},
        lambda: View(f"Wrote {listed(files)} to {folder}", lead, tables, ["Then:", *steps]),
    )


def _write(folder: Path, files: dict[str, bytes], in_the_way: list[str]) -> None:
    if taken := [name for name in dict.fromkeys([*files, *in_the_way]) if (folder / name).exists()]:
        message = f"already has {listed(taken)}. Nothing was written; name another folder."
        raise InputError([Fault(str(folder), message)])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError([Fault(str(folder), f"cannot be written: {error.strerror}. Name another folder.")]) from None

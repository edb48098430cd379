"""The command that starts a study, and the way in which it puts its questions on a terminal."""

import glob
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from supplymix.flows import operations
from supplymix.flows.cli import options
from supplymix.flows.cli.console import command, emit
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import counted, listed
from supplymix.tasks.report.view import Table, View, escape_controls

if TYPE_CHECKING:
    from supplymix.tasks.ingest.scaffold.draft import OpenQuestion
    from supplymix.tasks.ingest.scaffold.new_study import NewStudy


@command
@click.argument("folder", metavar="DIR", type=options.PATH, help="The folder to write to. It is created if need be.")
@click.argument("more", metavar="[FILE]...", nargs=-1, type=options.PATH, help="Further files for --from.")
@click.option("--excel", is_flag=True, help="Write the tables as one Excel workbook instead of CSV files.")
@click.option(
    "--example",
    metavar="NAME",
    help="Which made-up study to write: starter (the default); carbon, which puts a price on tonnes of CO2; or "
    "tender, which has sites, bundles and discounts.",
)
@click.option(
    "--from",
    "exports",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="Start from your own quotes, deliveries or demand: draft a study.yaml that reads them. Give several files, or "
    "a pattern such as bids/*.xlsx.",
)
@click.option("--sheet", metavar="NAME", help="Look only at this sheet of the workbooks.")
@click.option(
    "--headers",
    "header_files",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="A file that says what your own system's headers mean.",
)
def init(as_json: bool, folder: Path, more: tuple[Path, ...], exports: tuple[Path, ...], **settings: Any) -> None:
    """Start a new study in a folder.

    Writes a small study with made-up data and comments, which runs as it is. With --from, it drafts a study for your
    own files, and asks what it cannot tell from them. No file is ever overwritten.
    """
    if more and not exports:
        raise InputError(
            [Fault(str(more[0]), "is a second folder or file. Name one folder, and your files after --from.")]
        )
    can_ask = not as_json and sys.stdin.isatty() and sys.stdout.isatty()
    paths = [path for pattern in (*exports, *more) for path in _expanded(pattern)]
    new = operations.init(folder, exports=paths, ask=_ask if can_ask else None, **settings)
    emit(as_json, lambda: _document(new), lambda: _view(new))


def _expanded(pattern: Path) -> list[Path]:
    """Return the files that a pattern matches, since the shells of Windows leave that to the program."""
    matches = [] if pattern.exists() else sorted(map(Path, glob.glob(str(pattern))))  # noqa: PTH207 (it may be absolute)
    return [path for path in matches or [pattern] if not path.name.startswith("~$")]


def _ask(question: "OpenQuestion") -> int | None:
    """Put a question on the terminal, and return the position of the answer; None if it is left for later."""
    click.secho(f"\n{escape_controls(question.text)}", bold=True)
    for number, option in enumerate(question.options, start=1):
        click.echo(f"  {number}. {escape_controls(str(option))}")
    numbers = [str(number) for number in range(1, len(question.options) + 1)]
    try:
        choices = click.Choice([*numbers, "later"])
        answer = click.prompt(
            "Your answer, or Enter for later", "later", type=choices, show_choices=False, show_default=False
        )
    except click.Abort:
        raise KeyboardInterrupt from None
    return numbers.index(answer) if answer in numbers else None


def _document(new: "NewStudy") -> dict[str, Any]:
    document: dict[str, Any] = {"folder": str(new.folder), "files": new.files}
    if not new.draft:
        return document
    likeliest = new.draft.likeliest()
    return document | {
        "table": new.main_table,
        "columns": new.tables.get(new.main_table, {}),
        "unknown": [name for name in likeliest.unknown if name not in new.tables.get(new.main_table, {})],
        "tables": list(new.tables),
        "remarks": new.draft.remarks,
        "questions": [question.document() for question in new.draft.questions],
    }


def _view(new: "NewStudy") -> View:
    """Say what `init` wrote, and what is left for the user to do."""
    title = f"Wrote {listed(new.files)} to {new.folder}"
    steps = ["Next, run:", *(f"  supplymix {verb} {shlex.quote(str(new.folder))}" for verb in ("check", "run"))]
    if not new.draft:
        lead = ["The data is made up. Replace it with your own; study.yaml explains what each table holds."]
        return View(title, lead, [], steps)
    settled = new.draft.settings.get("tables", {})
    rows = [[table, *pair] for table, settings in settled.items() for pair in settings.get("columns", {}).items()]
    to_do = []
    if questions := new.draft.questions:
        to_do.append(f"{counted(len(questions), 'question is', 'questions are')} open. Answer in study.yaml:")
        for question in questions:
            to_do += [
                f"- {question.text}",
                *(f"    {n}. {option}" for n, option in enumerate(question.options, 1)),
            ]
    if "deliveries" not in new.tables and "demand" not in new.tables and not (new.folder / "demand.csv").exists():
        columns = listed(["item", *new.draft.likeliest().settings.get("demand_by", ()), "quantity"])
        to_do.append(f"Add demand.csv to {new.folder}, with the columns {columns}.")
    if not new.tables.keys() & {"offers", "deliveries"}:
        to_do.append(f"Add offers.csv to {new.folder}, with the columns supplier, item and unit_price.")
    steps[0] = "Then run:" if to_do else steps[0]
    tables = [Table("Columns", ["Table", "Column", "Header"], rows, range(0))] if rows else []
    return View(title, new.draft.remarks, tables, [*to_do, *steps])

"""How every command prints: its result as JSON or as text, its progress, and its errors."""

import functools
import io
import json
import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn, TextIO

import click

from supplymix.schemas.errors import InputError, SupplymixError
from supplymix.schemas.text import counted, listed
from supplymix.tasks.report.view import View, escape_controls, print_view

MOST_FAULTS_IN_A_COLUMN = 50
_PRINTED_JSON = "supplymix.printed_json"
_INTERRUPTED = SupplymixError(
    "Interrupted. Nothing was stored half-finished. To see which versions are stored, run 'supplymix history'."
)


def command(function: Callable[..., None]) -> click.Command:
    """Make a function a command, with `--json`, progress on standard error, and messages in place of tracebacks."""

    @functools.wraps(function)
    def guarded(as_json: bool, **options: Any) -> None:
        _set_up_streams()
        try:
            function(as_json=as_json, **options)
        except SupplymixError as error:
            _fail(error, as_json)
        except KeyboardInterrupt:
            _fail(_INTERRUPTED, as_json)
        except BrokenPipeError:
            raise  # click ends quietly
        except Exception as error:
            if str(error) == "Query interrupted":  # what DuckDB makes of Ctrl-C
                _fail(_INTERRUPTED, as_json)
            if os.environ.get("SUPPLYMIX_DEBUG"):
                raise
            message = (
                f"{type(error).__name__}: {error}\nTo see where this unexpected error arose, set SUPPLYMIX_DEBUG=1."
            )
            _fail(SupplymixError(message), as_json)

    with_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, for scripts.")
    return click.command()(with_json(guarded))


def emit(as_json: bool, document: Callable[[], Any], view: Callable[[], View | str]) -> None:
    """Print a result as JSON or as text. Only the one that is printed is built, since either can be large.

    A string is the text of a file, which must not be folded to fit the screen.
    """
    if as_json:
        _print_json(document())
    elif isinstance(shown := view(), str):
        click.echo(shown, nl=False)
    else:
        if sys.stdout.isatty():
            click.echo()
        print_view(shown)


def _print_json(document: Any) -> None:
    """Print the command's one document. A failure after that, as in publishing a stored award, prints no second."""
    command_state = click.get_current_context().meta
    if not command_state.get(_PRINTED_JSON):
        text = json.dumps(document, indent=2, allow_nan=False, default=datetime.isoformat)
        command_state[_PRINTED_JSON] = True
        click.echo(text)


class _ProgressHandler(logging.StreamHandler[TextIO]):
    """Shows the `supplymix` log in the terminal."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print the message on one line, dimmed unless it is a warning. If nobody can read it, the work goes on."""
        try:
            click.secho(escape_controls(record.getMessage()), self.stream, dim=record.levelno < logging.WARNING)
        except OSError:  # the terminal or the pipe has closed; what is left in the buffer would fail again at exit
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())


def _set_up_streams() -> None:
    """Send progress to standard error, and let standard output take any character."""
    logger = logging.getLogger("supplymix")
    logger.handlers, logger.propagate = [_ProgressHandler(sys.stderr)], False
    logger.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no error


def _fail(error: SupplymixError, as_json: bool) -> NoReturn:
    """Print the error, also as JSON if that was asked for, and exit with its status."""
    lines = list(_fault_lines(error)) if isinstance(error, InputError) else str(error).split("\n")
    click.secho(f"Error: {escape_controls(lines[0])}", err=True, fg="red")
    for line in lines[1:]:
        click.echo(f"  {escape_controls(line)}", err=True)
    if as_json:
        faults = [asdict(fault) for fault in error.faults] if isinstance(error, InputError) else []
        _print_json({"error": "\n".join(lines), "exit_status": error.exit_status, "faults": faults})
    sys.exit(error.exit_status)


def _fault_lines(error: InputError) -> Iterator[str]:
    """Yield a line for each fault, but sum up a column with very many, so that it does not hide the other faults."""
    if len(error.faults) > 1:
        yield f"{counted(len(error.faults), 'fault')} in the input."
    seen: Counter[tuple[str, str | None]] = Counter()
    rest: dict[str, list[int]] = {}
    for fault in error.faults:
        seen[fault.file, fault.column] += 1
        if fault.row is None or seen[fault.file, fault.column] <= MOST_FAULTS_IN_A_COLUMN:
            yield str(fault)
        else:
            place = f"{fault.file}, column {fault.column}" if fault.column else fault.file
            rest.setdefault(place, []).append(fault.row)
    for place, rows in rest.items():
        yield f"{place}: also rows {listed(rows, 30)}. Add --json to see every fault."

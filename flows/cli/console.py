"""What every command shares: its options, its two kinds of output, and how it fails."""

import functools
import io
import json
import logging
import math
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

PATH = click.Path(path_type=Path, readable=False)
MOST_FAULTS_IN_A_COLUMN = 50
_INTERRUPTED = SupplymixError("Interrupted. A version is stored whole or not at all; 'supplymix history' shows which.")


class _Number(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


store_option = click.option(
    "--store",
    type=PATH,
    metavar="FILE",
    envvar="SUPPLYMIX_STORE",
    default="supplymix.duckdb",
    callback=lambda _context, _option, path: path.expanduser(),
    help="The DuckDB file of versions. Default: $SUPPLYMIX_STORE, else ./supplymix.duckdb.",
)
alert_option = click.option(
    "--alert-share",
    type=_Number(0, 1),
    default=0.1,
    show_default=True,
    metavar="S",
    help="Emit a Prefect event when more than this share of the spend moves.",
)
as_of_option = click.option(
    "--as-of",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    callback=lambda _context, _option, moment: moment and moment.date(),
    help="The last day of a rolling window of deliveries, as 2024-12-31. Default: today.",
)
no_track_option = click.option("--no-track", is_flag=True, help="Run the same stages without Prefect, at once.")


def time_limit_option(
    default: float | None, about: str = "Seconds after which the best plan found so far is returned."
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--time-limit",
        type=_Number(0, min_open=True),
        default=default,
        show_default=True,
        metavar="S",
        help=about,
    )


def unused(name: str, is_flag: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """An option that is accepted only so that a script can give every command the same flags."""
    return click.option(name, is_flag=is_flag, hidden=True, expose_value=False)


def command(function: Callable[..., None]) -> click.Command:
    """Makes a command with `--json`, progress on standard error, and messages in place of tracebacks."""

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
            message = f"{type(error).__name__}: {error}\nSet SUPPLYMIX_DEBUG=1 to see where this arose."
            _fail(SupplymixError(message), as_json)

    with_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document on standard output.")
    return click.command()(with_json(guarded))


def emit(as_json: bool, document: Callable[[], Any], view: Callable[[], View]) -> None:
    if as_json:
        _print_json(document())
    else:
        if sys.stdout.isatty():
            click.echo()
        print_view(view())


def _print_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False, default=datetime.isoformat))


class _Progress(logging.StreamHandler[TextIO]):
    def emit(self, record: logging.LogRecord) -> None:
        click.secho(escape_controls(record.getMessage()), self.stream, dim=record.levelno < logging.WARNING)


def _set_up_streams() -> None:
    logger = logging.getLogger("supplymix")
    logger.handlers, logger.propagate = [_Progress(sys.stderr)], False
    logger.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no error


def _fail(error: SupplymixError, as_json: bool) -> NoReturn:
    lines = list(_fault_lines(error)) if isinstance(error, InputError) else str(error).split("\n")
    click.secho(f"Error: {escape_controls(lines[0])}", err=True, fg="red")
    for line in lines[1:]:
        click.echo(f"  {escape_controls(line)}", err=True)
    if as_json:
        faults = [asdict(fault) for fault in error.faults] if isinstance(error, InputError) else []
        _print_json({"error": "\n".join(lines), "exit_status": error.exit_status, "faults": faults})
    sys.exit(error.exit_status)


def _fault_lines(error: InputError) -> Iterator[str]:
    """A column that is wrong throughout must not scroll the other faults off the screen."""
    if len(error.faults) > 1:
        yield f"{counted(len(error.faults), 'fault')} in the input."
    seen: Counter[tuple[str, str | None]] = Counter()
    rest: dict[str, list[int]] = {}
    for fault in error.faults:
        seen[fault.file, fault.column] += 1
        if fault.row is None or seen[fault.file, fault.column] <= MOST_FAULTS_IN_A_COLUMN:
            yield str(fault)
        else:
            rest.setdefault(fault.file + (f", column {fault.column}" if fault.column else ""), []).append(fault.row)
    for place, rows in rest.items():
        yield f"{place}: also rows {listed(rows, 30)}. --json lists each one."

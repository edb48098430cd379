"""The arguments and options that several commands share."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from supplymix.flows import defaults

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

# The readers say what is wrong with a path, and do so in JSON too.
PATH = click.Path(path_type=Path, readable=False)


class _FiniteRange(click.FloatRange):
    """A range that also refuses `inf` and `nan`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return the value as a number, or fail with a usage error."""
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


study = click.argument("study", type=PATH, help="The study's folder, its study.yaml or its workbook.")
store = click.option(
    "--store",
    type=PATH,
    metavar="FILE",
    callback=lambda _context, _option, path: defaults.store_path(path),
    help="The DuckDB file that keeps the versions. Default: $SUPPLYMIX_STORE, or else supplymix.duckdb in the current "
    "folder.",
)
alert_share = click.option(
    "--alert-share",
    type=_FiniteRange(0, 1),
    default=defaults.ALERT_SHARE,
    show_default=True,
    metavar="S",
    help="Raise the Prefect event supplymix.award.moved when more than this share of the spend has moved since the "
    "approved version, or else the last one. 0.1 means 10%.",
)


def day(*names: str, **settings: Any) -> Decorator:
    """Return an option that takes a date such as 2024-12-31."""
    return click.option(
        *names,
        type=click.DateTime(["%Y-%m-%d"]),
        metavar="DATE",
        callback=lambda _context, _option, moment: moment and moment.date(),
        **settings,
    )


as_of = day(
    "--as-of",
    help="The last day of deliveries to use, such as 2024-12-31, for a study that looks back a number of months. "
    "Offers are converted at the exchange rates of that day. Default: today.",
)


def no_track(function: Callable[..., None]) -> Callable[..., None]:
    """Add `--no-track`. Without that flag, Prefect's server gets under way before the command imports anything."""

    @functools.wraps(function)
    def with_head_start(*, track: bool, **options: Any) -> None:
        if not track:
            return function(track=False, **options)
        from supplymix.flows.orchestration.tracking import head_start

        with head_start():
            return function(track=True, **options)

    return click.option(
        "--no-track",
        "track",
        is_flag=True,
        callback=lambda _context, _option, is_given: not is_given,
        help="Do not record the run in Prefect. It starts sooner, and the result is the same.",
    )(with_head_start)


def time_limit(
    default: float | None = None,
    help_text: str = "Stop searching after this many seconds, and use the best plan found so far.",
) -> Decorator:
    """Return the `--time-limit` option."""
    return click.option(
        "--time-limit",
        type=_FiniteRange(0, min_open=True),
        default=default,
        show_default=True,
        metavar="S",
        help=help_text,
    )


gap = click.option(
    "--gap",
    type=_FiniteRange(0, 1, max_open=True),
    metavar="G",
    help="Stop searching once the plan is proven within this fraction of the best, such as 0.005 for half a per cent.",
)


def show_all(help_text: str) -> Decorator:
    """Return the `--all` flag, which lists what a summary leaves out to fit the screen."""
    return click.option("--all", "show_all", is_flag=True, help=help_text)


_IGNORED = "Has no effect here. It is accepted so that a script can give every command the same flags."
ignored_store = click.option("--store", metavar="FILE", hidden=True, expose_value=False, help=_IGNORED)
ignored_no_track = click.option("--no-track", is_flag=True, hidden=True, expose_value=False, help=_IGNORED)

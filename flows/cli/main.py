"""The `supplymix` command."""

import atexit
import gc
import os

import click

from supplymix.flows.cli import decisions, methods, schedule, start, studies, versions


@click.group(
    commands=[
        studies.demo,
        start.init,
        studies.check,
        studies.run,
        methods.compare,
        methods.score,
        decisions.scenarios,
        decisions.stress,
        decisions.report,
        schedule.serve,
        versions.history,
        versions.show,
        versions.diff,
        versions.approve,
        versions.replay,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done; 2 bad input or usage; 3 no plan exists; 1 anything else.",
)
@click.version_option(package_name="supplymix")
def main() -> None:
    """How much of each item to order from which supplier.

    Start with 'supplymix demo', then 'supplymix init DIR' for a study of your own.
    """
    # Importing this stack makes a great many lasting objects. Sweeping them, on the way and at exit, frees nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Our sums are too short to share out, and idle BLAS threads spin on the cores that the solves need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

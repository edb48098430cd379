"""The `supplymix` command, which gathers the others."""

import atexit
import gc
import os

import click

from supplymix.flows.cli import init, studies, versions


class _OrderedGroup(click.Group):
    """A group whose help lists the commands in the order of the work, and not by name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the names of the commands as they were given."""
        return list(self.commands)


@click.group(
    cls=_OrderedGroup,
    commands=[
        studies.demo,
        init.init,
        studies.check,
        studies.run,
        studies.compare,
        studies.score,
        studies.scenarios,
        studies.stress,
        studies.frontier,
        studies.backtest,
        versions.report,
        versions.history,
        versions.show,
        versions.diff,
        versions.approve,
        versions.replay,
        studies.serve,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="The exit status is 0 on success, 2 if the input or the command is wrong, 3 if no plan meets the demand and "
    "the rules, and 1 for any other failure.",
)
@click.version_option(package_name="supplymix")
def main() -> None:
    """Decide how much of each item to order from which supplier.

    Try 'supplymix demo' first. Then start a study of your own with 'supplymix init DIR'.
    """
    # Importing this stack makes a great many lasting objects. Sweeping them, on the way and at exit, frees nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Our sums are too short to share out, and idle BLAS threads spin on the cores that the solves need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

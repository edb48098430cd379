"""The `supplymix` command."""

import click

from supplymix.flows.cli import studies, versions


@click.group(
    commands=[studies.demo, studies.init, studies.check, studies.run, versions.history, versions.show],
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done; 2 bad input or usage; 3 no plan exists; 1 anything else.",
)
@click.version_option(package_name="supplymix")
def main() -> None:
    """How much of each item to order from which supplier.

    Start with 'supplymix demo', then 'supplymix init DIR' for a study of your own.
    """

"""`python -m supplymix`."""

from supplymix.flows.cli.main import main

main(prog_name="supplymix")

"""Runs commands of one copy of supplymix in this process, for compare_with_release.py.

Its arguments are the root of that copy and a JSON file of jobs, each a folder and the commands to run in it. It leaves
each command's exit status and JSON in the folder's outputs.json. All that it knows of the product is the entry point
that pyproject.toml names, so it works with any commit.
"""

import json
import os
import pkgutil
import sys
import time
import tomllib
from pathlib import Path

from click.testing import CliRunner


def run_command(command_line, command):
    """Return the exit status, the JSON and the processor time of one command."""
    started = time.process_time()
    done = CliRunner().invoke(command_line, [*command.split(), "--json"])
    try:
        document = json.loads(done.stdout)
    except ValueError:
        document = {"not JSON": done.output, "exception": repr(done.exception)}
    return {"status": done.exit_code, "json": document, "seconds": time.process_time() - started}


def require_own_code(root):
    """Exit unless every module of supplymix that was imported lies under `root`, and none in an installed copy."""
    modules = {name: module for name, module in sys.modules.items() if name.partition(".")[0] == "supplymix"}
    for name, module in modules.items():
        file = Path(module.__file__).resolve()
        if not any(file.is_relative_to(root / folder) for folder in ("flows", "tasks", "schemas", "data")):
            sys.exit(f"{name} was imported from {file}, not from {root}.")


def main(root, jobs_file):
    """Run each job that no other process has taken."""
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    command_line = pkgutil.resolve_name(project["scripts"]["supplymix"])
    require_own_code(root)
    for folder, commands in json.loads(jobs_file.read_text()):
        os.chdir(folder)
        try:
            Path("taken").touch(exist_ok=False)
        except FileExistsError:
            continue
        outputs = {command: run_command(command_line, command) for command in commands}
        require_own_code(root)
        Path("outputs.json").write_text(json.dumps(outputs))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))

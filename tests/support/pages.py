"""Follow a page of the manual as its reader would: save its files, run its examples, and compare what it shows.

A code block's first line says what to do with it, in words that Markdown does not display:

    ```sh                       run the commands, after any `export`; `status=3` if the last one is meant to fail
    ```python                   run the code, with the names of the page's earlier code
    ```text                     what the last command or code printed; `...` stands for lines left out
    ```csv shows=FILE           the file's whole text; for YAML, a run of its lines
    ```csv save=FILE            write the file
    ```yaml append=FILE         add the lines at the end of the file
    ```yaml replace=FILE        put these top-level settings in place of the file's
    ```sh not-run               needs data that is not shipped; so does the output that follows
"""

import io
import os
import re
import shlex
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import yaml

from supplymix import evaluate
from supplymix.flows.cli.main import main
from support.studies import ROOT, cli


@dataclass(frozen=True)
class Block:
    """A fenced code block: its language, the action after that (such as `save`), the action's argument, its text."""

    language: str
    action: str
    argument: str
    text: str


def code_blocks(page):
    """Return a page's fenced code blocks, in order."""
    found = re.findall(r"(?ms)^```(\w*) ?([\w-]*)=?(\S*)\n(.*?)^```$", page.read_text(encoding="utf-8"))
    return [Block(*parts) for parts in found]


def is_shown(shown, printed):
    """Return whether the shown text is all that was printed, but for trailing spaces and lines shown as `...`."""
    pattern = "".join(r"(?:.*\n)+" if line == "..." else re.escape(line) + r"\n" for line in shown.splitlines())
    return re.fullmatch(pattern, "".join(line.rstrip() + "\n" for line in printed.splitlines())) is not None


def run_command(line, status=0):
    """Run a `supplymix` command without Prefect, and return its output, or its error if it is meant to fail."""
    program, command, *arguments = shlex.split(line, comments=True)
    assert program == "supplymix", line
    if any("--no-track" in parameter.opts for parameter in main.commands[command].params):
        arguments.append("--no-track")
    done = cli(command, *arguments)
    assert done.exit_code == status, f"{line}\n{done.output}"
    return done.stdout if status == 0 else done.stderr[done.stderr.index("Error") :]


def _run_commands(block):
    *first, last = block.text.splitlines()
    with mock.patch.dict(os.environ, re.findall(r"(?m)^export (\w+)=(\S+)$", block.text)):
        for line in first:
            if not line.startswith("export "):
                run_command(line)
        return run_command(last, int(block.argument) if block.action == "status" else 0)


def _run_python(block, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(block.text, names)
    return printed.getvalue()


def _check_file(block):
    path = ROOT / block.argument if block.argument.startswith("data/") else Path(block.argument)
    text = path.read_text(encoding="utf-8-sig")
    assert block.text in text if block.language == "yaml" else block.text == text, f"{path} holds:\n{text}"


def _change_file(block):
    path = Path(block.argument)
    if block.action == "save":
        path.parent.mkdir(exist_ok=True)
        text = block.text
    elif block.action == "append":
        text = path.read_text(encoding="utf-8") + block.text
    else:
        settings = yaml.safe_load(path.read_text(encoding="utf-8")) | yaml.safe_load(block.text)
        text = yaml.safe_dump(settings, sort_keys=False)
    path.write_text(text, encoding="utf-8")


def follow(page):
    """Do what the page says in the current folder, and return each output that it shows beside what was printed.

    Settings that the page shows with no command after them are run too, so that none goes untried.
    """
    outputs, names, printed = [], {}, None
    blocks = code_blocks(page)
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        if block.action == "not-run":
            printed = None
        elif block.action == "shows":
            _check_file(block)
        elif block.action in ("save", "append", "replace"):
            _change_file(block)
            if block.language == "yaml" and (following is None or following.language != "sh"):
                evaluate(block.argument)
        elif block.language == "sh":
            printed = _run_commands(block)
        elif block.language == "python":
            printed = _run_python(block, names)
        else:
            assert block.language == "text", f"{page.name} does not say what to do with:\n{block.text}"
            if printed is not None:
                outputs.append((block.text, printed))
    return outputs


def assert_outputs_match(outputs):
    """Fail at the first output that is not what was printed, and give both."""
    for shown, printed in outputs:
        assert is_shown(shown, printed), f"The page shows:\n{shown}\nBut this was printed:\n{printed}"

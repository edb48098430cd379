"""Small studies, on disk or as data frames, and the command line run in this process."""

import io
import json
import re
import shutil
from dataclasses import fields, is_dataclass
from pathlib import Path
from textwrap import dedent

import duckdb
import pandas as pd
import yaml
from click.testing import CliRunner

import supplymix
from supplymix.flows.cli.main import main

ROOT = Path(__file__).parents[2]
CASE = ROOT / "data" / "case_study"
CARBON = ROOT / "data" / "carbon"
STARTER = ROOT / "data" / "starter"
COST = {"goal": "min", "value": "spend"}


def published(name, index):
    """Read one of the paper's tables from tests/published, with this column as the index."""
    return pd.read_csv(ROOT / "tests" / "published" / f"{name}.csv", index_col=index)


def copy_study(source, target):
    """Copy a study's folder, and return the copy's path."""
    return Path(shutil.copytree(source, target))


def edit(path, old, new):
    """Replace the first `old` in a file by `new`. Fail if it is not there."""
    text = path.read_text(encoding="utf-8")
    assert old in text, f"{old!r} is not in {path}"
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def write_study(criteria, settings=None, folder="study", **tables):
    """Write a study's folder and return its path. Each of `tables` is CSV text, which may be indented."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    (folder / "study.yaml").write_text(yaml.safe_dump({"criteria": criteria} | (settings or {}), sort_keys=False))
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(dedent(text).lstrip("\n"), encoding="utf-8")
    return folder


def write_arguments(arguments):
    """Write the arguments of `evaluate`, which are settings and data frames, as a study's folder."""
    tables = {name: table.to_csv(index=False) for name, table in arguments.items() if name != "study" and len(table)}
    return write_study(arguments["study"]["criteria"], arguments["study"], **tables)


def evaluate(criteria, settings=None, **tables):
    """Write a study as `write_study` does, and return its result."""
    return supplymix.evaluate(write_study(criteria, settings, **tables))


def frame(text):
    """Read CSV text, which may be indented, as a data frame."""
    return pd.read_csv(io.StringIO(dedent(text).strip()))


def award(result):
    """Return a result's quantities by (supplier, item)."""
    return {(line.supplier, line.item): line.quantity for line in result.allocation.itertuples()}


def column(result, name):
    """Return one column of a result's criteria, by the criterion's name."""
    return result.criteria.set_index("name")[name].to_dict()


def assert_same(fresh, stored):
    """Assert that a result read from the store is exactly the one that was computed."""
    for field in fields(fresh):
        one, other = getattr(fresh, field.name), getattr(stored, field.name)
        if isinstance(one, pd.DataFrame):
            pd.testing.assert_frame_equal(one, other, check_exact=True)
        elif is_dataclass(one):
            assert_same(one, other)
        else:
            assert one == other


def query(sql, read_only=False):
    """Run SQL on the store in the working folder, and return the rows."""
    with duckdb.connect("supplymix.duckdb", read_only=read_only) as connection:
        return connection.execute(sql).fetchall()


def contents(store="supplymix.duckdb"):
    """Return every row of every table of a store, in a form that can be compared."""
    with duckdb.connect(store) as connection:
        tables = connection.execute("SELECT table_name FROM duckdb_tables()").fetchall()
        return {name: sorted(map(repr, connection.execute(f"FROM {name}").fetchall())) for (name,) in tables}


def doc_code(page, language="python"):
    """Return the code blocks in this language of a page, whose path starts from the repository's root."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def cli(*words):
    """Run a command in this process, and return Click's result."""
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def cli_json(*words, status=0):
    """Run a command with --json, check its exit status, and return what it printed, parsed."""
    done = cli(*words, "--json")
    assert done.exit_code == status, done.output
    return json.loads(done.stdout)

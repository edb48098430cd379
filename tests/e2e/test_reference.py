"""The generated reference is current and complete, and its examples run."""

import json
import re
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import click
import pytest
import yaml

from supplymix.schemas.fields import Settings
from supplymix.schemas.inputs import OFFERS_TABLE, Column
from supplymix.schemas.study import Study
from support.studies import COST, ROOT, STARTER, cli, cli_json, copy_study, doc_code, write_study

generator = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "generate_reference.py")))


@pytest.mark.parametrize("page", generator.PAGES)
def test_the_page_is_current(page):
    """Rendering also fails if a setting, column, flag or key has no description."""
    written = (ROOT / "docs" / "reference" / page).read_text(encoding="utf-8")
    assert written == generator.render(page), "Run `make reference`."


def test_a_setting_with_no_description_is_refused():
    class Section(Settings):
        described: int = 1
        """The first."""
        bare: int = 2

    with pytest.raises(generator.UndescribedError, match=r"Section\.bare"):
        list(generator.setting_rows(Section))


def test_a_section_with_no_heading_is_refused():
    class Section(Settings):
        """A new section."""

    with pytest.raises(generator.UndescribedError, match="Section"):
        generator.setting_type(dict[str, Section] | None)


def test_a_column_with_no_description_is_refused():
    with pytest.raises(generator.UndescribedError, match="duty of offers"):
        generator.column_row(OFFERS_TABLE, Column("duty", "money", ""))


@pytest.mark.parametrize(
    ("parameter", "named"), [(click.Option(["--fast"]), "--fast"), (click.Argument(["thing"]), "THING")]
)
def test_a_flag_or_argument_with_no_description_is_refused(parameter, named):
    with pytest.raises(generator.UndescribedError, match=named):
        list(generator.command_section(click.Command("new", help="Do it.", params=[parameter])))


def test_the_environment_variables_are_those_in_the_source():
    source = "".join(path.read_text("utf-8") for top in ("flows", "tasks") for path in (ROOT / top).rglob("*.py"))
    assert set(re.findall(r"\bSUPPLYMIX_[A-Z_]+", source)) == set(generator.VARIABLES)


@pytest.mark.slow
def test_the_example_tables_make_a_study():
    tables = {name: f"{text}\n" for name, text in generator.TABLE_EXAMPLES.items()}
    rejects = {"goal": "min", "ratio": ["units_rejected", "units_received"]}
    study = write_study({"cost": COST, "rejects": rejects}, **tables)
    scored = cli_json("score", study, study / "plan.csv")
    assert scored["feasible"]
    assert scored["spend"] == pytest.approx(7000 * 23.80 + 5000 * 22.90)


def test_the_json_example_is_what_the_first_two_tables_give():
    offers, demand, *_ = doc_code("docs/reference/tables.md", "csv")
    (example,) = map(json.loads, doc_code("docs/reference/json.md", "json"))
    printed = cli_json("run", write_study({}, offers=offers, demand=demand), "--no-track")
    assert {key: printed[key] for key in example} == example


def test_the_settings_examples_are_valid_and_the_first_runs():
    first, *others = doc_code("docs/reference/settings.md", "yaml")
    assert others
    for example in others:
        Study.model_validate({"name": "example"} | yaml.safe_load(example))
    study = copy_study(STARTER, "brakes")
    (study / "study.yaml").write_text(first, encoding="utf-8")
    assert cli_json("run", study, "--no-track")["status"] == "optimal"


@pytest.mark.slow
def test_the_commands_example_runs():
    (example,) = doc_code("docs/reference/commands.md", "sh")
    for line in example.splitlines():
        _, *words = shlex.split(line, comments=True)
        assert cli(*words, *(["--no-track"] if words[0] == "run" else [])).exit_code == 0, line
    assert Path("brakes/study.yaml").exists()
    assert cli_json("show")["approved"]

"""The tutorial, followed from its first command to its last in an empty folder."""

from pathlib import Path

import pytest

from support.pages import assert_outputs_match, code_blocks, follow
from support.studies import ROOT, STARTER, cli_json

TUTORIAL = ROOT / "docs" / "tutorial.md"


def test_the_tutorial_shows_every_table_as_it_is_shipped():
    shown = {Path(block.argument).name: block.text for block in code_blocks(TUTORIAL) if block.language == "csv"}
    assert shown == {table.name: table.read_text(encoding="utf-8") for table in STARTER.glob("*.csv")}


@pytest.mark.slow
def test_the_tutorial_leads_to_an_approved_award():
    outputs = follow(TUTORIAL)
    assert len(outputs) == 6  # check, run, run, diff, report and approve
    assert_outputs_match(outputs)
    assert [(version["version"], version["approved"]) for version in cli_json("history")] == [(1, False), (2, True)]
    assert "Alder at most 60% of discs" in Path("award.html").read_text(encoding="utf-8")
    assert Path("award.xlsx").exists()

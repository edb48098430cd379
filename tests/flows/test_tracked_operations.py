"""A tracked operation, in a process of its own with a temporary Prefect server."""

import json

import pytest

from support.prefect_site import Site
from support.studies import COST, cli_json, edit, write_study

pytestmark = pytest.mark.server

SCRIPT = """
import json
from pathlib import Path
from click.testing import CliRunner
from supplymix.flows import operations
from supplymix.flows.cli.main import main
from supplymix.flows.orchestration.tracking import tracking
from supplymix.tasks.context import Cancelled, RunContext

study, store, seen = Path("study"), Path("supplymix.duckdb"), {}
operations._change_from_baseline = None  # a tracked run must not read its baseline a second time
with tracking():  # one server for all the runs
    outcome = operations.run(study, store, track=True, with_change=True)
    seen["tracked"] = outcome.result.flow_run_id is not None
    seen["change"] = [outcome.change.before.version, outcome.change.moved_share]
    seen["change when reused"] = operations.run(study, store, track=True, with_change=True).change

    context = RunContext()
    context.cancel()
    try:
        operations.run(study, store, force=True, track=True, context=context)
    except Cancelled:
        seen["cancelled"] = True

    def fail(*args, **kwargs):
        raise RuntimeError("No room.")

    def closed_pipe(outcome):
        seen["page at the award"] = Path(f"supplymix-reports/version-{outcome.result.version}.html").exists()
        raise BrokenPipeError

    try:
        operations.run(study, store, force=True, track=True, on_award=closed_pipe)
    except BrokenPipeError:
        seen["page at the end"] = Path("supplymix-reports/version-3.html").exists()

    from supplymix.flows.orchestration import artifacts
    artifacts.create_markdown_artifact = fail
    ended = CliRunner().invoke(main, ["run", "study", "--json"])
    seen["late failure"] = [json.loads(ended.stdout)["version"], ended.exit_code, ended.stderr.splitlines()[-1]]
print(json.dumps(seen))
"""


def test_a_tracked_run_hands_over_its_award_before_publishing_and_heeds_its_context(tmp_path):
    study = write_study(
        {"cost": COST},
        offers="supplier,item,unit_price,capacity\nA,Disc,10,60\nB,Disc,12,\n",
        demand="item,quantity\nDisc,100\n",
    )
    cli_json("run", study, "--no-track")
    edit(study / "offers.csv", "10,60", "13,60")  # 60 of the 100 discs move to B
    printed, _ = Site(tmp_path).python("-c", SCRIPT)
    assert json.loads(printed) == {
        "tracked": True,
        "change": [1, 0.6],
        "change when reused": None,
        "cancelled": True,
        "page at the award": False,
        "page at the end": True,
        "late failure": [3, 1, "Error: Version 3 is stored, but could not be published. No room."],
    }
    assert [run["version"] for run in cli_json("history", "--runs")] == [1, 2, 2, 3, 3]

"""The store under runs at once, runs that die, and other programs."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from supplymix import evaluate
from supplymix.tasks import retry
from supplymix.tasks.ingest.readers import files
from supplymix.tasks.store import access
from support.studies import COST, ROOT, STARTER, cli, cli_json, contents, query, write_study

STAGES = "ingest reuse_version derive_measures compute_weights build_problem best_plan find_bounds solve"
KILLED_AFTER = [*STAGES.split(), "grade_solution", "verify", "copy_inputs", "_log_run"]


def at_once(count, *flags):
    command = [sys.executable, "-m", "supplymix", "demo", "--no-track", "--json", *flags]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) for _ in range(count)]
    printed = [json.loads(run.communicate()[0]) for run in runs]
    assert [run.returncode for run in runs] == [0] * count, printed
    return sorted((run["version"], run["reused"]) for run in printed)


@pytest.mark.slow
def test_eight_runs_at_once_on_a_store_that_does_not_exist_yet():
    assert at_once(8, "--force") == [(version, False) for version in range(1, 9)]
    assert query("SELECT count(*) FROM allocation GROUP BY version") == [(8,)] * 8
    assert [path.name for path in Path().iterdir()] == ["supplymix.duckdb"]


@pytest.mark.slow
def test_equal_runs_at_once_make_one_version():
    assert at_once(3) == [(1, False), (1, True), (1, True)]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
def test_a_run_killed_at_any_stage_or_out_of_disk_leaves_the_store_as_it_was(tmp_path):
    evaluate(STARTER, store="supplymix.duckdb")
    before = contents()
    mishaps = [*KILLED_AFTER, "disk_full", "save_version"]
    for mishap in mishaps:
        shutil.copy("supplymix.duckdb", f"{mishap}.duckdb")
    command = [sys.executable, "-P", ROOT / "tests" / "support" / "doomed_run.py", *mishaps]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"TMPDIR": str(tmp_path)}, check=True)
    assert json.loads(done.stdout) == dict.fromkeys(mishaps, -signal.SIGKILL) | {"disk_full": 1}

    for mishap in [*KILLED_AFTER, "disk_full"]:
        assert len(cli_json("history", "--store", f"{mishap}.duckdb")) == 1, mishap
        assert contents(f"{mishap}.duckdb") == before, mishap
    assert cli_json("demo", "--no-track", "--store", "_log_run.duckdb")["version"] == 2
    assert cli_json("replay", 2, "--store", "save_version.duckdb")["matches"]


def test_a_write_that_fails_at_its_last_table_leaves_no_part_of_the_version():
    cli_json("demo", "--no-track")
    query("ALTER TABLE allocation RENAME TO elsewhere")
    before = contents()
    assert cli("run", STARTER, "--no-track").exit_code == 1
    assert contents() == before


@contextmanager
def held_open(read_only):
    script = (
        f"import duckdb; held = duckdb.connect('supplymix.duckdb', read_only={read_only}); print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as notebook:
        notebook.stdout.readline()
        yield notebook
        notebook.kill()


@pytest.mark.parametrize("read_only", [True, False])
def test_a_store_held_open_gives_a_wait_then_names_the_holder(monkeypatch, read_only):
    monkeypatch.setenv("SUPPLYMIX_STORE_WAIT", "0.2")
    monkeypatch.setattr(retry, "RETRY_DELAYS", (0.1,))
    evaluate(STARTER, store="supplymix.duckdb")
    with held_open(read_only) as notebook:
        done = cli("demo", "--no-track")
        assert cli("history").exit_code == (0 if read_only else 1)
    assert done.exit_code == 1
    assert "Trying again" in done.stderr
    assert f"(process {notebook.pid}). Close it there" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_a_store_released_during_the_wait_is_written(monkeypatch):
    evaluate(STARTER, store="supplymix.duckdb")
    with held_open(read_only=True) as notebook:
        monkeypatch.setattr(access.log, "warning", lambda *message: notebook.kill())  # once it says that it is waiting
        assert cli_json("demo", "--no-track")["version"] == 2


def test_a_file_that_grows_while_we_wait_is_read_again_whole(monkeypatch):
    study = write_study(
        {"cost": COST}, offers="supplier,item,unit_price\nDear,Disc,9\n", demand="item,quantity\nDisc,1"
    )
    os.utime(study / "study.yaml", (0, 0))
    rest = ["Cheap,Disc,1\n"]

    def export_goes_on(seconds):
        if rest:
            with (study / "offers.csv").open("a") as offers:
                offers.write(rest.pop())

    monkeypatch.setenv("SUPPLYMIX_QUIET_FOR", "60")
    monkeypatch.setattr(files.time, "sleep", export_goes_on)
    done = cli("run", study, "--no-track", "--json")
    assert "offers.csv is still being written" in done.stderr
    assert json.loads(done.stdout)["spend"] == 1


def test_bad_data_is_never_tried_again():
    done = cli("run", write_study({"cost": COST}), "--no-track")
    assert (done.exit_code, "Trying again" in done.stderr) == (2, False)

"""The commands, as a person and as a script use them."""

import subprocess
import sys
from pathlib import Path

import pytest

from supplymix.flows.cli.main import main
from support.studies import CASE, COST, STARTER, cli, cli_json, write_study


@pytest.mark.slow
def test_demo_prints_progress_then_a_summary_of_one_screen():
    done = cli("demo", "--no-track")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.exit_code == 0
    assert lines[0] == "case-study, version 1"
    assert "Item 2 Supplier 2 10,000 100% 1,890,000.00" in lines
    assert "Waste reduction 7% 0.41 0.66 0.91 0.50 at aspiration" in lines
    assert len(lines) <= 32
    assert "13 criteria, 16 offers" in done.stderr


@pytest.mark.slow
def test_run_show_and_history_agree_and_keep_the_promised_keys():
    ran = cli_json("run", CASE / "study.yaml", "--no-track", "--store", "mine.duckdb")
    assert ran == cli_json("show", 1, "--store", "mine.duckdb") == cli_json("show", "--store", "mine.duckdb")
    promised = {"study": "case-study", "version": 1, "reused": False, "method": "hyperbolic", "status": "optimal"}
    assert ran.items() >= (promised | {"warnings": [], "relative_gap": None}).items()
    assert 0 <= ran["gap"] <= 1e-3  # what rounding to whole units lost against the LP
    assert ran["criteria"][0].keys() >= {"name", "goal", "weight", "value", "lower", "upper", "satisfaction"}
    assert ran["allocation"][0] == {"supplier": "Supplier 1", "item": "Item 1", "quantity": 10000, "spend": 1_300_000}
    assert isinstance(ran["allocation"][0]["quantity"], int)
    (listed,) = cli_json("history", "--store", "mine.duckdb")
    assert all(listed[key] == ran[key] for key in ("version", "study", "created", "score", "spend"))


@pytest.mark.slow
def test_the_store_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("SUPPLYMIX_STORE", "team.duckdb")
    cli("demo", "--no-track")
    assert [path.name for path in Path().iterdir()] == ["team.duckdb"]


@pytest.mark.slow
def test_check_shows_measures_and_weights_and_stores_nothing():
    seen = cli_json("check", CASE)
    assert seen["criteria"][0]["weight"] == pytest.approx(0.08606, abs=5e-6)
    assert seen["offers"][0]["capacity"] is None
    assert seen["offers"][0]["measures"]["URP"] == 210 / 10800
    assert seen["demand"][0] == {"item": "Item 1", "quantity": 10000}
    assert "0.30 0.68 0.74 1.00" in cli("check", CASE).stdout
    assert list(Path().iterdir()) == []


def test_check_shows_demand_and_what_it_did_not_read():
    lines = {" ".join(line.split()) for line in cli("check", STARTER).stdout.splitlines()}
    assert {"Caliper 4,000 2 no limit", "In suppliers.csv, no criterion or rule uses 'country'."} <= lines


def test_the_starter_runs_as_it_is_on_real_money():
    assert cli("init", "my parts").exit_code == 0
    ran = cli_json("run", "my parts", "--no-track")
    cost = ran["criteria"][0]
    assert (ran["study"], ran["warnings"], cost["value"]) == ("my parts", [], pytest.approx(ran["spend"]))
    # The cheapest plan, by hand: discs 8,000 at 24.80 and 4,000 at 25.70; calipers 2,500 at 62.90 and
    # 1,500 at 65.10; pads 20,000 at 11.80. It leans on Birch, which is worst on all else.
    assert cost["lower"] == pytest.approx(792_100)
    assert (ran["cheapest"]["spend"], cost["upper"]) == pytest.approx((792_100, 1.03 * 792_100))
    # Alder's 5,000 more discs cost 0.90 more each, and Dogwood's 15,000 pads 0.20.
    assert ran["spend"] == pytest.approx(792_100 + 4_500 + 3_000)


def test_init_overwrites_nothing():
    Path("mine").mkdir()
    Path("mine/offers.csv").write_text("precious")
    assert cli("init", "mine").exit_code == 2
    assert [path.read_text() for path in Path("mine").iterdir()] == ["precious"]


def test_init_writes_no_workbook_beside_a_table_of_the_same_name():
    Path("mine").mkdir()
    Path("mine/offers.csv").write_text("precious")
    assert "already has offers.csv" in cli_json("init", "mine", "--excel", status=2)["error"]
    assert [path.name for path in Path("mine").iterdir()] == ["offers.csv"]


def test_init_refuses_a_workbook_together_with_an_export():
    refused = cli_json("init", "mine", "--excel", "--from", STARTER / "offers.csv", status=2)
    assert [fault["file"] for fault in refused["faults"]] == ["--excel"]
    assert list(Path().iterdir()) == []


def test_help_describes_every_command_in_full_and_every_argument_and_option():
    listing = cli("--help").stdout
    assert len(main.commands) >= 15
    for name, command in main.commands.items():
        assert command.help.splitlines()[0] in listing, f"the summary of {name} is cut short"
        assert [parameter.name for parameter in command.params if not parameter.help] == [], name


def test_with_no_store_history_is_empty_and_show_is_an_error():
    assert cli_json("history") == []
    assert "no store" in cli_json("show", status=2)["error"]
    assert list(Path().iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("version", [0, 2, 10**30])
def test_an_unknown_version(version):
    cli("demo", "--no-track")
    assert "the latest is 1" in cli_json("show", version, status=2)["error"]


def test_users_text_stays_text_in_sql_and_the_terminal():
    names = ["[/red]", "O'Neil; DROP TABLE versions", "a\x1b[2Jb", ":smile:"]
    study = write_study(
        {"it's [b]": {"goal": "min", "value": "o\"dd's"}},
        offers='supplier,item,capacity,"o""dd\'s"\n' + "".join(f"{name},Disc,1,1\n" for name in names),
        demand="item,quantity\nDisc,4",
    )
    printed = cli("run", study, "--no-track", "--store", "it's.duckdb").stdout
    assert all(name.replace("\x1b", "\\x1b") in printed for name in [*names, "it's [b]"])
    assert {line["supplier"] for line in cli_json("show", "--store", "it's.duckdb")["allocation"]} == set(names)


def test_a_large_award_is_summed_by_supplier_and_all_of_it_is_a_flag_away():
    study = write_study(
        {"cost": COST},
        offers="supplier,item,unit_price\n" + "".join(f"S{n % 2},Part {n},{n}\n" for n in range(1, 101)),
        demand="item,quantity\n" + "".join(f"Part {n},1\n" for n in range(1, 101)),
    )
    lines = [" ".join(line.split()) for line in cli("run", study, "--no-track").stdout.splitlines()]
    assert len(lines) <= 32
    assert "S0 50 50 2,550.00" in lines
    assert "94 more order lines: supplymix show 1 --all" in lines
    assert cli("show", "--all").stdout.count("Part ") == 100


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], "prefect pyomo pandas numpy"),
        (["history"], "prefect pyomo"),
        (["show"], "prefect pyomo"),
        (["check", str(STARTER)], "prefect pyomo"),
        (["demo", "--no-track"], "prefect"),
    ],
)
def test_a_command_imports_only_what_it_needs(words, unwanted):
    if words == ["show"]:
        cli("run", STARTER, "--no-track")
    script = (
        "import sys; from supplymix.flows.cli.main import main; "
        f"main({words}, standalone_mode=False); print(sorted(sys.modules.keys() & {set(unwanted.split())}))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "[]"

"""The weekly routine: run again, see what changed, approve, and prove an old award."""

import shutil

import pytest

from supplymix.tasks.store import write
from support.studies import CASE, COST, STARTER, cli, cli_json, contents, copy_study, doc_code, edit, query, write_study


@pytest.fixture
def study():
    """Version 1: A gets 60 discs at 10, B 40 discs at 12 and 10 pads at 2. The spend is 1,100."""
    folder = write_study(
        {"cost": COST},
        offers="supplier,item,unit_price,capacity,note\nA,Disc,10,60,\nB,Disc,12,,old\nB,Pad,2,,\n",
        demand="item,quantity\nDisc,100\nPad,10\n",
    )
    run(folder)
    return folder


def run(folder, *flags):
    ran = cli_json("run", folder, "--no-track", *flags)
    return ran["version"], ran["reused"]


@pytest.mark.slow
def test_unchanged_inputs_give_a_logged_run_and_no_version(study):
    (study / "demand.csv").write_text("Quantity;Item\r\n10,0;Pad\r\n100;Disc")
    edit(study / "study.yaml", "criteria:", "# a comment\nalpha: 0.5\ncriteria:")
    assert cli_json("run", study, "--no-track") == cli_json("show") | {"reused": True}
    assert run(study, "--force") == (2, False)
    logged = [(row["version"], row["reused"]) for row in cli_json("history", "--runs")]
    assert logged == [(1, False), (1, True), (2, False)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("offers.csv", "12", "12.000001"), ("offers.csv", "old", "new"), ("study.yaml", "min", "min\n    aspiration: 0")],
)
def test_any_change_gives_a_new_version_and_so_does_going_back(study, file, old, new):
    original = (study / file).read_text()
    edit(study / file, old, new)
    assert run(study) == (2, False)
    (study / file).write_text(original)
    assert run(study) == (3, False)
    first, second, third = (cli_json("show", version)["content_hash"] for version in (1, 2, 3))
    assert first == third != second


@pytest.mark.slow
def test_another_release_gives_a_new_version(study, monkeypatch):
    monkeypatch.setattr(write, "release_of", lambda package: "99.0")
    assert run(study) == (2, False)
    assert "and 99.0" in cli_json("diff", 1, 2)["warnings"][0]


@pytest.mark.slow
def test_studies_share_a_store(study):
    assert [run(STARTER), run(study), run(STARTER)] == [(2, False), (1, True), (2, True)]


@pytest.mark.slow
def test_nothing_that_follows_changes_a_stored_row(study):
    before = contents()
    edit(study / "offers.csv", "10,60", "13,60")
    run(study)
    for words in (["approve", 1], ["approve", 2], ["replay", 1], ["diff", 1, 2], ["run", study, "--no-track"]):
        cli_json(*words)
    after = contents()
    assert all(set(rows) <= set(after[table]) for table, rows in before.items())


@pytest.mark.slow
def test_diff(study):
    edit(study / "offers.csv", "B,Pad,2,,", "C,Pad,3,,")
    edit(study / "offers.csv", "10,60", "10,50")
    (study / "demand.csv").write_text("item,quantity,note\nDisc,100,urgent\nPad,10,")
    edit(study / "study.yaml", "min", "min\n    label: Money")
    run(study)
    change = cli_json("diff", 1, 2)
    assert [tuple(line.values()) for line in change["allocation"]] == [
        ("B", "Disc", 40, 480, 50, 600),
        ("A", "Disc", 60, 600, 50, 500),
        ("C", "Pad", 0, 0, 10, 30),
        ("B", "Pad", 10, 20, 0, 0),
    ]
    assert (change["before"]["spend"], change["after"]["spend"]) == (1100, 1130)
    assert change["moved_share"] == pytest.approx((120 + 30) / 1130)
    assert [tuple(change_of_input.values()) for change_of_input in change["inputs"]] == [
        ("settings", "added", {}, "criteria.cost.label", None, "Money"),
        ("offers", "changed", {"item": "Disc", "supplier": "A"}, "capacity", 60, 50),
        ("offers", "removed", {"item": "Pad", "supplier": "B"}, None, {"unit_price": 2}, None),
        ("offers", "added", {"item": "Pad", "supplier": "C"}, None, None, {"unit_price": 3}),
        ("demand", "changed", {"item": "Disc"}, "note", None, "urgent"),
    ]
    assert change["criteria"][0].items() >= {"lower_before": 1100, "lower_after": 1130, "bounds_moved": True}.items()
    lines = [" ".join(line.split()) for line in cli("diff", 1, 2).stdout.splitlines()]
    assert {"Disc B 40 50 +120.00", "offers Disc, A capacity 60 50"} <= set(lines)
    assert "The bounds of 'cost' moved" in lines[-1]


@pytest.mark.slow
def test_a_new_price_under_the_same_award_moves_nothing(study):
    edit(study / "offers.csv", "10,60", "11,60")
    run(study)
    change = cli_json("diff", 1, 2)
    assert (change["moved_share"], len(change["allocation"])) == (0, 1)


@pytest.mark.slow
def test_diff_of_equal_versions_and_of_two_studies(study):
    run(study, "--force")
    same = cli_json("diff", 1, 2)
    assert (same["allocation"], same["inputs"], same["warnings"]) == ([], [], [])
    run(CASE)
    assert cli_json("diff", 1, 3)["moved_share"] == 1
    assert "two studies" in cli("diff", 3, 1).stdout


@pytest.mark.slow
def test_an_approval_stands_until_the_next_approval(study):
    record = cli_json("approve", 1, "--by", "Purchasing", "--note", "Q1; it's final")
    edit(study / "offers.csv", "10,60", "13,60")
    run(study)
    assert [row["approved"] for row in cli_json("history")] == [True, False]
    assert cli_json("show", 1)["approvals"] == [{"by": "Purchasing", "at": record["at"], "note": "Q1; it's final"}]
    assert cli_json("approve", 2)["by"]
    assert [row["approved"] for row in cli_json("history")] == [False, True]
    assert "since replaced" in cli("show", 1).stdout
    cli_json("approve", 1)
    assert query("SELECT version FROM approved_versions") == [(1,)]


@pytest.mark.parametrize("words", [["approve", 7], ["replay", 7], ["diff", 1, 7], ["approve", 1, "--by", " "]])
def test_a_bad_request_changes_nothing(study, words):
    before = contents()
    assert cli(*words).exit_code == 2
    assert contents() == before


@pytest.mark.slow
def test_a_run_says_how_far_it_is_from_the_approved_plan(study):
    cli_json("approve", 1)
    edit(study / "offers.csv", "10,60", "13,60")  # 60 discs go to B: 720 of the new 1,220
    assert "Since version 1 (approved), 59.0% of the award has moved" in cli("run", study, "--no-track").stdout
    assert "takes the place of version 1" in cli("approve", 2).stdout


def test_another_study_under_the_same_name_is_pointed_out(study, tmp_path):
    assert "a name of its own" in cli("run", copy_study(STARTER, tmp_path / "other" / "study"), "--no-track").stdout


@pytest.mark.slow
def test_the_views(study):
    cli_json("approve", 1)
    edit(study / "offers.csv", "10,60", "13,60")
    run(study)
    run(STARTER)
    lines = "SELECT version, supplier, quantity, spend FROM {} WHERE study = 'study' AND item = 'Disc' ORDER BY ALL"
    assert query(lines.format("latest_plan")) == [(2, "B", 100, 1200)]
    assert query(lines.format("approved_plan")) == [(1, "A", 60, 600), (1, "B", 40, 480)]
    assert query("SELECT version, quantity, share FROM supplier_awards WHERE supplier = 'A' ORDER BY 1") == [
        (1, 60, 0.6),
        (2, 0, 0),
    ]
    assert query("SELECT version, measure FROM supplier_measures WHERE supplier = 'A' ORDER BY 1") == [(1, 10), (2, 13)]
    documented = doc_code("docs/operating/store.md", "sql")
    assert documented
    assert all(query(sql) for sql in documented)


@pytest.mark.slow
def test_replay_needs_only_the_store(case):
    run(case)
    shutil.rmtree(case)
    assert cli_json("replay", 1) == {"version": 1, "matches": True, "differences": []}


@pytest.mark.parametrize(
    ("tampering", "words"),
    [
        ("UPDATE allocation SET quantity = 61 WHERE supplier = 'A'", "stored 61 for 600.00, replayed 60"),
        ("DELETE FROM allocation WHERE item = 'Pad'", "'Pad' from 'B'"),
        ("UPDATE versions SET spend = 1000", "The spend"),
        ("UPDATE versions SET currency = 'USD'", "The currency"),
        ("UPDATE versions SET spend_without_aspirations = 1", "The spend_without_aspirations"),
        ("UPDATE criteria SET goal = 'max'", "'criteria'"),
        ("UPDATE payoff_plans SET quantity = 1", "'payoff_plans'"),
        ("UPDATE criteria SET satisfaction = 0.9", "satisfaction"),
        ("UPDATE measures SET measure = 9 WHERE supplier = 'A'", "'measures'"),
        ("UPDATE input_rows SET record = replace(record, '12.0', '12.5')", "content hash"),
        ("UPDATE versions SET settings = replace(settings, '\"min\"', '\"max\"')", "content hash"),
    ],
)
def test_replay_fails_on_a_version_that_was_edited(study, tampering, words):
    query(tampering)
    assert words in " ".join(cli_json("replay", 1, status=1)["differences"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "tampering",
    [
        "UPDATE allocation SET quantity = quantity + 1",
        "UPDATE versions SET timed_out = true, score = 0.5",
        "UPDATE versions SET content_hash = 'another'",
    ],
)
def test_a_replay_that_differs_says_so_if_another_release_made_the_version(study, tampering):
    query("UPDATE versions SET package_version = '0.0.1'")
    assert cli_json("replay", 1) == {"version": 1, "matches": True, "differences": []}
    query(tampering)
    assert "made by supplymix 0.0.1" in cli_json("replay", 1, status=1)["differences"][-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after", "listed"),
    [
        ("hyperbolic", "fuzzy-and", [("method.name", "hyperbolic", "fuzzy-and")]),
        ("{name: fuzzy-and, gamma: 0.2}", "fuzzy-and", [("method.gamma", 0.2, 0.9)]),
        (
            "{name: fuzzy-and, gamma: 0.2}",
            "max-min",
            [("method.name", "fuzzy-and", "max-min"), ("method.gamma", 0.2, None)],
        ),
    ],
)
def test_diff_lists_no_option_that_a_method_does_not_have(study, before, after, listed):
    settings = (study / "study.yaml").read_text()
    for method in (before, after):
        (study / "study.yaml").write_text(f"method: {method}\n{settings}")
        version, _ = run(study)
    changes = cli_json("diff", version - 1, version)["inputs"]
    assert [(change["column"], change["before"], change["after"]) for change in changes] == listed

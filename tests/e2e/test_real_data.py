"""Unchanged public exports. SCMS's figures are those published with the data set's selection; the rest are pandas'."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
import yaml

from supplymix import evaluate
from support.drifting_markets import COST
from support.history import summed
from support.real_data import needs_real_data, real_study
from support.studies import cli, cli_json, doc_code, edit

pytestmark = needs_real_data


@pytest.mark.slow
def test_scms_gives_the_known_figures_and_an_award():
    study = real_study("scms")
    sums, warnings = summed(study, ["units_received", "units_late"])
    assert [len({pair[n] for pair in sums}) for n in (0, 1)] + [len(sums)] == [22, 73, 141]
    assert [math.fsum(column) for column in zip(*sums.values(), strict=True)] == [15_854_828, 598_539]
    assert "left out 9 lines with no price or a zero price" in warnings[2]
    assert "row 4601: the line of 'MYLAN" in warnings[0]
    result = evaluate(study)
    assert round(result.current.paid, 2) == 196_367_348.38
    assert result.allocation["quantity"].sum() == 15_854_828


def not_printed(printed, *blocks):
    """Return the lines of these blocks of the SCMS page that the printed text lacks."""
    shown = [line for block in blocks for line in doc_code("docs/how-to/scms.md", "text")[block].splitlines()]
    return [line for line in shown if " ".join(line.removesuffix("...").split()) not in " ".join(printed.split())]


def backtest(study, *flags):
    return cli("backtest", study, "--from", "2010-12-31", "--to", "2014-12-31", "--no-track", *flags).stdout


@pytest.mark.slow
def test_the_scms_page_shows_what_is_printed():
    study = real_study("scms")
    drafted = cli("init", "draft", "--from", study / "SCMS_Delivery_History_Dataset.csv").stdout
    assert not_printed(drafted + cli("run", study, "--no-track").stdout + backtest(study), 0, 1, 2) == []
    assert cli_json("check", "draft")["history"]["lines"] == 10_324
    edit(study / "study.yaml", ", prices: like-for-like, shrinkage: 5", "")
    assert not_printed(backtest(study), 3) == []


@pytest.mark.slow
def test_on_scms_like_for_like_realises_no_less_and_overclaims_half_as_much_at_most():
    study, found = real_study("scms"), {}
    settings = yaml.safe_load((study / "study.yaml").read_text()) | {"criteria": COST}
    for prices in ("average", "like-for-like"):
        settings["history"] = {"months": 36, "min_deliveries": 3, "prices": prices}
        (study / "study.yaml").write_text(yaml.safe_dump(settings))
        found[prices] = json.loads(backtest(study, "--json"))
    average, fair = found.values()
    # As a separate calculation in pandas gives them.
    assert [round(average[key], 4) for key in ("claimed", "realised", "covered")] == [0.0629, 0.0059, 0.8741]
    assert fair["realised"] >= average["realised"]
    assert fair["claimed"] - fair["realised"] <= (average["claimed"] - average["realised"]) / 2


@pytest.mark.slow
def test_the_scms_page_shows_what_the_rules_cost():
    study = real_study("scms") / "with_rules.yaml"
    assert not_printed(cli("run", study, "--no-track", "--rule-costs").stdout + backtest(study), 4, 5) == []
    lines = pd.DataFrame(cli_json("show")["allocation"]).groupby("item")["quantity"]
    several = pd.DataFrame(cli_json("check", "scms")["offers"]).groupby("item").size() > 1
    assert (lines.max() / lines.sum())[several].max() <= 0.7


@pytest.mark.slow
def test_adventureworks_in_whole_units():
    study = real_study("adventureworks")
    lines, vendors = (pd.read_csv(study / f"{name}.tsv", sep="\t") for name in ("purchase_lines", "product_vendors"))
    lines = lines[lines["Status"] == 4]
    sums = (
        lines.assign(paid=lines["ReceivedQty"] * lines["UnitPrice"]).groupby("Product")[["paid", "ReceivedQty"]].sum()
    )
    lines = lines.merge(vendors[vendors["ActiveFlag"] == 1], on=["Vendor", "Product"])
    result = evaluate(study)
    assert (
        result.allocation.groupby("item")["quantity"].sum().to_dict()
        == lines.groupby("Product")["ReceivedQty"].sum().to_dict()
    )
    assert (result.allocation["quantity"] % 1 == 0).all()
    assert result.current.spend == pytest.approx(lines["ReceivedQty"] @ lines["StandardPrice"], rel=1e-12)
    assert result.current.paid == pytest.approx(
        lines["ReceivedQty"] @ lines["Product"].map(sums["paid"] / sums["ReceivedQty"]), rel=1e-12
    )


@pytest.mark.slow
def test_all_of_adventureworks_from_a_drafted_study():
    cli_json("init", "draft", "--from", real_study("adventureworks") / "purchase_lines.tsv")
    study = Path("draft")
    edit(study / "study.yaml", "  answer:\n", "  answer: 5\n")  # the status codes are a question: all of them count
    sums, _ = summed(study, ["deliveries", "units_received", "units_rejected"])
    assert [math.fsum(column) for column in zip(*sums.values(), strict=True)] == [8_845, 2_327_299, 72_700]

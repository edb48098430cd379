"""Rates, formulas and price breaks together: against enumeration, and in every command that solves a study again."""

import itertools
import pickle
import random
import shutil
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import supplymix
from supplymix.flows import pipeline
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.solve.methods import METHOD_NAMES
from supplymix.tasks.verify.check import PlanCheckError
from support.studies import COST, award, cli, cli_json, column, edit, evaluate, query, write_study

RATES = {"USD": 0.8, "PLN": 0.25}
FORMULAS = {
    "unit_price": "unit_price * (1 - discount) / per",
    "transport_cost": "unit_price * insurance + 0.5",
    "landed": "unit_price * (1 + duty) + transport_cost",
    "headroom": "target - unit_price",
}


def random_offers(seed):
    rng = random.Random(seed)
    for name, currency in zip("ABC", ("EUR", "USD", "PLN"), strict=True):
        per = rng.choice([1, 10])
        price = round(rng.uniform(9, 12) * per / RATES.get(currency, 1), 2)
        starts = sorted(rng.sample(range(2, 9), 2))
        yield {
            "supplier": name,
            "currency": currency,
            "unit_price": price,
            "per": per,
            "discount": rng.choice([0, 0.1, 0.15]),
            "duty": rng.choice([0, 0.2, 0.4]),
            "insurance": rng.choice([0, 0.1]),
            "fixed_cost": rng.choice([0, 8]),
            "capacity": rng.randint(5, 9),
            "tiers": [(start, round(price * rng.uniform(0.6, 1.05), 2)) for start in starts],
        }


def totals_by_hand(offer, quantity, kind):
    """Return the spend, the landed cost and the headroom of one order, unit by unit."""
    rate, totals = RATES.get(offer["currency"], 1), {"spend": 0, "landed": 0, "headroom": 0}
    for unit in range(quantity):
        reached = quantity if kind == "all-units" else unit
        quoted = [offer["unit_price"], *(price for start, price in offer["tiers"] if reached >= start)][-1]
        price = quoted * rate * (1 - offer["discount"]) / offer["per"]
        transport = price * offer["insurance"] + 0.5
        totals["spend"] += price + transport + (offer["fixed_cost"] * rate if unit == 0 else 0)
        totals["landed"] += price * (1 + offer["duty"]) + transport
        totals["headroom"] += 20 - price
    return totals


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["all-units", "incremental"])
@pytest.mark.parametrize(("value", "goal"), [("landed", "min"), ("spend", "min"), ("headroom", "max")])
def test_the_award_is_the_best_of_all_plans(seed, kind, value, goal):
    offers = list(random_offers(seed))
    plans = {}
    for plan in itertools.product(*(range(offer["capacity"] + 1) for offer in offers)):
        if sum(plan) == 12:
            lines = [totals_by_hand(offer, quantity, kind) for offer, quantity in zip(offers, plan, strict=True)]
            plans[plan] = {name: sum(line[name] for line in lines) for name in lines[0]}
    columns = [name for name in offers[0] if name != "tiers"]
    result = evaluate(
        {"x": {"goal": goal, "value": value}},
        {"currency": "EUR", "exchange_rates": RATES, "formulas": FORMULAS, "price_breaks": kind},
        offers="\n".join(
            [f"item,{','.join(columns)}", *(f"Seal,{','.join(str(row[name]) for name in columns)}" for row in offers)]
        ),
        price_breaks="supplier,item,min_quantity,unit_price\n"
        + "\n".join(f"{row['supplier']},Seal,{start},{price}" for row in offers for start, price in row["tiers"]),
        demand="item,quantity,target\nSeal,12,20",
    )
    awarded = plans[tuple(award(result).get((name, "Seal"), 0) for name in "ABC")]
    best = (min if goal == "min" else max)(totals[value] for totals in plans.values())
    assert (column(result, "value")["x"], awarded[value], result.spend) == pytest.approx((best, best, awarded["spend"]))


LANDED = {"landed": {"goal": "min", "value": "landed"}}


def two_quotes(criteria=LANDED, **settings):
    """Aspen's 100 seals cost 9 each, and land at that. Beech's cost 10 USD × 0.8 × 0.9 = 7.20, and land at 7.92."""
    formulas = {
        "unit_price": "unit_price * (1 - discount)",
        "landed": "unit_price * (1 + duty)",
        "capacity": "pallets * 50",
    }
    return write_study(
        criteria,
        {"currency": "EUR", "exchange_rates": "rates.csv", "formulas": formulas} | settings,
        offers="supplier,item,unit_price,discount,pallets\nAspen,Seal,9,0,\nBeech,Seal,12,10%,4",
        suppliers="supplier,currency,duty\nAspen,EUR,0\nBeech,USD,0.1",
        price_breaks="supplier,item,min_quantity,unit_price\nBeech,Seal,50,10",
        demand="item,quantity\nSeal,100",
        rates="currency,rate\nUSD,0.8",
    )


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_every_method_sees_the_tier(method):
    criteria = {"landed": LANDED["landed"] | {"weight": 1}, "cost": COST | {"weight": 1}}
    result = supplymix.evaluate(two_quotes(criteria), method=method)
    assert column(result, "value") == pytest.approx({"landed": 792, "cost": 720})


def test_a_rule_on_a_formulas_total_follows_the_tier():
    criteria = {"cost": COST | {"goal": "max", "weight": 1}, "landed": LANDED["landed"] | {"weight": 0}}
    study = two_quotes(criteria, rules=[{"limit": "total", "of": "landed", "max": 819}])
    assert award(supplymix.evaluate(study)) == {("Aspen", "Seal"): 25, ("Beech", "Seal"): 75}  # 225 + 594


def test_scenarios_flow_through_the_formulas():
    beech = {"where": {"supplier": "Beech"}}
    scenarios = {
        "discount": {"scale": {"column": "discount", "by": 2}},
        "duty": {"scale": {"column": "duty", "by": 2}},
        "price": {"scale": {"column": "unit_price", "by": 1.1, "where": {"currency": "USD"}}},
        "landed": {"scale": {"column": "landed", "by": 0.5} | beech},
        "pallets": {"scale": {"column": "pallets", "by": 0.375}},
        "by a formula": {"exclude": {"capacity": 200}},
        "no limit": {"exclude": {"supplier": "Aspen"}, "scale": {"column": "quantity", "by": 3}},
        "negative": {"scale": {"column": "discount", "by": 11}},
    }
    *solved, short, negative = cli_json("scenarios", two_quotes(scenarios=scenarios), "--no-track")["scenarios"]
    assert [(row["spend"], round(row["criteria"][0]["value"], 9)) for row in solved] == [
        (640, 704),
        (720, 864),
        (792, 871.2),
        (720, 396),
        (765, 819),
        (900, 900),
    ]
    assert solved[2]["allocation"][0]["supplier_price"] == 9.9
    assert short["status"] == "infeasible"
    assert "'Beech' for 'Seal', the formula for unit_price gives -0.96, which is negative" in negative["reason"]


def test_scaling_a_suppliers_amount_keeps_its_currency():
    scenarios = {"up": {"scale": {"column": "transport_cost", "by": 2}}}
    study = write_study(
        {"cost": COST},
        {"currency": "EUR", "exchange_rates": RATES, "scenarios": scenarios},
        offers="supplier,item,unit_price,transport_cost,currency\nA,Seal,10,,USD\nA,Disc,10,1,USD",
        suppliers="supplier,transport_cost,currency\nA,4,PLN",
        demand="item,quantity\nSeal,10\nDisc,10",
    )
    assert cli_json("scenarios", study, "--no-track")["scenarios"][0]["spend"] == 160 + 20 + 16


def test_stress_and_score():
    study = two_quotes()
    (loss,) = cli_json("stress", study, "--no-track", "--draws", 2)["suppliers"]
    assert loss["extra_spend"] == 180
    Path("plan.csv").write_text("supplier,item,quantity\nAspen,Seal,60\nBeech,Seal,40")
    scored = cli_json("score", study, "plan.csv")
    assert scored["criteria"][0]["value"] == pytest.approx(540 + 40 * 9.504)
    assert [line["supplier_price"] for line in scored["allocation"]] == [9, 10.8]
    assert scored["better_plan"]["spend"] == 720


@pytest.mark.slow
def test_a_version_replays_and_is_reported_without_its_files():
    study = two_quotes()
    assert "9.00 USD" in cli("run", study, "--no-track").stdout
    shutil.rmtree(study)
    assert cli_json("replay", 1)["matches"]
    assert query("SELECT supplier_currency, supplier_price FROM allocation") == [("USD", 9)]

    (loser,) = cli_json("report", "--html", "a.html", "--excel", "a.xlsx", "--csv", "a.csv")["why_not"]
    assert 7.91 <= loser["wins_at"] <= 7.92 <= loser["loses_at"] <= 7.93
    assert Path("a.csv").read_text(encoding="utf-8").splitlines()[1] == "Beech,Seal,100,7.2,0,0,720,EUR,USD,9"
    page, book = Path("a.html").read_text(encoding="utf-8"), openpyxl.load_workbook("a.xlsx")
    assert "9.00 USD" in page
    assert "unit_price * (1 + duty)" in page
    assert list(book["Order lines"].values)[1][-2:] == ("USD", 9)
    assert ("USD", 0.8) in book["Rates used"].values

    query("UPDATE allocation SET supplier_price = 8")
    assert not cli_json("replay", 1, status=1)["matches"]


def test_the_stage_is_a_task_whose_result_can_go_to_another_machine():
    from supplymix.flows.orchestration.tasks import TASKS

    computed = TASKS[pipeline.compute_columns].fn(ingest(Source(two_quotes(), quiet_for=0), Path()))
    assert pickle.loads(pickle.dumps(computed)).computed.offers["landed"].tolist() == [9, 9.504]


def test_diff_shows_a_changed_rate_and_formula():
    study = two_quotes()
    cli("run", study, "--no-track")
    edit(study / "rates.csv", "0.8", "0.9")
    edit(study / "study.yaml", "* 50", "* 60")
    cli("run", study, "--no-track")
    diff = cli_json("diff", 1, 2)
    assert [(change["table"], change["column"], change["after"]) for change in diff["inputs"]] == [
        ("settings", "exchange_rates.USD", 0.9),
        ("settings", "formulas.capacity", "pallets * 60"),
        ("exchange_rates", "rate", 0.9),
    ]
    assert diff["after"]["spend"] == 810
    assert "exchange_rates.USD" in cli("diff", 1, 2).stdout


@pytest.mark.parametrize(
    "spoil",
    [
        lambda tables: replace(tables, offers=tables.offers.assign(landed=tables.offers["landed"] * 1.01)),
        lambda tables: replace(tables, slopes=tables.slopes.assign(landed=1.0)),
        lambda tables: replace(tables, breaks=tables.breaks.assign(unit_price=7.0)),
        lambda tables: replace(tables, quotes=tables.quotes.assign(rate=1.0)),
    ],
    ids=["formula", "slope", "break", "rate"],
)
def test_the_check_catches_a_mistake_in_the_stage(monkeypatch, spoil):
    compute = pipeline.compute_columns
    monkeypatch.setattr(
        pipeline, "compute_columns", lambda snapshot: replace(snapshot, computed=spoil(compute(snapshot).computed))
    )
    with pytest.raises(PlanCheckError):
        supplymix.evaluate(two_quotes())

"""Rules worked by hand: what they award, what they report, and why nothing fits."""

from dataclasses import replace
from pathlib import Path

import pytest

from supplymix import InfeasibleError, InputError, evaluate
from supplymix.flows import pipeline
from supplymix.schemas.handoffs import SolveBudget
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.solve.methods import METHOD_NAMES
from support.studies import CASE, COST, award, cli, cli_json, column, write_study

OFFERS = """\
supplier,item,unit_price,rejects,current_quantity
Acme,Disc,10,0.04,0
Birch,Disc,12,0.01,50
Cedar,Disc,15,0.02,50
Acme,Pad,5,0.03,10
Cedar,Pad,6,0.01,0
"""
TABLES = {
    "offers": OFFERS,
    "demand": "item,quantity,category\nDisc,1000,metal\nPad,200,friction",
    "suppliers": "supplier,country\nAcme,DE\nBirch,IN\nCedar,IN",
}
CRITERIA = {"cost": COST | {"weight": 1}, "rejects": {"goal": "min", "value": "rejects", "weight": 0}}
TWO = {"name": "two sources", "limit": "suppliers", "per": "item", "min": 2}
CAP = {"name": "cap", "limit": "share", "per": ["item", "supplier"], "max": 0.7}
LOCAL = {"name": "local content", "limit": "share", "where": {"country": ["IN"]}, "min": 0.3}
BUDGET = {"name": "budget", "limit": "spend", "max": 11_200}


def study(*rules, criteria=CRITERIA, settings=None, **tables):
    return write_study(criteria, {"rules": list(rules)} | (settings or {}), **(TABLES | tables))


def quantities(result):
    lines = award(result)
    return [lines.get(tuple(line.split(",")[:2]), 0) for line in OFFERS.splitlines()[1:]]


def no_plan(*rules, **tables):
    with pytest.raises(InfeasibleError) as raised:
        evaluate(study(*rules, **tables))
    return str(raised.value).splitlines()


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (CAP, [700, 300, 0, 140, 60]),
        (TWO, [950, 50, 0, 190, 10]),
        (TWO | {"at_least": 0.2, "where": {"category": "metal"}}, [800, 200, 0, 200, 0]),
        (LOCAL, [840, 160, 0, 0, 200]),
        (LOCAL | {"where": {"country": "in", "category": "metal"}}, [700, 300, 0, 200, 0]),
        ({"limit": "average", "of": "rejects", "per": "item", "max": 0.025}, [500, 500, 0, 150, 50]),
        ({"limit": "total", "of": "rejects", "max": 39}, [900, 100, 0, 0, 200]),
        ({"limit": "quantity", "where": {"supplier": ["Acme"]}, "max": 0}, [0, 1000, 0, 0, 200]),
        ({"limit": "change", "max": 0.25}, [300, 500, 200, 200, 0]),
        ({"limit": "spend", "per": "supplier", "max": 8000}, [800, 200, 0, 0, 200]),
    ],
    ids=str,
)
def test_the_cheapest_plan_under_a_rule(rule, expected):
    result = evaluate(study(rule))
    if rule["limit"] == "spend":  # 100 discs moved save as much as 200 pads: both cost 200
        assert result.spend == 11_600
    else:
        assert quantities(result) == expected
    assert result.rules["binds"].tolist() == [True]


def test_the_model_stays_an_lp_unless_it_must_count():
    def integers(*rules):
        problem, _ = pipeline.prepare(pipeline.Runner(), ingest(Source(study(*rules)), Path()), SolveBudget())
        return problem.program.integer.sum()

    assert integers(CAP, LOCAL, BUDGET | {"soft": True}, {"limit": "change", "max": 0.9}) == 0 < integers(TWO)


def test_the_rules_hold_in_the_pay_off():
    result = evaluate(study(CAP))
    assert (column(result, "lower")["cost"], column(result, "upper")["cost"]) == (10_600 + 1060, 14_100 + 1140)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_the_rules_hold_under_every_method(method):
    both = {name: criterion | {"weight": 1} for name, criterion in CRITERIA.items()}
    lines = quantities(evaluate(study(TWO | {"min": 3, "where": {"item": "Disc"}}, CAP, criteria=both), method=method))
    assert (min(lines[:3]) >= 50, max(lines[:3]) <= 700, max(lines[3:]) <= 140) == (True, True, True)


@pytest.mark.parametrize("kind", ["whole", "continuous"])
def test_demands_of_three_and_of_thirty_million(kind):
    offers = """
        supplier,item,unit_price,min_order,fixed_cost,capacity
        A,Screw,0.01,,,29999998
        B,Screw,0.02,,500,
        C,Screw,0.03,1000,,
        A,Press,90000,,,
        B,Press,90001,,,
        C,Press,90002,,,
    """
    rule = TWO | {"where": {"item": "Press"}, "at_least": 0.3}
    folder = write_study(
        {"cost": COST},
        {"rules": [rule], "quantities": kind},
        offers=offers,
        demand="item,quantity\nScrew,30000000\nPress,3",
    )
    second = 1 if kind == "whole" else 0.9
    # The last two screws cost 500 to start from B, but only 20 more as C's minimum order.
    expected = {("A", "Screw"): 29_999_000, ("C", "Screw"): 1000, ("A", "Press"): 3 - second, ("B", "Press"): second}
    assert award(evaluate(folder)) == expected


def test_soft_rules_bend_least_and_each_bend_is_listed():
    folder = study(CAP | {"max": 0.4, "soft": True})
    shown = cli_json("run", folder, "--no-track")
    assert shown["spend"] == 400 * 10 + 400 * 12 + 200 * 15 + 120 * 5 + 80 * 6
    bent = [group for group in shown["rules"][0]["groups"] if group["bent"]]
    assert bent == [{"group": "Pad, Acme", "end": "max", "bound": 0.4, "value": 0.6, "bent": True}]
    assert "The soft rule 'cap' bends: 60% for Pad, Acme against a max of 40%." in shown["warnings"]
    assert cli_json("show")["rules"] == shown["rules"]


def test_a_soft_limit_of_zero_is_relative_to_the_most_there_could_be():
    """A unit from Acme costs 1/1,200 of the embargo, but spares 1/100 of the other rule."""
    embargo = {"limit": "quantity", "where": {"supplier": "Acme"}, "max": 0, "soft": True}
    others = {"limit": "quantity", "where": {"supplier": "Cedar"}, "max": 100, "soft": True}
    assert quantities(evaluate(study(embargo, others))) == [0, 1000, 0, 100, 100]


@pytest.mark.slow
def test_what_each_rule_costs():
    folder = study(CAP, TWO, LOCAL | {"min": 0.1})
    assert cli_json("run", folder, "--no-track")["rules"][0]["spend_without"] is None
    shown = cli_json("run", folder, "--no-track", "--rule-costs")
    # Without the cap: 120 local units, of which the second sources' 50 discs, and 70 pads at 1 more each.
    assert [rule["spend_without"] for rule in shown["rules"]] == [11_170, 11_660, 11_660]
    assert (shown["version"], [rule["binds"] for rule in shown["rules"]]) == (2, [True, True, False])
    assert cli_json("run", folder, "--no-track", "--rule-costs")["reused"]
    assert cli_json("replay", 2)["matches"]
    assert "+490.00" in cli("show").stdout


def test_too_few_sources():
    lines = no_plan(CAP | {"max": 1}, TWO, offers=OFFERS.replace("Cedar,Pad,6,0.01,0\n", ""))
    assert lines[:2] == ["No plan meets 'two sources'.", "'two sources' cannot hold for Pad: only Acme offers it."]


def test_a_conflict_of_two_among_three_with_the_least_change_to_each():
    assert no_plan(TWO | {"at_least": 0.01}, LOCAL, BUDGET | {"max": 11_400})[:4] == [
        "No plan meets 'local content' and 'budget' together.",
        "To keep 'budget', lower 'local content' from 30% to 25% (min: 0.25).",
        "With all the other rules as well, it needs a min of 0.2491.",
        "To keep 'local content', raise 'budget' from 11,400 to 11,520 (max: 11520).",
    ]


def test_groups_that_fail_only_together_are_not_blamed_one_by_one():
    lines = no_plan(CAP | {"max": 0.5, "where": {"item": "Pad"}}, demand="item,quantity\nDisc,10\nPad,101")
    assert lines[1].startswith("'cap' cannot hold in all of its groups at once.")


def test_a_rule_that_keeps_a_floor_out_of_reach():
    """The grade 0.5 is 36 rejects, for which 200 pads at 1 more and 200 discs at 2 more must move."""
    rejects = CRITERIA["rejects"] | {"weight": 1, "lower": 26, "upper": 46, "min_satisfaction": 0.5}
    lines = no_plan(BUDGET, criteria=CRITERIA | {"rejects": rejects})
    assert lines[-1] == (
        "To reach min_satisfaction with the same Worst and Best, raise 'budget' from 11,200 to 11,600 (max: 11600)."
    )


def test_total_capacities_that_fall_short():
    lines = no_plan(suppliers="supplier,total_capacity\nAcme,100\nBirch,2000\nCedar,60")
    assert lines[1].startswith("The suppliers' total_capacity is 40 too low.")


def test_when_only_whole_units_stand_in_the_way():
    assert "Only whole units stand in the way" in no_plan(CAP, demand="item,quantity\nDisc,1\nPad,10")[-2]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (
            LOCAL | {"where": {"contry": "IN"}},
            "names the column 'contry', which offers, suppliers and demand do not have. Did you mean 'country'?",
        ),
        (CAP | {"per": "plant"}, "rules.per: 'cap' names the column 'plant'"),
        ({"limit": "total", "of": "reject", "max": 1}, "'rule 1' names the criterion 'reject'"),
        (LOCAL | {"where": {"country": "FR"}}, "matches no offer: none has 'FR' as its country"),
        (LOCAL | {"where": {"supplier": "Birch", "item": "Pad"}}, "matches no offer: none meets the conditions"),
        (CAP | {"min": 0.8}, "found min 0.8 above max 0.7"),
        (CAP | {"max": 70}, "Write 0.7 for 70%"),
        (CAP | {"max": "70%"}, "Write 0.7 for 70%"),
        ({"limit": "share"}, "the rule limits nothing"),
        ({"limit": "average", "max": 1}, "the average of what?"),
        ({"limit": "shares", "max": 1}, "found 'shares'. Did you mean 'share'? Write one of quantity, share"),
        (CAP | {"wher": {}}, "Did you mean 'where'?"),
    ],
)
def test_a_rule_that_is_wrong(rule, words):
    error = cli_json("check", study(rule), status=2)["error"]
    assert error.startswith("study.yaml, line ")
    assert words in error


def test_a_rule_needs_the_data_that_it_limits():
    with pytest.raises(InputError, match="none of its items has a current_quantity"):
        evaluate(study({"limit": "change", "max": 0.1}, offers=OFFERS.replace("current_quantity", "x")))
    warnings = evaluate(study({"limit": "quantity", "where": {"supplier": ["Cedar", "Acem"]}, "max": 0})).warnings
    assert warnings == [
        "'rule 1': no offer has 'Acem' as its supplier, so that value has no effect. Did you mean 'Acme'?"
    ]


@pytest.mark.parametrize(
    "rule",
    [
        CAP,
        TWO,
        LOCAL,
        {"limit": "average", "of": "rejects", "max": 0.03},
        {"limit": "change", "max": 0.1},
        BUDGET | {"min": 11_100},
    ],
    ids=str,
)
def test_a_plan_that_breaks_a_rule_is_never_stored(rule, monkeypatch):
    build = pipeline.build_problem
    monkeypatch.setattr(
        pipeline, "build_problem", lambda given, *rest: build(given.model_copy(update={"rules": ()}), *rest)
    )
    assert "failed its independent check" in cli_json("run", study(rule), "--no-track", status=1)["error"]
    assert not Path("supplymix.duckdb").exists()


def test_a_spend_that_ignores_the_breaks_is_never_stored(monkeypatch):
    derive = pipeline.derive_measures
    monkeypatch.setattr(
        pipeline, "derive_measures", lambda snapshot: replace(market := derive(snapshot), breaks=market.breaks[:0])
    )
    folder = study(price_breaks="supplier,item,min_quantity,unit_price\nAcme,Disc,500,9")
    assert "is not what the prices give: 10000" in cli_json("run", folder, "--no-track", status=1)["error"]


def test_score_lists_the_rules_and_terms_that_a_plan_breaks():
    offers = (
        "supplier,item,unit_price,min_order,pack_size\nAcme,Disc,1,,7\nBirch,Disc,2,20,\nAcme,Pad,1,,\nCedar,Pad,1,,"
    )
    folder = study(TWO, criteria={"cost": COST}, offers=offers, suppliers="supplier,total_capacity\nAcme,1000")
    Path("plan.csv").write_text("supplier,item,quantity\nAcme,Disc,999\nBirch,Disc,1\nAcme,Pad,100\nCedar,Pad,100")
    broken = cli_json("score", folder, "plan.csv")["violations"]
    assert [violation["kind"] for violation in broken] == ["pack_size", "min_order", "total_capacity", "rule"]
    assert broken[-1]["message"] == "'two sources' is 1 for Disc, below its min of 2."


@pytest.mark.slow
def test_the_papers_case_with_equation_3(case):
    suppliers = (CASE / "suppliers.csv").read_text().splitlines()
    (case / "suppliers.csv").write_text(
        "\n".join(f"{row},{12000 if n else 'total_capacity'}" for n, row in enumerate(suppliers))
    )
    assert evaluate(case).allocation.groupby("supplier")["quantity"].sum().max() == 12_000

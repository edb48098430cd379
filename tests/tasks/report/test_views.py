"""What the terminal says of rules and aspirations, and how a view is escaped as Markdown."""

import pytest

from supplymix import evaluate
from supplymix.tasks.report.view import Table, View, to_markdown
from support.studies import COST, cli, write_study

OFFERS = "supplier,item,unit_price,country\nA,Disc,10,DE\nB,Disc,12,SE"


def store_version(*rules):
    study = write_study({"cost": COST}, {"rules": list(rules)}, offers=OFFERS, demand="item,quantity\nDisc,100")
    evaluate(study, store="supplymix.duckdb")


def printed(*command):
    return [" ".join(line.split()) for line in cli(*command).stdout.splitlines()]


@pytest.mark.slow
def test_diff_puts_an_added_or_removed_rule_into_words():
    store_version({"name": "v1.cap", "limit": "share", "per": ["supplier", "item"], "max": 0.7})
    store_version({"name": "abroad", "limit": "spend", "where": {"country": ["SE", "DE"]}, "min": 120, "soft": True})
    assert {
        "settings rule 'v1.cap' removed share per supplier and item: max 70%",
        "settings rule 'abroad' added spend where country is SE or DE: min 120 (soft)",
    } <= set(printed("diff", 1, 2))


def test_show_says_which_groups_are_at_or_past_a_limit():
    """A may have 70 of the 100, so B gets 30, which at 12 is 360 of spend."""
    store_version(
        {"name": "cap", "limit": "quantity", "where": {"supplier": ["A"]}, "per": "supplier", "max": 70},
        {"name": "small", "limit": "spend", "where": {"supplier": ["B"]}, "per": "supplier", "max": 100, "soft": True},
    )
    expected = {"cap max 70 70 at the limit for A", "small max 100 360 past the limit for B", "small B max 100 360"}
    assert expected <= set(printed("show"))


def test_aspirations_are_explained_with_what_they_cost():
    """Only the even split gives both criteria a grade of 0.5. By the weights alone, A would get everything."""
    criteria = {"cost": COST | {"weight": 9}, "speed": {"goal": "min", "value": "days", "weight": 1}}
    offers = "supplier,item,unit_price,days\nA,Disc,10,9\nB,Disc,12,1"
    evaluate(write_study(criteria, offers=offers, demand="item,quantity\nDisc,100"), store="supplymix.duckdb")
    assert printed("show")[-1] == (
        "The plan first tries to lift cost and speed to a grade of 0.5 (their aspiration), "
        "and only then follows the weights. "
        "With aspiration: 0 on every criterion, the plan would spend 1,000.00 (-100.00) and score 0.900."
    )


def test_names_stay_text_in_markdown():
    table = Table("Award", ["Supplier", "unit_price"], [["[a](b) <i>|\n", "1.00"]], range(1, 2))
    assert to_markdown(View("*x*", tables=[table])).splitlines() == [
        r"## \*x\*",
        "",
        "| Supplier | unit_price |",
        "| :--- | ---: |",
        r"| \[a\](b) &lt;i&gt;\|\\n | 1.00 |",
    ]

"""A new kind of limit, a new cost and a new method are each one class, plus the check's own copy."""

import re

import numpy as np
import pytest
import yaml

from supplymix import InfeasibleError, evaluate
from supplymix.tasks.model import costs, limits
from supplymix.tasks.solve import methods
from supplymix.tasks.verify import lines as checked_lines
from supplymix.tasks.verify import rules as checked_rules
from supplymix.tasks.verify.check import PlanCheckError
from support.studies import COST, ROOT, award, cli, cli_json, doc_code, write_study

PAGE = "docs/developing.md"
TABLES = {
    "offers": "supplier,item,unit_price\nA,X,10\nA,Y,10\nA,Z,10\nB,X,11\nB,Y,12\nB,Z,13",
    "demand": "item,quantity\nX,100\nY,100\nZ,100",
}


@pytest.fixture
def rule(monkeypatch):
    """The rule of the page's example, with the page's code added to the model and to the check."""
    for code, module, registry, pick in zip(
        doc_code(PAGE),
        (limits, checked_rules),
        (limits.LIMIT_KINDS, checked_rules.LIMIT_VALUES),
        (lambda names: names["OrderLines"](), lambda names: names["_order_lines"]),
        strict=True,
    ):
        exec(code, names := dict(vars(module)))
        monkeypatch.setitem(registry, "order_lines", pick(names))
    return yaml.safe_load(doc_code(PAGE, "yaml")[0])["rules"][0]


@pytest.mark.slow
def test_the_new_limit_is_held_reported_and_replayed(rule):
    ran = cli_json("run", write_study({"cost": COST}, {"rules": [rule]}, **TABLES), "--no-track", "--rule-costs")
    assert (ran["spend"], ran["rules"][0]["binds"], ran["rules"][0]["spend_without"]) == (3100, True, 3000)
    assert "two lines each" in cli("show").stdout
    assert cli_json("replay", 1)["matches"]


def test_the_new_limit_can_conflict_and_be_soft(rule):
    """Two suppliers with one line each cannot cover three items."""
    with pytest.raises(InfeasibleError, match=r"from 1 to 2 \(max: 2\)"):
        evaluate(write_study({"cost": COST}, {"rules": [rule | {"max": 1}]}, **TABLES))
    result = evaluate(write_study({"cost": COST}, {"rules": [rule | {"max": 1, "soft": True}]}, **TABLES))
    assert (result.spend, result.rule_groups["group"][result.rule_groups["bent"]].tolist()) == (3100, ["A"])


class HandlingFee(costs.CostComponent):
    """150 for each order line with A."""

    def fees(self):
        return np.where(self.market.offers["supplier"] == "A", 150.0, 0.0)

    def applies(self):
        return True

    def formulate(self, builder):
        fees = self.fees()
        return lambda offers, weights: sum(weights[n] * fees[n] * builder.ordered(n) for n in offers.tolist())

    def line_costs(self, quantities):
        return self.fees() * (quantities > 0)


@pytest.mark.slow
def test_a_new_cost_needs_the_checks_copy_and_then_reaches_the_award_and_its_lines(monkeypatch):
    """A saves 100 on X, which the fee outweighs, and 200 and 300 on the others."""
    study = write_study({"cost": COST}, **TABLES)
    monkeypatch.setattr(costs, "COST_COMPONENTS", (*costs.COST_COMPONENTS, HandlingFee))
    with pytest.raises(PlanCheckError, match="not what the prices give"):
        evaluate(study)

    fee = property(lambda line: 150 if line.quantity and line.supplier == "A" else 0)
    monkeypatch.setattr(checked_lines.Line, "lump_sum", fee)
    result = evaluate(study, store="supplymix.duckdb")
    assert (award(result), result.spend) == ({("B", "X"): 100, ("A", "Y"): 100, ("A", "Z"): 100}, 3400)
    cli_json("report", "--csv", "lines.csv")
    assert np.genfromtxt("lines.csv", delimiter=",", names=True)["fixed_cost"].tolist() == [150, 150, 0]


class LightestFirst(methods.LinearMethod):
    """Maximise the level of the criterion of least weight."""

    name, summary = "lightest-first", "Made up for this test."

    def formulate(self, model):
        return [model.levels[int(np.argmin([goal.weight for goal in model.goals]))]]

    def objective(self, levels, goals):
        return levels[int(np.argmin([goal.weight for goal in goals]))]


def test_a_new_method(monkeypatch):
    monkeypatch.setitem(methods.METHODS, LightestFirst.name, LightestFirst)
    criteria = {"cost": COST | {"weight": 9}, "co2": {"goal": "min", "value": "co2", "weight": 1}}
    offers = "supplier,item,unit_price,co2\nA,X,10,3\nB,X,12,1"
    result = evaluate(write_study(criteria, {"method": "lightest-first"}, offers=offers, demand="item,quantity\nX,100"))
    assert (award(result), result.method, result.objective) == ({("B", "X"): 100}, "lightest-first", 3)


def test_the_check_has_its_own_copy_of_every_kind_of_limit():
    assert checked_rules.LIMIT_VALUES.keys() == limits.LIMIT_KINDS.keys()


def test_the_page_on_the_model_names_every_constraint():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tasks" / "model").glob("*.py"))
    names = {*re.findall(r'\.add_constraint\(\s*"(\w+)"', source), "rule_min", "rule_max"}
    page = (ROOT / "docs" / "research" / "model.md").read_text(encoding="utf-8")
    assert len(names) > 15
    assert {name for name in names if f"`{name}`" not in page} == set()

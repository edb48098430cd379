"""Settings that can be judged only against the tables, or against the bounds that a solve finds."""

import pytest
import yaml

import supplymix
from supplymix.schemas.errors import InputError
from support.studies import COST, cli_json, frame, write_study

OFFERS = "supplier,item,unit_price,days,country\nAspen,Disc,10,9,DE\nBeech,Disc,12,3,PL\n"
DEMAND = "item,quantity\nDisc,100\n"
# The cost lies between 100 × 10 and 100 × 12.
CRITERIA = """\
criteria:
  lead: {goal: min, value: days, weight: 1}
  cost:
    goal: min
    value: spend
    %s
    weight: 1
"""


def warnings_with(**settings):
    return cli_json("run", "--no-track", write_study({"cost": COST}, settings, offers=OFFERS, demand=DEMAND))[
        "warnings"
    ]


@pytest.mark.parametrize("name", ["base", "Base", "BASE"])
def test_a_scenario_called_base_gets_a_warning_and_the_study_still_runs(name):
    (warning,) = warnings_with(scenarios={name: {"exclude": {"supplier": ["Aspen"]}}})
    assert warning.startswith(f"A scenario is called '{name}', but 'supplymix scenarios' lists the unchanged study")


def test_a_scenario_with_base_in_its_name_gets_none():
    assert warnings_with(scenarios={"base without Aspen": {"exclude": {"supplier": ["Aspen"]}}}) == []


def test_a_misspelt_value_beside_a_good_one_gets_a_warning():
    rule = {"name": "cap", "limit": "quantity", "where": {"supplier": ["Aspen", "Beach"]}, "max": 100}
    assert warnings_with(rules=[rule]) == [
        "'cap': no offer has 'Beach' as its supplier, so that value has no effect. Did you mean 'Beech'?"
    ]


@pytest.mark.parametrize("file", ["study.yaml", "tender.yml"])
@pytest.mark.parametrize(("key", "value"), [("lower", 1300), ("upper", 900), ("target", 1500)])
def test_a_fault_that_needs_the_bounds_names_its_file_and_line(file, key, value):
    folder = write_study({}, offers=OFFERS, demand=DEMAND)
    (folder / file).write_text(CRITERIA % f"{key}: {value}")
    error = cli_json("run", "--no-track", folder / file, status=2)["error"]
    assert error.startswith(f"{file}, line 6, criteria.cost.{key}: found")


def test_such_a_fault_in_settings_from_python_names_no_file():
    with pytest.raises(InputError) as raised:
        supplymix.evaluate(yaml.safe_load(CRITERIA % "target: 1500"), offers=frame(OFFERS), demand=frame(DEMAND))
    (fault,) = raised.value.faults
    assert (fault.file, fault.row, fault.column) == ("settings", None, "criteria.cost.target")

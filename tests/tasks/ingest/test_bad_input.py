"""Bad input gets exit 2 and every fault, by file, row and column. Nothing is stored."""

from pathlib import Path

import pytest

from support.studies import COST, ROOT, cli, cli_json, edit, write_study


def faults(study):
    found = cli_json("run", study, "--no-track", status=2)["faults"]
    assert not Path("supplymix.duckdb").exists()
    return found


def places(found):
    return [(fault["file"], fault["row"], fault["column"]) for fault in found]


def line_of(case, text):
    return next(
        n for n, line in enumerate((case / "study.yaml").read_text().splitlines(), 1) if text.splitlines()[-1] in line
    )


CELLS = [
    ("offers.csv", "113,17", "-113,17", 2, "unit_price", "-113, which is negative"),
    ("offers.csv", "171,23", "NaN,23", 3, "unit_price", "'NaN', which is not a finite number"),
    ("offers.csv", "146,25,7000", "146,25,inf", 8, "capacity", "'inf', which is not a finite number"),
    ("offers.csv", "218,21,4500", "218,21,1e999", 13, "capacity", "1e999, which is beyond"),
    ("offers.csv", "145,22", "145,n/a", 4, "transport_cost", "'n/a', which is not a number"),
    ("offers.csv", "10905,500,135", "10905,500,13500", 6, "units_rejected", "13500, more than the 10905"),
    ("offers.csv", "20916,700", "20916,70000", 7, "units_late", "70000, more than the 20916"),
    ("offers.csv", "20000,L,M", "20000,L,Mediun", 10, "recycling", "unknown term 'Mediun'"),
    ("offers.csv", "Supplier 4,Item 4", "Supplier 4,Item 3", 17, "item", "row 16 already has supplier 'Supplier 4'"),
    ("offers.csv", "Supplier 3,Item 2", ",Item 2", 11, "supplier", "empty"),
    ("offers.csv", "345,16000", "345,0", 12, "yearly_output", "'CUR' cannot be computed for the offer of 'Supplier 3'"),
    ("offers.csv", "14000,L,L", "14000,,L", 14, "demand_flexibility", "'missing: worst'"),
    ("demand.csv", "Item 2,10000", "Item 2,-1", 3, "quantity", "negative"),
    ("demand.csv", "Item 3,10000", "Item 3,", 4, "quantity", "empty"),
    ("demand.csv", "Item 4,10000", "Item 4,10000\nItem 1,5", 6, "item", "duplicate: row 2"),
    ("suppliers.csv", "Supplier 2,VH", "Supplier 2,XH", 3, "waste_reduction", "Use one of VL, L, M, MH, H and VH"),
    ("suppliers.csv", "VH,M,H,M,M", "VH,M,,M,M", 5, "technology", "'TECH' cannot be computed"),
    ("priorities.csv", "PC,VH", "PC,VHH", 4, "Expert 1", "Did you mean 'VH'?"),
    ("priorities.csv", "CR,H,MH,M,H,M", "CR,,,,,", 14, "criterion", "no expert rates 'CR'"),
]


@pytest.mark.parametrize(("file", "old", "new", "row", "column", "words"), CELLS, ids=[case[5] for case in CELLS])
def test_a_bad_cell_is_one_fault(case, file, old, new, row, column, words):
    edit(case / file, old, new)
    found = faults(case)
    assert places(found) == [(file, row, column)]
    assert words in found[0]["message"]


def test_every_fault_is_listed_at_once(case):
    for file, old, new, *_ in CELLS:
        edit(case / file, old, new)
    edit(case / "study.yaml", "method:", "metod:")
    expected = [(file, row, column) for file, _, _, row, column, _ in CELLS]
    assert sorted(places(faults(case))) == sorted([*expected, ("study.yaml", line_of(case, "metod"), "metod")])
    printed = cli("run", case, "--no-track")
    assert printed.stdout == ""
    assert all(f"{file}, row {row}, column {column}:" in printed.stderr for file, row, column in expected)


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("method:", "methd:", "methd", "Did you mean 'method'?"),
        ("criteria:", "critera:", "critera", "Did you mean 'criteria'?"),
        ("goal: min, share: unit", "gaol: min, share: unit", "criteria.PC.gaol", "Did you mean 'goal'?"),
        ("lower: 20000", "min_satisfation: 0.5", "criteria.GRP.min_satisfation", "'min_satisfaction'?"),
        ("rating: recycling", "rating: recyclng", "criteria.REC.rating", "Did you mean 'recycling'?"),
        ("goal: min, share: unit", "goal: least, share: unit", "criteria.PC.goal", "'min' or 'max'"),
        ("lower: 20000", "lower: .nan", "criteria.GRP.lower", "number"),
        ("lower: 20000", "lower: 20,000", "criteria.GRP.000", "A comma ends a value"),
        ("lower: 20000", "aspiration: 50", "criteria.GRP.aspiration", "at most 1"),
        ("lower: 20000", "lower: 2, upper: 1", "criteria.GRP", "Put lower below upper"),
        ("lower: 20000", "missing: zero", "criteria.GRP.missing", "worst, mean or a number"),
        ("lower: 20000", "value: unit_price", "criteria.GRP", "exactly one of"),
        ("[units_late, units_received]", "[units_late]", "criteria.UDLP.ratio", "two columns"),
        ("method: hyperbolic", "method: simplex", "method.name", "Use one of hyperbolic,"),
        ("method: hyperbolic", "method: maxmin", "method.name", "Did you mean 'max-min'?"),
        ("method: hyperbolic", "method: {name: fuzzy-and, gamma: 1.5}", "method.gamma", "at most 1"),
        ("method: hyperbolic", "method: {name: fuzzy-and, gamma: -0.1}", "method.gamma", "0 or more"),
        ("method: hyperbolic", "method: {name: max-min, gamma: 0.5}", "method", "an option of fuzzy-and"),
        ("method: hyperbolic", "scenario: {up: {}}", "scenario", "Did you mean 'scenarios'?"),
        ("method: hyperbolic", "name: again", None, "already on line"),
        ("method: hyperbolic", "rules: []\nrules: [ ]", None, "Move these entries under the first one"),
        ("method: hyperbolic", "method: a: b", None, "not valid YAML"),
    ],
)
def test_a_bad_setting_is_one_fault(case, old, new, key, words):
    edit(case / "study.yaml", old, new)
    found = faults(case)
    assert places(found) == [("study.yaml", line_of(case, new), key)]
    assert words in found[0]["message"]


@pytest.mark.parametrize("file", ["offers.csv", "demand.csv", "priorities.csv", "study.yaml"])
def test_a_missing_file(case, file):
    (case / file).unlink()
    (found,) = faults(case)
    assert found["file"].endswith(file)
    assert "missing" in found["message"]


def test_a_missing_column_does_not_hide_the_tables_other_faults(case):
    edit(case / "offers.csv", "supplier,", "suplier,")
    edit(case / "offers.csv", "113,17", "-113,17")
    edit(case / "demand.csv", "quantity", "qty")
    found = faults(case)
    assert places(found) == [
        ("offers.csv", 1, "supplier"),
        ("offers.csv", 2, "unit_price"),
        ("demand.csv", 1, "quantity"),
    ]
    assert "Rename 'suplier'" in found[0]["message"]


def test_a_supplier_with_no_ratings_is_never_read_as_0(case):
    edit(case / "suppliers.csv", "Supplier 4", "Suplier 4")
    found = faults(case)
    assert places(found) == [("offers.csv", row, "supplier") for row in range(14, 18)]
    assert "Did you mean 'Suplier 4'?" in found[0]["message"]


@pytest.mark.parametrize(
    ("cost", "other", "words"),
    [
        ({"weight": 1}, {}, "Give every criterion a weight, or none"),
        ({"weight": 0}, {"weight": 0}, "every weight is 0"),
        ({"weight": 1}, {"weight": 0, "min_satisfaction": 0.2}, "weight 0 has no grade"),
        ({"weight": -1}, {"weight": 1}, "0 or more"),
    ],
)
def test_weights_that_make_no_sense(cost, other, words):
    study = write_study(
        {"cost": COST | cost, "other": COST | other},
        offers="supplier,item,unit_price\nA,Disc,1",
        demand="item,quantity\nDisc,1",
    )
    (found,) = faults(study)
    assert words in found["message"]


def test_a_yaml_file_that_explodes_is_refused(case):
    levels = ["a0: &a0 [x, x]"] + [f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}, *a{n - 1}]" for n in range(1, 25)]
    (case / "study.yaml").write_text("\n".join(levels))
    assert "aliases" in faults(case)[0]["message"]


def test_a_column_wrong_throughout_is_shortened_on_the_screen_only():
    rows = "".join(f"\nS{n},Disc,ask" for n in range(200))
    study = write_study({"cost": COST}, offers=f"supplier,item,unit_price{rows}", demand="item,quantity\nDisc,-1")
    assert len(faults(study)) == 201
    printed = cli("check", study).stderr
    assert len(printed.splitlines()) < 60
    assert "demand.csv, row 2" in printed


@pytest.mark.parametrize("study", ["nowhere", ROOT / "README.md"])
def test_a_path_that_is_no_study(study):
    assert faults(study)[0]["file"] == str(study)


def test_an_unknown_method(case):
    assert (
        "Did you mean 'hyperbolic'?" in cli_json("run", case, "--no-track", "--method", "hyperbolc", status=2)["error"]
    )


@pytest.mark.parametrize("command", ["run", "check"])
def test_demand_above_capacity_is_exit_3_with_the_item_and_both_amounts(command):
    study = write_study(
        {"cost": COST},
        offers="supplier,item,unit_price,capacity\nA,Disc,1,700\nB,Disc,2,500\nA,Pad,1,5",
        demand="item,quantity\nDisc,1500\nPad,5\nHose,3",
    )
    done = cli(command, study, "--no-track")
    assert done.exit_code == 3
    assert "'Disc': the demand is 1,500, but its offers' total capacity is 1,200" in done.stderr
    assert "'Hose': the demand is 3, but nobody offers it" in done.stderr
    assert "Pad" not in done.stderr
    assert not Path("supplymix.duckdb").exists()

"""Bid sheets: what a supplier sees, what it must not, and that the workbooks read back."""

from pathlib import Path
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest
import yaml

from supplymix import evaluate
from supplymix.tasks.report import bid_folder, files
from supplymix.tasks.report.bid_folder import file_names
from support.studies import CASE, COST, STARTER, award, cli, cli_json, copy_study, write_study
from support.written_workbooks import saved_by_libreoffice, texts_in

OFFERS = """
    supplier,item,unit_price,capacity,currency,note
    Aspen,Disc,10.25,60,EUR,dearer than Beech
    Beech,Disc,12.75,,EUR,
    Beech,Pad,3.125,,EUR,
    Beech,Old,9,,EUR,
"""
DEMAND = "item,quantity\nDisc,100\nPad,50"
BREAKS = "supplier,item,min_quantity,unit_price\nBeech,Disc,40,11.5\nBeech,Old,5,8"
DELIVERIES = """
    supplier,item,quantity,rejected,unit_price,delivery_date
    Aspen,Disc,30,3,10,2024-01-05
    Beech,Disc,70,0,12,2024-02-05
    Beech,Pad,50,1,3,2024-02-05
"""


def send(study):
    """Run the study and write its bid sheets. Return the result, and the report's JSON."""
    return evaluate(study, store="supplymix.duckdb"), cli_json("report", "--bid-sheets", "bids")


def read_back(study, done, **options):
    """Run the study on its bid sheets, by the printed settings with these options added."""
    printed = yaml.safe_load(done["bid_sheets"]["settings"])
    offers = printed.pop("tables")["offers"] | options
    settings = yaml.safe_load((study / "study.yaml").read_text()) | printed
    settings["tables"] = settings.get("tables", {}) | {"offers": offers}
    (study / "study.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    (study / "offers.csv").unlink(missing_ok=True)
    return evaluate(study)


def rows(supplier, sheet="offers"):
    return list(openpyxl.load_workbook(f"bids/{supplier}.xlsx")[sheet].values)


def type_in(supplier, cell, value):
    book = openpyxl.load_workbook(f"bids/{supplier}.xlsx")
    book["offers"][cell] = value
    book.save(f"bids/{supplier}.xlsx")


@pytest.fixture
def study():
    return write_study({"cost": COST}, offers=OFFERS, demand=DEMAND, price_breaks=BREAKS)


def test_a_supplier_sees_the_demand_and_only_its_own_figures(study):
    _, done = send(study)
    assert done["files"] == {}
    assert rows("Aspen") == [
        ("item", "supplier", "quantity_needed", "unit_price", "capacity", "currency"),
        ("Disc", "Aspen", 100, 10.25, 60, "EUR"),
        ("Pad", "Aspen", 50, None, None, "EUR"),
    ]
    assert rows("Beech", "Breaks, for information")[1:] == [("Disc", 40, 11.5), ("Old", 5, 8)]
    with ZipFile("bids/Aspen.xlsx") as archive:
        everything = b"".join(map(archive.read, archive.namelist())).decode()
    assert not [secret for secret in ("Beech", "12.75", "3.125", "11.5", ">Old<") if secret in everything]
    assert done["warnings"] == ["No criterion, formula or rule reads 'note', so the bid sheets do not carry that."]

    sheet = openpyxl.load_workbook("bids/Aspen.xlsx")["offers"]
    assert sheet.freeze_panes == "B2"
    assert [str(check.sqref) for check in sheet.data_validations.dataValidation] == ["D2:D3", "E2:E3"]
    assert sheet["D3"].fill.fgColor == sheet["D2"].fill.fgColor != sheet["C2"].fill.fgColor


@pytest.mark.parametrize("options", [{}, {"supplier_from": "file"}, {"supplier_from": {"cell": "B2"}}])
def test_the_sheets_read_back_and_a_new_price_counts(study, options):
    """60 × 10.25 + 40 × 11.5 + 50 × 3.125. Aspen's bid of 3 for the pads then saves 50 × 0.125."""
    _, done = send(study)
    back = read_back(study, done, **options)
    assert (award(back), back.spend) == ({("Aspen", "Disc"): 60, ("Beech", "Disc"): 40, ("Beech", "Pad"): 50}, 1231.25)
    type_in("Aspen", "D3", 3)
    back = evaluate(study)
    assert (award(back)["Aspen", "Pad"], back.spend) == (50, 1225)


def test_breaks_that_were_rows_of_the_offers_travel_in_the_sheets():
    """Aspen sells nothing below 20, and 100 at 8. Then it lowers that to 7."""
    offers = "supplier,item,from,unit_price\nAspen,Disc,20,10\nAspen,Disc,50,9.5\nAspen,Disc,100,8\nBeech,Disc,1,9"
    settings = {"tables": {"offers": {"tiers": "from"}}}
    study = write_study({"cost": COST}, settings, offers=offers + "\nBeech,Pad,1,3", demand=DEMAND)
    _, done = send(study)
    assert rows("Aspen") == [
        ("item", "supplier", "quantity_needed", "min_quantity", "unit_price", "min_order"),
        ("Disc", "Aspen", 100, 0, 10, 20),
        ("Disc", "Aspen", 100, 50, 9.5, None),
        ("Disc", "Aspen", 100, 100, 8, None),
        ("Pad", "Aspen", 50, None, None, None),
    ]
    assert read_back(study, done).spend == 100 * 8 + 50 * 3
    type_in("Aspen", "E4", 7)
    assert evaluate(study).spend == 100 * 7 + 50 * 3


RATES = {"currency": "EUR", "exchange_rates": {"USD": 0.5, "GBP": 2}}


def test_each_supplier_sees_its_own_currency_wherever_that_was_stated():
    """100 discs at the break's $16, with €1 for transport, and 50 pads at £3: 100 × (8 + 1) + 50 × 6."""
    study = write_study(
        {"cost": COST},
        RATES,
        offers="supplier,item,unit_price,transport_cost\nAspen,Disc,$20,€1\nBeech,Disc,6,0\nBeech,Pad,,0",
        suppliers="supplier,currency,unit_price\nBeech,GBP,3",
        price_breaks="supplier,item,min_quantity,unit_price\nAspen,Disc,100,16",
        demand=DEMAND,
    )
    first, done = send(study)
    assert done["warnings"] == []
    assert rows("Aspen")[1:] == [("Disc", "Aspen", 100, 20, 2, "USD"), ("Pad", "Aspen", 50, None, None, "USD")]
    assert rows("Beech")[1:] == [("Disc", "Beech", 100, 6, 0, "GBP"), ("Pad", "Beech", 50, 3, 0, "GBP")]
    assert rows("Aspen", "Breaks, for information")[1:] == [("Disc", 100, 16, "USD")]
    assert first.spend == read_back(study, done).spend == 1200


def test_a_sheet_has_the_inputs_of_formulas_and_not_their_results():
    """100 × $20 × 0.9 × 0.5 + 50 × €3. With 20% off, the discs cost 100 less."""
    settings = RATES | {"formulas": {"unit_price": "list_price * (1 - discount)"}}
    offers = "supplier,item,list_price,discount\nAspen,Disc,$20,0.1\nBeech,Disc,€10,0\nBeech,Pad,€3,0"
    study = write_study({"cost": COST}, settings, offers=offers, demand=DEMAND)
    first, done = send(study)
    assert rows("Aspen") == [
        ("item", "supplier", "quantity_needed", "currency", "list_price", "discount"),
        ("Disc", "Aspen", 100, "USD", 20, 0.1),
    ]
    assert first.spend == read_back(study, done).spend == 1050
    type_in("Aspen", "F2", 0.2)
    assert evaluate(study).spend == 950


def test_a_price_from_deliveries_goes_out_in_the_suppliers_currency():
    """Aspen's deliveries are in dollars: 100 × 10 × 0.5 + 50 × 3."""
    tables = {"deliveries": DELIVERIES, "suppliers": "supplier,currency\nAspen,USD\nBeech,EUR"}
    study = write_study({"cost": COST}, RATES, **tables)
    first, done = send(study)
    assert rows("Aspen")[1] == ("Disc", "Aspen", 100, 10, "USD")
    assert first.spend == read_back(study, done).spend == 650


def test_a_lone_suppliers_empty_price_is_no_bid():
    study = write_study({"cost": COST}, offers="supplier,item,unit_price\nAspen,Disc,2", demand=DEMAND[:-2] + "0")
    _, done = send(study)
    assert read_back(study, done).spend == 200


@pytest.mark.parametrize("source", [STARTER, CASE], ids=["starter", "case"])
def test_the_shipped_studies_read_back(source):
    study = copy_study(source, "study")
    first, done = send(study)
    back = read_back(study, done)
    assert (award(back), back.spend, back.score) == (award(first), first.spend, first.score)
    assert "units_rejected" in done["warnings"][0]


def test_what_the_deliveries_tell_stays_out_and_reads_back():
    """Aspen can supply 1.5 × 30 discs: 45 × 10 + 55 × 12 + 50 × 3."""
    rejects = {"goal": "min", "ratio": ["units_rejected", "units_received"], "weight": 0}
    criteria = {"cost": COST | {"weight": 1}, "rejects": rejects}
    study = write_study(criteria, {"history": {"capacity_factor": 1.5}}, deliveries=DELIVERIES)
    _, done = send(study)
    assert rows("Aspen") == [
        ("item", "supplier", "quantity_needed", "unit_price", "capacity"),
        ("Disc", "Aspen", 100, 10, None),
        ("Pad", "Aspen", 50, None, None),
    ]
    back = read_back(study, done)
    assert (award(back), back.spend) == ({("Aspen", "Disc"): 45, ("Beech", "Disc"): 55, ("Beech", "Pad"): 50}, 1260)
    assert back.current.spend == 1290


def test_the_price_paid_is_withheld_even_if_a_criterion_reads_it():
    offers = "supplier,item,unit_price,paid_price\nAspen,Disc,1,7\nAspen,Pad,1,7"
    _, done = send(write_study({"paid": {"goal": "min", "value": "paid_price"}}, offers=offers, demand=DEMAND))
    assert "paid_price" not in texts_in("bids/Aspen.xlsx")
    assert "The study reads paid_price" in done["warnings"][0]


def test_a_price_from_the_suppliers_table_a_rules_column_and_an_idle_supplier_read_back():
    study = write_study(
        {"cost": COST},
        {"rules": [{"limit": "quantity", "where": {"approved": ["no"]}, "max": 0}]},
        offers="supplier,item,unit_price,approved\nAspen,Disc,1,no\nBeech,Disc,,yes\nBeech,Pad,3,yes",
        suppliers="supplier,unit_price\nBeech,5\nCedar,",
        demand=DEMAND,
    )
    _, done = send(study)
    assert rows("Cedar")[1] == ("Disc", "Cedar", 100, None, None)
    assert read_back(study, done).spend == 100 * 5 + 50 * 3


def test_a_study_with_no_prices_lists_only_the_offers():
    offers = "supplier,item,days\nAspen,Disc,2\nBeech,Disc,3\nBeech,Pad,4"
    study = write_study({"days": {"goal": "min", "value": "days"}}, offers=offers, demand=DEMAND)
    _, done = send(study)
    assert rows("Aspen")[1:] == [("Disc", "Aspen", 100, 2)]
    assert award(read_back(study, done)) == {("Aspen", "Disc"): 100, ("Beech", "Pad"): 50}


def test_an_offer_with_no_price_is_named():
    offers = "supplier,item,unit_price,days\nAspen,Disc,,2\nBeech,Disc,3,3\nBeech,Pad,4,4"
    _, done = send(write_study({"days": {"goal": "min", "value": "days"}}, offers=offers, demand=DEMAND))
    assert "(Aspen for Disc). Unless it is filled in, that reads back as no bid" in done["warnings"][0]


def test_file_names_are_safe_and_distinct():
    stems = {
        **{name: name for name in ("007", "=1+1", "A_B Ltd", "ACME", "Acme (2)", "Müller & Co.", "Contoso")},
        **{"A/B Ltd": "A_B Ltd (2)", "Acme": "Acme (3)", "CON": "CON_", "nul.x": "nul_.x", "../up": "_._up"},
        **{"~$a": "_$a", "a\nb": "a_b", "é" * 200: "é" * 60, "é" * 201: "é" * 60 + " (2)"},
    }
    assert file_names(stems) == {name: f"{stem}.xlsx" for name, stem in stems.items()}


@pytest.mark.parametrize("saved_again", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_awkward_names_come_back_as_the_same_supplier(saved_again):
    names = ["007", "7", "=1+1", "A/B Ltd", "CON", "acme", "Acme", ".x", "1e3", "TRUE", "#N/A", "a\x01b", "a_x000D_b"]
    names += ["a\uffffb", "a\nb", "a_x1_b", "M8_x20_zinc"]
    items = [f"{name}{'+' * (name == 'acme')}" for name in names]
    study = write_study({"cost": COST})
    pd.DataFrame({"supplier": names, "item": items, "unit_price": 1.234}).to_csv(study / "offers.csv", index=False)
    pd.DataFrame({"item": items, "quantity": 1000}).to_csv(study / "demand.csv", index=False)
    _, done = send(study)
    assert "not with 'supplier_from: file'" in done["warnings"][0]
    if saved_again:
        saved_by_libreoffice("bids", "saved")
    back = read_back(study, done, **({"file": "../saved/*.xlsx"} if saved_again else {}))
    assert (award(back), back.spend) == (dict.fromkeys(zip(names, items, strict=True), 1000), 1234 * len(names))


@pytest.mark.parametrize("name", ["Beech.xlsx", "BEECH.XLSX"])
def test_a_workbook_is_never_overwritten_and_nothing_is_written(study, name):
    evaluate(study, store="supplymix.duckdb")
    Path("bids").mkdir()
    Path("bids", name).write_text("filled in")
    done = cli("report", "--bid-sheets", "bids", "--csv", "lines.csv")
    assert (done.exit_code, Path("lines.csv").exists()) == (2, False)
    assert f"already has {name}" in done.stderr
    assert {path.name: path.read_text() for path in Path("bids").iterdir()} == {name: "filled in"}


def test_a_workbook_that_arrives_meanwhile_is_kept(study, monkeypatch):
    evaluate(study, store="supplymix.duckdb")
    monkeypatch.setattr(bid_folder, "render_bid_sheet", lambda _: Path("bids/Beech.xlsx").write_text("back") and b"")
    assert cli("report", "--bid-sheets", "bids").exit_code == 2
    assert {path.name: path.read_text() for path in Path("bids").iterdir()} == {"Beech.xlsx": "back"}


def test_no_sheet_is_left_if_another_file_fails(study, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    evaluate(study, store="supplymix.duckdb")
    monkeypatch.setitem(files._WRITERS, "csv", full_disk)
    assert cli("report", "--bid-sheets", "bids", "--csv", "lines.csv").exit_code == 2
    assert not Path("bids").exists()


def test_a_bad_folder_is_refused_and_a_stray_workbook_is_named(study):
    evaluate(study, store="supplymix.duckdb")
    assert "is a file" in cli_json("report", "--bid-sheets", "supplymix.duckdb", status=2)["error"]
    assert "does not exist" in cli_json("report", "--bid-sheets", "no/such", status=2)["error"]
    Path("round [2]").mkdir()
    done = cli_json("report", "--bid-sheets", "round [2]", "--quotas", "round [2]/q.xlsx")
    assert "also has q.xlsx" in done["warnings"][-1]
    Path("round [2]/q.xlsx").unlink()
    assert read_back(study, done).spend == 1231.25

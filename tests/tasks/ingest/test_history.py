"""Delivery lines become offers, demand and today's split. Expected figures are worked by hand."""

import io
from datetime import date

import pandas as pd
import pytest

from supplymix import InputError, evaluate
from support.history import LINES, SUMS, history_study, summed
from support.studies import COST, award, cli, cli_json, column, write_study

HEADER, *ROWS = LINES.splitlines(keepends=True)
LATE = {"goal": "min", "ratio": ["units_late", "units_received"]}


def refused(study, **source):
    with pytest.raises(InputError) as raised:
        summed(study, **source)
    return str(raised.value)


def test_lines_alone_give_offers_demand_and_criteria():
    assert summed(history_study()) == (SUMS, [])
    seen = cli_json("check", "study")
    assert seen["demand"] == [{"item": "007", "quantity": 40}, {"item": "Disc", "quantity": 3000}]
    assert {criterion["name"]: criterion["weight"] for criterion in seen["criteria"]} == dict.fromkeys(
        ("cost", "late", "rejects"), 1 / 3
    )
    assert seen["offers"][-1]["measures"] == {"cost": 11.1, "late": 0.75, "rejects": 0.02}
    assert "the award goes by cost, lateness and rejects, equally weighted" in seen["warnings"][0]
    assert seen["unread_columns"] == {}


def test_default_criteria_are_those_that_the_data_supports():
    lines = "supplier,item,quantity,amount,delivery_date\nA,Disc,4,10,2024-01-01"
    result = evaluate(history_study(lines))
    assert (result.criteria["name"].tolist(), result.spend) == (["cost"], 10)
    assert "Map the deliveries' due_date" in refused(history_study(lines, {"criteria": {"late": LATE}}))


def test_a_mapped_amount_outranks_a_column_that_is_merely_called_unit_price():
    lines = "Vendor,Part,Qty,Unit Price,Value,Received\nA,Disc,4,0.01,10,2024-01-01"
    mapping = {"supplier": "Vendor", "item": "Part", "quantity": "Qty", "amount": "Value", "delivery_date": "Received"}
    assert summed(history_study(lines, deliveries={"columns": mapping}), ["unit_price"])[0] == {("A", "Disc"): [2.5]}
    assert "Did you mean 'Vendor'?" in refused(history_study(lines, deliveries={"columns": {"supplier": "Vendr"}}))
    assert "Did you mean 'due_date'?" in refused(history_study(lines, deliveries={"columns": {"due_dat": "Received"}}))


@pytest.mark.parametrize(
    ("history", "as_of", "units"),
    [
        ({"from": "2024-02-01", "to": "2024-03-22"}, None, 1500),
        ({"from": "2024-02-02"}, None, 1040),
        ({"to": "2024-03-21"}, None, 2000),
        ({"months": 1}, date(2024, 2, 29), 500),
        ({"months": 1}, date(2024, 2, 14), 2000),
        ({"months": 1}, date(2024, 2, 15), 500),
        ({"months": 12}, date(2024, 6, 27), 3000),
    ],
)
def test_the_window_includes_both_its_ends(history, as_of, units):
    sums, _ = summed(history_study(settings={"history": history}), ["units_received"], as_of=as_of)
    assert sum(offer[0] for offer in sums.values()) == units


@pytest.mark.slow
def test_as_of_moves_a_rolling_window_and_an_unchanged_one_is_reused():
    study = history_study(settings={"history": {"months": 3}})
    assert cli_json("run", study, "--no-track", "--as-of", "2024-03-31")["current"]["spend"] == 36_500
    again = cli_json("run", study, "--no-track", "--as-of", "2024-04-01")
    assert again["reused"]
    assert [warning for warning in again["warnings"] if "used 3 of 4 lines" in warning] == [again["warnings"][0]]
    assert "from 2024-01-02 to 2024-04-01" in again["warnings"][0]
    assert cli_json("run", study, "--no-track", "--as-of", "2024-06-30")["spend"] == 80
    assert "Its dates run from 2024-01-15 to 2024-06-28. Move --as-of." in cli_json("check", study, status=2)["error"]
    assert "changes nothing" in summed(history_study(), as_of=date(2024, 1, 1))[1][0]


def test_grace_days_minimum_deliveries_and_capacity():
    settings = {"history": {"grace_days": 2, "capacity_factor": 1.1}}
    sums, _ = summed(history_study(settings=settings), ["units_late", "capacity"])
    assert sums == {("Müller", "Disc"): [1500, 2200], ("Acme", "Disc"): [0, 1100], ("Acme", "007"): [0, 44]}
    assert award(evaluate(history_study(settings={"history": {"min_deliveries": 2}}))) == {("Müller", "Disc"): 2000}


def test_every_line_is_used_or_counted_with_its_reason():
    more = [
        "5,Own store,Disc,n/a,?,x,2024-01-01,,",
        "6,Acme,Disc,n/a,1,,2023-12-31,,",
        "7,Acme,Disc,5,0,,2024-01-01,,",
        "8,Acme,Disc,5,,,2024-01-01,,",
        "9,Acme,Disc,5,1,2024-01-01,,,",
        "10,Acme,Disc,0,1,,2024-01-01,,",
        "11,Acme,Disc,-5,1,,2024-01-01,,",
        "Page 1 of 1,,,,,,,,",
    ]
    settings = {"history": {"from": "2024-01-01", "returns": "leave-out"}}
    study = history_study(LINES + "\n".join(more), settings, {"exclude": {"Supplier": ["own  STORE", "Acne"]}})
    sums, warnings = summed(study)
    assert sums == SUMS
    assert "exclude names 'Acne', which no row has in Supplier. Did you mean 'Acme'?" in warnings[0]
    assert "deliveries.csv: left out 2 lines with no price or a zero price." in warnings
    tally = cli_json("check", study)["history"]
    assert (tally["lines"], tally["used"], [reason["lines"] for reason in tally["left_out"]]) == (
        12,
        4,
        [1, 1, 2, 1, 1, 1, 1],
    )


def test_a_line_with_no_due_date_is_not_taken_for_on_time():
    sums, warnings = summed(history_study(LINES + "5,Müller,Disc,2000,11,,2024-05-05,0,0"), ["units_late"])
    assert sums["Müller", "Disc"] == [3000]
    assert "due_date is empty in 1 line" in warnings[0]


def exports(second, key="id"):
    study = history_study(None, deliveries={"file": "exports/*.csv"} | ({"key": key} if key else {}))
    (study / "exports").mkdir(exist_ok=True)
    (study / "exports" / "a.csv").write_text(HEADER + "".join(ROWS[:3]))
    (study / "exports" / "b.csv").write_text(HEADER + "".join(second))
    (study / "exports" / "~$b.csv").write_text("a lock")
    return study


def test_overlapping_exports_count_a_delivery_once():
    sums, (warning,) = summed(exports([*ROWS[1:], ROWS[3]]))
    assert sums == SUMS
    assert "used 4 of 7 lines. Left out: 3 that repeat" in warning
    assert summed(exports(ROWS[1:], ["id", "item"]))[0] == SUMS


def test_without_a_key_an_overlap_is_warned_of():
    sums, (warning,) = summed(exports(ROWS[2:], key=None))
    assert sums["Acme", "Disc"][1] == 2000
    assert "2 files with no key, and 1 line in one match" in warning


def test_a_later_export_corrects_or_cancels_a_line():
    sums, warnings = summed(exports([ROWS[2].replace("1000", "900")]), ["units_received"])
    assert sums["Acme", "Disc"] == [900]
    assert "1 line that a later file, by name, has with the same key but other figures" in warnings[0]
    assert ("Acme", "Disc") not in summed(exports([ROWS[2].replace("1000", "0")]))[0]


def test_a_key_that_lost_its_leading_zeros_is_the_same_key():
    assert summed(exports(["000" + ROWS[2], ROWS[3]]))[0] == SUMS


def test_a_file_of_another_kind_settles_nothing():
    study = exports([])
    (study / "exports" / "b.csv").write_text((HEADER + "9,Best,Pad,1.000,1,,25.02.2024,0,0").replace(",", ";"))
    assert "b.csv, row 2, column quantity: found '1.000', which could be 1 or 1000" in refused(study)


def test_a_price_for_a_hundred():
    lines = "supplier,item,quantity,unit_price,Per,UoM,delivery_date\nA,Disc,4,250,100,EA,2024-01-01"
    assert [warning.split("'")[1] for warning in summed(history_study(lines), ["unit_price"])[1]] == ["Per"]
    study = history_study(lines, deliveries={"columns": {"price_unit": "Per"}})
    assert summed(study, ["unit_price"])[0] == {("A", "Disc"): [2.5]}


def test_what_was_paid_includes_a_supplier_that_no_longer_offers():
    lines = "supplier,item,quantity,unit_price,delivery_date\nB,X,100,12,2024-01-01\nC,X,900,8,2024-01-01"
    offers = "supplier,item,unit_price\nA,X,10\nB,X,12"
    result = evaluate(history_study(lines, offers=offers, demand="item,quantity\nX,1000"))
    assert (result.spend, result.current.spend, result.current.paid) == (10_000, 12_000, 8_400)
    assert "it lacks 85.7% in lines that match no offer" in result.warnings[1]


def test_a_key_that_does_not_tell_lines_apart_is_refused():
    assert "a.csv, row 2, column id: row 2 of exports/b.csv has the same key" in refused(exports(["1" + ROWS[3][1:]]))
    assert "b.csv, row 3, column id: row 2 has the same key" in refused(exports([ROWS[3], ROWS[3].replace("40", "41")]))
    assert "row 2, column id: the key is empty" in refused(exports([ROWS[3][1:]]))


def test_one_export_settles_anothers_dates_and_none_may_lack_a_column():
    study = exports(["4,Acme,007,40,2,02/01/2024,01/02/2024,1,0"])
    assert "could be 1 February 2024 or 2 January 2024" in refused(study)
    (study / "exports" / "c.csv").write_text(HEADER + "9,Best,Pad,1,1,13/01/2024,13/01/2024,0,0")
    assert summed(study, ["units_late"])[0]["Acme", "007"] == [40]
    (study / "exports" / "c.csv").write_text(HEADER.replace("rejected", "other") + ROWS[3])
    assert "c.csv, row 1: lacks 'rejected'" in refused(study)


QUOTES = "supplier,item,unit_price\nMÜLLER,Disc,12\nAcme,Disc,\nNewco,Disc,9\n"


def test_what_the_offers_state_wins_and_a_new_supplier_follows_missing():
    study = history_study(settings={"criteria": {"late": LATE}}, offers=QUOTES)
    assert "row 4, column supplier: no deliveries count, so 'late' cannot be computed" in refused(study)
    study = history_study(settings={"criteria": {"late": LATE | {"missing": "mean"}}}, offers=QUOTES)
    sums, warnings = summed(study, ["unit_price", "current_quantity"])
    assert sums == {("MÜLLER", "Disc"): [12, 2000], ("Acme", "Disc"): [14, 1000], ("Newco", "Disc"): [9, 0]}
    assert any("1 that match no offer (Acme for 007)" in warning for warning in warnings)
    assert evaluate(study).measures["late"]["Newco", "Disc"] == (0.75 + 1) / 2


def test_shrinkage_pulls_a_short_record_toward_the_items_rate():
    result = evaluate(history_study(settings={"history": {"shrinkage": 3}}))
    pooled = 40 / 3000
    assert result.measures["rejects"].to_dict() == pytest.approx(
        {("Acme", "007"): 1 / 40, ("Acme", "Disc"): 3 * pooled / 4, ("Müller", "Disc"): (2 * 0.02 + 3 * pooled) / 5}
    )


def test_awards_on_thin_history_are_flagged():
    result = evaluate(history_study(settings={"criteria": {"cost": COST}, "history": {"thin_below": 2}}))
    assert award(result) == {("Acme", "007"): 40, ("Müller", "Disc"): 3000}
    (warning,) = (warning for warning in result.warnings if "to judge by" in warning)
    assert warning.endswith(
        "fewer than 2 past deliveries to judge by for 1 order line, 0.2% of the spend: Acme for 007 (1)."
    )


@pytest.mark.slow
def test_the_plan_beside_todays_split_and_what_was_paid():
    study = history_study(settings={"criteria": {"cost": COST}}, offers=QUOTES, demand="item,quantity\nDisc,6000")
    shown = cli_json("run", study, "--no-track")
    today, paid = 4000 * 12.1 + 2000 * 14.3, 4000 * 11.1 + 2000 * 14.3
    assert [shown["current"][key] for key in ("spend", "paid", "saving")] == pytest.approx(
        [today, paid, today - 54_000]
    )
    assert cli_json("show")["current"] == shown["current"]
    assert cli_json("replay", 1)["matches"]
    assert "Today's split costs 77,000.00. The plan saves 23,000.00 (29.9%)." in cli("show").stdout


def test_todays_split_from_the_offers_with_an_item_that_is_new():
    offers = "supplier,item,unit_price,co2,current_quantity\nA,Disc,1,5,10\nB,Disc,3,1,30\nA,Pad,7,1,\nB,Pad,8,1,"
    criteria = {"cost": COST | {"weight": 1}, "co2": {"goal": "min", "value": "co2", "weight": 0}}
    result = evaluate(write_study(criteria, offers=offers, demand="item,quantity\nDisc,100\nPad,10"))
    assert award(result.current) == {("A", "Disc"): 25, ("B", "Disc"): 75, ("A", "Pad"): 10}
    assert (column(result.current, "value"), result.saving) == ({"cost": 320, "co2": 210}, 150)


def test_deliveries_as_a_data_frame():
    lines = pd.read_csv(io.StringIO(LINES), dtype={"item": str}, parse_dates=["due_date", "delivery_date"])
    result = evaluate({"history": {"months": 1}}, deliveries=lines, as_of="2024-06-30")
    assert award(result) == {("Acme", "007"): 40}


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ({"months": 3, "from": "2024-01-01"}, "Keep either the rolling window or the fixed one"),
        ({"from": "2025-01-01", "to": "2024-01-01"}, "Swap them"),
        ({"from": "01/02/2024"}, "Write a date such as"),
        ({"form": "2024-01-01"}, "Did you mean 'from'?"),
        ({"months": "1.5"}, "Write a whole number"),
    ],
)
def test_faults_in_the_history_settings(history, words):
    assert words in refused(history_study(settings={"history": history}))

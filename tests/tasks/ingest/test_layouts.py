"""Layouts other than one tidy table. Every award here is small enough to work out by hand."""

from pathlib import Path

import openpyxl
import pytest
import yaml

import supplymix
from support.studies import COST, award, frame

DEMAND = "item,quantity\nKerb,200\nGravel,50\n"
BEST = {("Beech", "Kerb"): 200, ("Aspen", "Gravel"): 50}  # 200 × 28 + 50 × 40 = 7,600


def study(tables, settings=None, **files):
    """Write a study by cost alone. A file's name has `__` for a slash, and its content is text or a sheet's rows."""
    for name, content in files.items():
        path = Path("study", name.replace("__", "/") + (".csv" if isinstance(content, str) else ".xlsx"))
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        else:
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
    Path("study/study.yaml").write_text(
        yaml.safe_dump({"criteria": {"cost": COST}, "tables": tables} | (settings or {}))
    )
    return Path("study")


def faults(folder):
    with pytest.raises(supplymix.InputError) as raised:
        supplymix.evaluate(folder)
    return [str(fault) for fault in raised.value.faults]


WIDE = {"wide": {"suppliers": ["Aspen", "Beech"]}}
BLOCKS = [
    ["Paving", None, "Estimate", None, "Aspen", None, "Beech", None],
    [None, None, None, None, "1 Mill Lane", None, "2 High Street", None],
    ["Item", "Quantity", *["Unit Price", "Total"] * 3],
    ["Kerb", 200, 25, 5000, 30, 6000, 28, 5600],
    ["Gravel", 50, 35, 1750, 40, 2000, 52, 2600],
    ["Total", None, None, 6750, None, 8000, None, 8200],
]
WIDE_SHEETS = {
    "a column each": ("Item,Estimate,Aspen,Beech\nKerb,25,30,28\nGravel,35,40,52\n", {}),
    "a block each": (BLOCKS, {}),
    "names in the header's row": (
        "Item,Aspen,,Beech,\n,Total,Rate,Total,Rate\nKerb,6000,30,5600,28\nGravel,2000,40,2600,52\n",
        {"columns": {"unit_price": "Rate"}},
    ),
    "the price's header as the value": (
        ",Aspen,Aspen,Beech,Beech\nItem,Rate,Sum,Rate,Sum\nKerb,30,6000,28,5600\nGravel,40,2000,52,2600\n",
        {"wide": {"suppliers": ["Aspen", "Beech"], "value": "Rate"}},
    ),
    "names within the headers": (
        "Item,Aspen price,Aspen total,Price (Beech),Total (Beech)\nKerb,30,6000,28,5600\nGravel,40,2000,52,2600\n",
        {"columns": {"unit_price": "price"}},
    ),
}


@pytest.mark.parametrize("form", WIDE_SHEETS)
def test_a_bid_comparison_gives_each_item_to_its_cheapest_bidder(form):
    sheet, settings = WIDE_SHEETS[form]
    result = supplymix.evaluate(study({"offers": WIDE | settings}, offers=sheet, demand=DEMAND))
    assert (award(result), result.spend) == (BEST, 7600)


def test_one_sheet_gives_the_offers_and_the_demand_and_the_estimate_is_named():
    tables = {"offers": WIDE | {"file": "tab.xlsx"}, "demand": {"file": "tab.xlsx", "exclude": {"Quantity": [""]}}}
    one_bidder = {"rules": [{"limit": "suppliers", "max": 1}]}
    result = supplymix.evaluate(study(tables, one_bidder, tab=BLOCKS))
    assert result.spend == 8000
    assert "tab.xlsx: the prices under 'Estimate' are not read as a bid." in result.warnings


def test_a_blocks_other_columns_are_its_bidders_own():
    sheet = ",Aspen,,Beech,\nItem,Unit price,Capacity,Unit price,Capacity\nKerb,30,,28,150\nGravel,40,,52,\n"
    assert supplymix.evaluate(study({"offers": WIDE}, offers=sheet, demand=DEMAND)).spend == 150 * 28 + 50 * 30 + 2000


def test_no_bid_is_no_offer_however_it_is_written():
    sheet = "Item,Aspen,Beech,Cedar\nKerb,NO BID,28,$0.00\nGravel,40,,n/a\n"
    wide = {"wide": {"suppliers": ["Aspen", "Beech", "Cedar"]}}
    refused = faults(study({"offers": wide}, offers=sheet, demand=DEMAND))
    assert refused[0].startswith("offers.csv, row 2, column Aspen: found 'NO BID'")
    assert 'no_bid: ["NO BID"]' in refused[0]
    result = supplymix.evaluate(study({"offers": wide | {"no_bid": [0, "no bid", "n/a"]}}))
    assert award(result) == BEST
    assert "offers.csv: left out 4 prices with no bid." in result.warnings


@pytest.mark.parametrize(
    ("sheet", "expected"),
    [
        ("Item,Aspen,Beach\nKerb,30,28\n", "names 'Beech', but no column has that heading"),
        ("Item,Aspen,Beech,Aspen\nKerb,30,28,6000\n", "'Aspen' heads two columns"),
        ("Item,Aspen,,Beech,\n,Total,Rate,Total,Rate\nKerb,6000,30,5600,28\n", "under 'Aspen' there is no column"),
        (",,Aspen,,Beech\nItem,Unit price,Total,Unit price,Total\nKerb,30,6000,28,5600\n", "under 'Beech' there is no"),
        (",Aspen,,Beech,\nItem,Unit price,Sum,Unit price,Sum\nKerb,30,1,2x,1\n", "row 3, column Beech / Unit price:"),
    ],
)
def test_a_comparison_that_could_be_misread_is_refused(sheet, expected):
    assert expected in faults(study({"offers": WIDE}, offers=sheet, demand="item,quantity\nKerb,1\n"))[0]


def test_a_missing_supplier_column_names_the_settings_that_do_without():
    (fault,) = faults(study({}, offers="item,unit_price\nKerb,1\n", demand=DEMAND))
    assert "wide:" in fault
    assert "supplier_from: file" in fault


def test_a_file_for_each_bidder_may_have_its_own_columns_and_decimal_mark():
    files = {"bids__Aspen": "item,unit_price\nKerb,30.0\nGravel,40.0\n", "bids__Cedar": "item,unit_price\nKerb,\n"}
    files["bids__Beech"] = "unit_price;capacity;item\n27,5;150;Kerb\n;;Gravel\n"
    folder = study({"offers": {"file": "bids/*.csv", "supplier_from": "file"}}, demand=DEMAND, **files)
    assert supplymix.evaluate(folder).spend == 150 * 27.5 + 50 * 30 + 2000
    Path("study/bids/Cedar.csv").write_text("item,unit_price\nGravel,9\nKerb,-1\n")
    assert faults(folder)[0].startswith("bids/Cedar.csv, row 3, column unit_price: found -1")


def test_a_cell_names_each_workbooks_bidder():
    def bid(name, kerb, gravel):
        return [["Tender 7"], ["Bidder", name], [], ["Item", "Unit price"], ["Kerb", kerb], ["Gravel", gravel]]

    tables = {"offers": {"file": "bids/*.xlsx", "supplier_from": {"cell": "b2"}}}
    folder = study(tables, demand=DEMAND, bids__1=bid("Aspen", 30, 40), bids__2=bid("Beech", 28, 52))
    assert award(supplymix.evaluate(folder)) == BEST
    assert (
        "bids/3.xlsx, row 5, column Item: duplicate: row 5 of bids/1.xlsx"
        in faults(study(tables, bids__3=bid("Aspen", 1, None)))[0]
    )
    assert "the cell B2 is empty" in faults(study(tables, bids__3=bid(None, 1, 1)))[0]


def test_bidders_files_in_two_currencies_are_refused():
    files = {"bids__Aspen": "item,unit_price\nKerb,€30\nGravel,€1\n", "bids__Beech": "item,unit_price\nKerb,£28\n"}
    folder = study({"offers": {"file": "bids/*.csv", "supplier_from": "file"}}, demand=DEMAND, **files)
    assert faults(folder)[0].startswith("bids/Beech.csv, row 2, column unit_price: found £")


TIERS = "supplier,item,From,unit_price,quoted\nA,hose,50,8,May\nA,hose,1,20,June\nB,hose,10,12,May\nB,hose,100,7,May\n"


@pytest.mark.parametrize(("quantity", "spend"), [(100, 700), (60, 480), (20, 240), (5, 100)])
def test_tiers_as_rows_are_price_breaks_with_no_order_below_the_first(quantity, spend):
    folder = study({"offers": {"tiers": "From"}}, offers=TIERS, demand=f"item,quantity\nhose,{quantity}\n")
    result = supplymix.evaluate(folder)
    assert result.spend == spend
    assert not [warning for warning in result.warnings if "From" in warning]


def test_tiers_must_agree_in_what_the_study_reads():
    demand = "item,quantity\nhose,100\n"
    assert "tiers: HEADER" in faults(study({}, offers=TIERS, demand=demand))[0]
    offers = "supplier,item,From,unit_price,capacity\nA,hose,1,20,\nA,hose,50,8,60\nB,hose,1,10,\n"
    assert supplymix.evaluate(study({"offers": {"tiers": "From"}}, offers=offers)).spend == 60 * 8 + 40 * 10
    refused = faults(study({"offers": {"tiers": "From"}}, offers=offers + "A,hose,70,7,90\nB,hose,1,9,\n"))
    assert refused[0].startswith("offers.csv, row 5, column capacity: found 90, but row 3 has 60.")
    assert refused[1].startswith("offers.csv, row 6, column From: duplicate: row 4")


@pytest.mark.parametrize(("keep", "spend"), [("lowest", 80), ("last", 90)])
def test_one_of_an_offers_repeated_rows_is_kept(keep, spend):
    offers = "supplier,item,unit_price\nA,pin,10\nA,pin,8\nA,pin,9\n"
    folder = study({"offers": {"duplicates": keep}}, offers=offers, demand="item,quantity\npin,10\n")
    assert supplymix.evaluate(folder).spend == spend


def test_an_item_on_several_rows_of_demand_is_added_up_only_on_request():
    files = {
        "offers": "supplier,item,unit_price\nA,bolt,2\n",
        "demand": "item,quantity,use\nbolt,20,door\nbolt,25,lid\n",
    }
    assert "duplicates: sum" in faults(study({}, **files))[0]
    summing = {"demand": {"duplicates": "sum"}}
    assert award(supplymix.evaluate(study(summing))) == {("A", "bolt"): 45}
    by_use = {"rules": [{"limit": "spend", "per": "use", "max": 1000}]}
    assert "row 3, column use: found lid, but row 2 has door" in faults(study(summing, by_use))[0]
    assert "row 3, column quantity" in faults(study(summing, demand="item,quantity\nbolt,20\nbolt,\n"))[0]


RECEIPTS = """\
Doc,supplier,delivery_date,item,quantity,unit_price
1,Aspen,2024-03-01,hinge,100,10
,,,latch,50,5
2,Beech,2024-03-05,hinge,100,8
,,,latch,50,6
"""
FILL = {"deliveries": {"fill_down": ["Doc", "supplier", "delivery_date"]}}


def test_a_documents_first_row_fills_the_rows_below_it():
    assert "fill_down: [supplier]" in faults(study({}, deliveries=RECEIPTS))[0]
    result = supplymix.evaluate(study(FILL))
    assert (result.spend, result.current.spend) == (2100, 2350)


def test_nothing_is_filled_into_another_document_or_a_totals_row():
    refused = faults(study(FILL, deliveries=RECEIPTS + "3,,2024-03-09,hinge,1,1\n,,,Total,301,\n"))
    assert refused[0].startswith("deliveries.csv, row 6, column supplier: the cell is empty")
    assert refused[1].startswith("deliveries.csv, row 7, column item: found 'Total', in what looks like a totals row")


def test_a_status_that_is_not_filled_down_with_the_rest_leads_the_warnings():
    lines = RECEIPTS.replace("unit_price", "unit_price,Status").replace(",10\n", ",10,Cancelled\n")
    result = supplymix.evaluate(
        study({"deliveries": FILL["deliveries"] | {"exclude": {"Status": "Cancelled"}}}, deliveries=lines)
    )
    assert result.warnings[0].startswith("deliveries.csv: 'Status' is filled only on documents' first rows")


NET_PRICE = {
    "formulas": {"unit_price": "list_price * (1 - discount) / per"},
    "currency": "EUR",
    "exchange_rates": {"USD": 0.5},
}
LISTED = "supplier,item,list_price,discount,per,currency"


@pytest.mark.parametrize(
    ("offers", "files"),
    [
        (
            {"tiers": "From"},
            {"offers": f"{LISTED},From\nA,Kerb,900,10%,10,USD,1\nA,Kerb,600,10%,10,USD,50\nB,Kerb,28,0,1,EUR,1"},
        ),
        ({"no_bid": [0, "n/a"]}, {"offers": f"{LISTED}\nA,Kerb,600,10%,10,USD\nB,Kerb,0,0,1,EUR\nC,Kerb,n/a,,,"}),
        (
            {"file": "bids/*.csv", "supplier_from": "file"},
            {"bids__A": f"{LISTED}\n,Kerb,600,10%,10,USD", "bids__B": f"{LISTED}\n,Kerb,,,,"},
        ),
        (
            {"wide": {"suppliers": ["A", "B"], "value": "list_price"}},
            {
                "offers": ",A,,,,B,,,\nitem"
                + ",list_price,discount,per,currency" * 2
                + "\nKerb,600,10%,10,USD,28,0,1,EUR"
            },
        ),
    ],
)
def test_a_price_that_a_formula_makes_works_in_every_layout(offers, files):
    result = supplymix.evaluate(study({"offers": offers}, NET_PRICE, demand="item,quantity\nKerb,100", **files))
    assert (award(result), result.spend) == ({("A", "Kerb"): 100}, 100 * 600 * 0.9 / 10 * 0.5)


def test_the_demand_of_a_comparison_does_not_take_the_bidders_columns():
    sheet = ",,Aspen,,Beech,\nItem,Quantity,unit_price,discount,unit_price,discount\nKerb,200,30,0,31,10%\n"
    tables = {"offers": WIDE, "demand": {"file": "offers.csv"}}
    discounted = {"formulas": {"unit_price": "unit_price * (1 - discount)"}}
    assert supplymix.evaluate(study(tables, discounted, offers=sheet.replace(",0,", ",0%,"))).spend == pytest.approx(
        5580
    )


def test_a_fault_in_a_filled_cell_is_reported_where_it_was_written():
    (fault,) = faults(study(FILL, deliveries=RECEIPTS.replace("2024-03-05", "soon")))
    assert fault.startswith("deliveries.csv, row 4, column delivery_date: found 'soon'")


LINES = "Order,item,quantity,unit_price,Status\n001,pin,10,5,a\n2,pin,10,4,b\n2,nut,1,1,b\n"
ORDERS = "No,supplier,delivery_date,Status\n1,Aspen,2024-03-01,done\n2,Beech,2024-03-02,done\n"
JOIN = {"file": "orders.csv", "key": ["Order", "No"]}


def test_lines_take_their_headers_columns():
    assert "join: {file" in faults(study({}, deliveries=LINES, orders=ORDERS))[0]
    folder = study({"deliveries": {"join": JOIN, "include": {"Status (orders)": ["done"]}}})
    result = supplymix.evaluate(folder)
    assert (result.spend, result.current.spend) == (81, 91)
    assert supplymix.evaluate(folder, deliveries=frame(LINES)).spend == 81


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        (ORDERS + "2,Cedar,2024-03-02,done\n", "orders.csv, row 4, column No: found '2', which row 3 has too"),
        (ORDERS.replace("2,Beech", "3,Beech"), "deliveries.csv, row 3, column Order: orders.csv has no row for '2'"),
        (ORDERS.replace("2024-03-02", "x"), "orders.csv, row 3, column delivery_date: found 'x'"),
    ],
)
def test_a_join_names_the_file_that_is_at_fault(orders, expected):
    (fault,) = faults(study({"deliveries": {"join": JOIN}}, deliveries=LINES, orders=orders))
    assert fault.startswith(expected)


def test_lines_with_no_header_are_left_out_on_request():
    tables = {"deliveries": {"join": JOIN | {"unmatched": "leave-out"}}}
    result = supplymix.evaluate(study(tables, deliveries=LINES, orders=ORDERS.replace("2,Beech", "3,Beech")))
    assert result.spend == 50
    assert "deliveries.csv: left out 2 lines with no row in orders.csv: '2'." in result.warnings


def test_boxes_and_pieces_can_be_kept_apart():
    lines = "supplier,item,Unit,quantity,unit_price\nA,bolt,BOX,2,90\nB,bolt,EA,100,1\nC,bolt,BOX,2,80\n"
    result = supplymix.evaluate(study({"deliveries": {"split_items_by": "Unit", "undated": True}}, deliveries=lines))
    assert award(result) == {("C", "bolt (BOX)"): 4, ("B", "bolt (EA)"): 100}


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"demand": {"tiers": "x"}}, "only offers have tiers"),
        ({"offers": {"duplicates": "sum"}}, "write lowest or last"),
        ({"offers": WIDE | {"supplier_from": "file"}}, "found wide beside supplier_from"),
        ({"offers": {"supplier_from": "name"}}, "Write 'file' or 'sheet', or name a cell"),
        ({"offers": {"wide": {"supplier": ["A"]}}}, "Did you mean 'suppliers'?"),
        ({"offers": {"fill_down": ["Vendor"]}}, "tables.offers.fill_down names 'Vendor', but the file has no such"),
        ({"deliveries": {"timezone": "Berlin"}}, "Name a time zone such as Europe/Berlin"),
        ({"deliveries": {"columns": {"discount": "Off"}}}, "discount_as: percent"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(tables, expected):
    refused = faults(study(tables, offers="supplier,item,unit_price\nA,Kerb,1\n", demand=DEMAND))
    assert any(expected in fault for fault in refused), refused


def test_a_misspelt_bidder_is_refused_when_a_pattern_finds_one_file():
    tables = {"offers": {"file": "bids/*.csv", "wide": {"suppliers": ["Aspen", "Beach"]}}}
    (fault,) = faults(study(tables, demand=DEMAND, bids__paving="item,Aspen,Beech\nKerb,30,28\nGravel,40,45\n"))
    assert "'Beach'" in fault

"""`init --from` on made-up exports in the shapes of real ones. Each award is worked out by hand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
import yaml

import supplymix
from supplymix.flows import operations
from supplymix.schemas.headers import HeaderFile
from supplymix.tasks.ingest.vocabulary import Vocabulary
from support.studies import ROOT, award, cli, cli_json


def save(name, content):
    """Write a file of text, or a workbook from its rows by sheet."""
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
        return path
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in content.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def draft(*contents, **named):
    """Draft a study from these files, and return its JSON. Those with no name are CSV files."""
    files = [save(f"export{number}.csv", text) for number, text in enumerate(contents)]
    files += [save(name + (".csv" if isinstance(text, str) else ".xlsx"), text) for name, text in named.items()]
    return cli_json("init", "study", "--from", *files)


def answer(*numbers):
    """Answer the first open questions of the drafted study in turn, and return its result."""
    path = Path("study/study.yaml")
    for number in numbers:
        path.write_text(
            re.sub(r"(?m)answer:$", f"answer: {number}", path.read_text(encoding="utf-8"), count=1), encoding="utf-8"
        )
    return supplymix.evaluate("study")


def spends(result):
    return round(result.spend, 6), result.current and round(result.current.spend, 6)


# Each export gives 200 hinges from Beech at 8 and 100 latches from Aspen at 5: 2,100, against 2,350 as bought.
SAME_PURCHASES = {
    "SAP fields, with an issue to production and a reversal": """\
MBLNR,ZEILE,BWART,MATNR,LIFNR,SHKZG,WAERS,DMBTR,MENGE,BUDAT
1,1,101,hinge,Aspen,S,EUR,1500,150,20240301
2,1,102,hinge,Aspen,H,EUR,500,50,20240302
3,1,101,hinge,Beech,S,EUR,800,100,20240305
4,1,101,latch,Aspen,S,EUR,250,50,20240309
5,1,101,latch,Beech,S,EUR,300,50,20240312
6,1,261,hinge,Aspen,H,EUR,90,9,20240313
7,1,561,hinge,,S,EUR,90,9,20240313
""",
    "SAP labels, with prices for a hundred and a deleted line": """\
Purchasing Document;Item;Vendor;Material;Short Text;Order Quantity;Net price;Price Unit;Deletion Indicator;Delivery Date
45001;10;Aspen;hinge;Hinge;100;1.000,00;100;;01.03.2024
45001;20;Aspen;latch;Latch;50;5,00;1;;01.03.2024
45002;10;Beech;hinge;Hinge;100;8,00;1;;05.03.2024
45002;20;Beech;latch;Latch;50;60,00;10;;05.03.2024
45003;10;Cedar;hinge;Hinge;900;1,00;1;L;06.03.2024
""",
    "ERPNext, with row ids, a document's total and fields on its first row": """\
ID,Supplier,Date,Net Total,ID (Items),Item Code (Items),Received Quantity (Items),Rate (Items)
PR-1,Aspen,2024-03-01,1250,a1,hinge,100,10
,,,,b2,latch,50,5
PR-2,Beech,2024-03-05,1100,c3,hinge,100,8
,,,,d4,latch,50,6
""",
    "Odoo, with a discount that the subtotal shows and a request for quotation": """\
Order Reference,Vendor,Status,Order Lines/Product,Order Lines/Quantity,Order Lines/Unit Price,\
Order Lines/Discount (%),Order Lines/Subtotal,Confirmation Date
P1,Aspen,Purchase Order,hinge,100,10,0,1000,2024-03-01
,,,latch,50,10,50,250,
P2,Beech,Purchase Order,hinge,100,10,20,800,2024-03-05
,,,latch,50,6,0,300,
P3,Cedar,RFQ,hinge,100,1,0,100,2024-03-06
,,,latch,50,1,0,50,
""",
    "Business Central, with only planned dates and a ledger account": """\
Document No.,Buy-from Vendor No.,Type,No.,Description,Quantity,Direct Unit Cost Excl. VAT,Requested Receipt Date
P1,Aspen,Item,hinge,Fitting,100,10,2024-03-01
P1,Aspen,Item,latch,Fitting,50,5,2024-03-01
P1,Aspen,G/L Account,8400,Freight,1,99,2024-03-01
P2,Beech,Item,hinge,Fitting,100,8,2024-03-05
P2,Beech,Item,latch,Fitting,50,6,2024-03-05
""",
    "NetSuite, with a bill for what was received": """\
Internal ID,Type,Date,Document Number,Name,Item,Quantity,Item Rate
1,Item Receipt,3/14/2024,IR1,Aspen,hinge,100,10
1,Item Receipt,3/14/2024,IR1,Aspen,latch,50,5
2,Item Receipt,3/15/2024,IR2,Beech,hinge,100,8
2,Item Receipt,3/15/2024,IR2,Beech,latch,50,6
3,Bill,3/20/2024,B1,Beech,hinge,100,8
""",
    "German, under a title, with a return and a sum": """\
Einkauf 2024
Lieferant;Pos.;Artikelnummer;Menge;Lieferzeit;Einzelpreis;Wareneingang;Status
Aspen;1;hinge;120;14;10,00;01.03.2024;geliefert
Aspen;1;hinge;-20;14;10,00;02.03.2024;geliefert
Aspen;2;latch;50;14;5,00;01.03.2024;geliefert
Beech;1;hinge;100;3;8,00;15.03.2024;geliefert
Beech;2;latch;50;3;6,00;15.03.2024;geliefert
Cedar;1;hinge;500;3;1,00;15.03.2024;storniert
Summe;;;800;;;;
""",
    "French, with amounts before and after tax": """\
Fournisseur,Désignation,Qté,Montant TTC,Montant HT,Date de commande
Aspen,hinge,100,1200,1000,2024-03-01
Aspen,latch,50,300,250,2024-03-01
Beech,hinge,100,960,800,2024-03-05
Beech,latch,50,360,300,2024-03-05
""",
    "Spanish": """\
Proveedor,Producto,Cantidad,Precio unitario,Importe,Fecha de pedido
Aspen,hinge,100,10,1000,2024-03-01
Aspen,latch,50,5,250,2024-03-01
Beech,hinge,100,8,800,2024-03-05
Beech,latch,50,6,300,2024-03-05
""",
    "a header that says that prices are for a hundred": """\
Lieferant;Artikel;Menge;Preis je 100 Stk;Bestelldatum
Aspen;hinge;100;1000;2024-03-01
Aspen;latch;50;500;2024-03-01
Beech;hinge;100;800;2024-03-05
Beech;latch;50;600;2024-03-05
""",
    "SAP labels, with a receipt from production": """\
Material,Movement Type,Material Document,Posting Date,Quantity,Amount in LC,Purchase Order,Vendor
hinge,101,1,2024-03-01,100,1000,45,Aspen
hinge,101,2,2024-03-02,900,90,,
latch,101,3,2024-03-03,50,250,45,Aspen
hinge,101,4,2024-03-04,100,800,46,Beech
latch,101,5,2024-03-05,50,300,46,Beech
""",
    "invoices and a credit note": """\
Supplier,Part,Document type,Qty,Price,Invoice date
Aspen,hinge,Invoice,140,10,2024-03-01
Aspen,hinge,Credit note,40,10,2024-03-02
Aspen,latch,Invoice,50,5,2024-03-01
Beech,hinge,Invoice,100,8,2024-03-05
Beech,latch,Invoice,50,6,2024-03-05
""",
    "line numbers under Item, and an order's total under Amount": """\
PO,Item,Supplier,Description,Qty,Amount,Line Total,PO Date
1,10,Aspen,hinge,100,1250,1000,2024-03-01
1,20,Aspen,latch,50,1250,250,2024-03-01
2,10,Beech,latch,50,1100,300,2024-03-05
2,20,Beech,hinge,100,1100,800,2024-03-05
""",
    "two prices, of which the amount confirms one": """\
Supplier,Part,Qty,Unit price,Contract price,Amount,Order date
Aspen,hinge,100,1,10,1000,2024-03-01
Aspen,latch,50,9,5,250,2024-03-01
Beech,hinge,100,9,8,800,2024-03-05
Beech,latch,50,1,6,300,2024-03-05
""",
    "two currencies, with amounts in the company's own": """\
Supplier,Item Code (Items),Quantity (Items),Currency,Rate (Items),Rate (Company Currency) (Items),Transaction Date
Aspen,hinge,100,EUR,10,10,2024-03-01
Aspen,latch,50,EUR,5,5,2024-03-01
Beech,hinge,100,PLN,32,8,2024-03-05
Beech,latch,50,PLN,24,6,2024-03-05
""",
}


@pytest.mark.parametrize("form", SAME_PURCHASES)
def test_a_standard_export_gives_the_award_with_no_question(form):
    assert draft(SAME_PURCHASES[form])["questions"] == []
    result = answer()
    assert award(result) == {("Beech", "hinge"): 200, ("Aspen", "latch"): 100}
    assert (*spends(result), result.criteria["name"].tolist()) == (2100, 2350, ["cost"])


def lines(header, *rows):
    """Two receipts of 10 pins, from A and B, with further columns."""
    own = ["A,pin,10,2024-03-01", "B,pin,10,2024-03-02"]
    return "\n".join([f"Supplier,Part,Qty,Receipt date,{header}", *map(",".join, zip(own, rows, strict=True))])


# Each has an export, words from its one question, and the spend under each answer in turn.
QUESTIONS = {
    "two prices": (lines("Unit price,Negotiated price", "5,4", "6,3"), "what was paid", [100, 60]),
    "a sum that does not hold": (lines("Unit price,Amount", "5,70", "6,90"), "does not give Amount", [140, 100]),
    "status codes": (lines("Price,Status", "5,4", "3,9"), "Status holds '4' (1 row) and '9' (1)", [50, 30, 60]),
    "a word in another column": (lines("Price,Remark", "5,", "3,Cancelled"), "Remark holds", [50, 60]),
    "a discount": (lines("Price,Discount", "5,0", "6,25"), "Discount holds", [90, 70, 100]),
    "two units": (lines("Price,UoM", "5,EA", "50,BOX"), "'pin' has 'EA' (1 row) and 'BOX' (1)", [550, 100]),
    "two currencies": (lines("Price,Currency", "5,EUR", "3,GBP"), "How are they to be compared", [50, 30]),
    "a credit": (lines("Amount", "50", "60") + "\nA,pin,2,2024-03-03,-20", "Amount is negative in 1 row", [67.5, 100]),
    "a decimal mark": (lines("Price", "5", '"1,250"'), "which number is '1,250'", [100, 25]),
    "an amount called a price": (
        "Supplier,Part,Qty,Cost,Order date\nA,pin,1,5,2024-03-01\nA,pin,100,500,2024-03-01\nB,pin,10,40,2024-03-02",
        "Cost grows with the quantity",
        [444, 4440],
    ),
    "suppliers' own codes": (
        "Supplier,SKU,Description,Qty,Price,Order date\nA,a1,pin,10,5,2024-03-01\nB,b7,pin,10,3,2024-03-02",
        "No value of SKU comes from two suppliers",
        [60, 80],
    ),
    "two prices, each with its amount": (
        lines("Unit price,Agreed price,Amount,Agreed amount", "5,4,50,40", "6,3,60,30"),
        "Each has an amount to match",
        [100, 60],
    ),
    "money under a header known in part": (lines("Value prod", "5", "6"), "what was paid", [10, 100]),
    "currencies under an unknown header": (lines("Price,Mon", "5,Pesos", "3,Euros"), "Mon holds", [50, 30]),
    "two sizes": (lines("Price,Size", "5,375mL", "9,750mL"), "Size differs within 1 item", [140, 100]),
    "a supplier under a header known in part": (
        "Vendor pricing ref,Firm,Part,Qty,Price,Order date\nx1,A,pin,10,5,2024-03-01\nx2,A,pin,10,3,2024-03-02",
        "names the supplier",
        [60, 80],
    ),
    "a second quantity that may be what came": (
        "Supplier,Part,Qty,Qty abc,Price,Order date\n" + "A,pin,10,10,5,2024-03-01\n" * 2 + "A,pin,10,4,5,2024-03-01",
        "the quantity that counts",
        [150, 120],
    ),
    "a delivered line with no date": (
        lines("Price,Status", "5,Delivered", "3,Delivered").replace("2024-03-02", ""),
        "1 line has no Receipt date",
        [60, 50],
    ),
    "a credit note under any header": (
        lines("Price,Kind", "5,Facture", "6,Facture") + "\nA,pin,4,2024-03-03,5,Avoir",
        "Is 'Avoir' a return?",
        [80, 120],
    ),
    "line totals under the bidders' names": (
        "Item,Qty,Aspen,Beech\nKerb,200,6001,5601\nGravel,50,2000,2600\nTotal,,8001,8201",
        "what are the bidders' figures for",
        [7601, 200 * 5601 + 50 * 2000],
    ),
    "totals named for the bidders": (
        "Item,Qty,Aspen total,Beech total\nKerb,200,6000,5600\nGravel,50,2000,2600",
        "what are the bidders' figures for",
        [7600],
    ),
    "last year's price beside the bids": (
        "Item,Qty,2024,Aspen,Beech\nKerb,200,25,30,28",
        "Which headings",
        [5600, 5000],
    ),
    "an item with no bid": ("Item,Qty,Aspen,Beech\nKerb,200,30,28\nSand,70,,", "nobody has a price for 'Sand'", [5600]),
    "a discount at the foot": ("Item,Qty,Aspen,Beech\nKerb,200,30,28\nDiscount,,10%,", "the rows 'Discount'", [5600]),
    "an open order of which some has come": (
        "Supplier,Part,Qty received,Price,Status\nA,pin,10,5,Received\nB,pin,4,3,Backorder",
        "Status holds 'Received' (1 row) and 'Backorder' (1)",
        [50],
    ),
    "bids or purchases, by their amounts": (
        "Supplier,Part,Qty,Amount\nA,pin,10,50\nB,pin,10,30",
        "what is Qty",
        [30, 60],
    ),
    "bids or purchases, by an order quantity": (
        "Supplier,Part,Order qty,Price\nA,pin,10,5\nB,pin,10,3",
        "what is Order qty",
        [30, 60],
    ),
    "bids or purchases": ("Supplier,Part,Qty,Price\nA,pin,10,5\nB,pin,10,3", "what is Qty", [30, 60]),
}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_what_is_unclear_is_one_question_that_stops_the_run(kind):
    export, words, expected = QUESTIONS[kind]
    (question,) = draft(export)["questions"]
    assert words in question["ask"]
    (fault,) = cli_json("run", "study", "--no-track", status=2)["faults"]
    text = Path("study/study.yaml").read_text()
    assert question["ask"] in fault["message"]
    assert text.splitlines()[fault["row"] - 1].strip() == "answer:"
    for number, spend in enumerate(expected, start=1):
        Path("study/study.yaml").write_text(text.replace("like-for-like", "average"))  # so that a sum can be checked
        assert answer(number).spend == pytest.approx(spend)


def test_bids_with_each_suppliers_record_are_not_purchases():
    header = "supplier,item,unit_price,quantity,units_received,units_rejected"
    assert draft(bids=f"{header}\nA,X,100,10,1000,2\nB,X,150,10,1000,1")["table"] == "offers"
    result = answer()
    assert (result.allocation["quantity"].sum(), list(result.criteria["name"])) == (10, ["cost", "rejects"])


def test_an_answer_must_be_one_of_the_choices_and_is_no_part_of_the_hash():
    draft(QUESTIONS["two prices"][0])
    text = Path("study/study.yaml").read_text()
    with pytest.raises(supplymix.InputError, match="found the answer '7', which is not a choice"):
        answer(7)
    Path("study/study.yaml").write_text(text.replace("answer:\n", "answer: 2\n"))
    answered = cli_json("run", "study", "--no-track")["version"]
    settings = yaml.safe_load(text)
    settings["tables"]["deliveries"]["columns"]["unit_price"] = "Negotiated price"
    del settings["questions"]
    Path("study/study.yaml").write_text(yaml.safe_dump(settings))
    assert cli_json("run", "study", "--no-track")["version"] == answered


def test_a_date_that_reads_two_ways_is_a_question():
    export = "Supplier,Part,Qty,Price,Promised date,Receipt date\nA,pin,1,5,02/01/2024,01/02/2024"
    assert draft(export)["questions"][0]["choices"] == ["1 February 2024.", "2 January 2024."]
    assert answer(1).measures["late"].item() == 1


def test_a_planned_date_is_no_receipt_and_a_bare_date_is_asked_about():
    export = (
        "Supplier,Part,Qty,Price,PO,Requested delivery date,Expected delivery date\nA,pin,1,5,7,2024-03-01,2024-03-09"
    )
    assert "delivery_date" not in draft(export)["columns"]
    assert answer().criteria["name"].tolist() == ["cost"]
    Path("study/study.yaml").unlink()
    assert "the goods came" in draft(export.replace("Expected delivery date", "Date"))["questions"][0]["ask"]


def test_a_due_date_of_payment_or_a_freight_of_the_whole_order_is_not_read_by_its_name():
    export = "PO,supplier,item,quantity,unit_price,Order date,due_date,freight\n1,A,pin,10,5,2024-03-01,2024-02-01,30\n"
    draft(export + "1,A,nut,20,1,2024-03-01,2024-02-01,30\n")
    result = answer()
    assert (result.spend, result.criteria["name"].tolist()) == (70, ["cost"])


def test_rows_with_a_number_and_a_date_of_their_own_are_not_filled_down():
    rows = ["1,A,pin,10,5", "2,,pin,99,1", "3,B,pin,10,6", "4,B,pin,10,6"]
    draft("PO,Supplier,Part,Qty,Price,Order date\n" + "".join(f"{row},2024-03-01\n" for row in rows))
    assert award(answer()) == {("A", "pin"): 30}


DEMAND = "Part,Annual demand\npin,60\npin,40\n"
QUOTES = {
    "days are not money": (
        "SKU,Supplier name,Price,Shipping times,Shipping costs\npin,A,10,9,0.5\npin,B,11,2,1.5",
        [],
        1050,
    ),
    "tiers": (
        "Part,Supplier,Quote date,Qty,Cost\npin,A,2024-03-01,1,20\npin,A,2024-03-01,50,8\npin,B,2024-03-01,200,1",
        [],
        800,
    ),
    "a price for a hundred": ("Part,Supplier,Price,Per\npin,A,450,100\npin,B,5,1", [], 450),
    "no bid": ("Part,Supplier,Price\npin,A,No bid\npin,B,5\npin,C,", [], 500),
    "an inactive supplier": ("Part,Supplier,Price,Active\npin,A,1,FALSE\npin,B,5,TRUE", [], 500),
    "a price of 0": ("Part,Supplier,Price\npin,A,0.00\npin,B,5", [1], 500),
    "a discount": ("Part,Supplier,Price,Discount\npin,A,10,\npin,B,11,20", [1], 880),
    "a discount in per cent": ("Part,Supplier,Price,Discount\npin,A,10,0%\npin,B,11,20%", [1], 880),
    "a price for a pack": ("Part,Supplier,Price,Units per pack\npin,A,100,50\npin,B,3,1", [2], 200),
    "an expired quote": ("Part,Supplier,Price,Valid until\npin,A,1,2001-01-31\npin,B,5,2099-01-31", [1], 500),
    "tiers beside a minimum order": (
        "Part,Supplier,Quote date,Min order,Qty,Cost\npin,A,2024-03-01,0,1,20\npin,A,2024-03-01,0,50,8\n"
        "pin,A,2024-03-01,0,250,2\nnut,A,2024-03-01,5,1,9\nnut,A,2024-03-01,9,2,8",
        [],
        800,
    ),
    "a price for a thousand, by its header": ("Part,Supplier,Price per 1000\npin,A,4500\npin,B,5000", [], 450),
    "a price per kg": ("Part,Supplier,price_eur_per_kg\npin,A,4\npin,B,5", [], 400),
    "an offer twice at one price": ("Part,Supplier,Price\npin,A,4\npin,A,4", [], 400),
    "a repeated offer": ("Part,Supplier,Price\npin,A,4\npin,A,6\npin,B,5", [2], 500),
}


@pytest.mark.parametrize("kind", QUOTES)
def test_quotes_and_a_demand_in_two_files(kind):
    export, answers, spend = QUOTES[kind]
    drafted = draft(export, DEMAND)
    assert (sorted(drafted["tables"]), len(drafted["questions"])) == (["demand", "offers"], len(answers))
    assert answer(*answers).spend == pytest.approx(spend)


def tabulation(*bids):
    """A sheet with a block for each (name, price of kerb, price of gravel), a section's heading and a total."""
    names = [cell for name, *_ in bids for cell in (name, None)]
    kerb, gravel = (
        [cell for bid in bids for cell in (bid[part], bid[part] * count)] for part, count in ((1, 200), (2, 50))
    )
    totals = [cell for _, *prices in bids for cell in (None, prices[0] * 200 + prices[1] * 50)]
    return [
        ["Paving", None, None, *names],
        ["Opened in March"],
        ["Item No.", "Description", "Quantity", *["Unit Price", "Total"] * len(bids)],
        ["A", "Base bid"],
        [1, "Kerb", 200, *kerb],
        [2, "Gravel", 50, *gravel],
        [None, "Total base bid", None, *totals],
    ]


def own_bid(kerb, gravel, *above):
    return [*above, ["Item", "Quantity", "Unit price"], ["Kerb", 200, kerb], ["Gravel", 50, gravel]]


ASPEN, BEECH, ESTIMATE = ("Aspen", 30, 40), ("Beech", 28, 52), ("Engineer's Estimate", 25, 35)
TENDERS = {
    "a column each": {
        "tab": "Item,Qty,Budget,Aspen,Beech,Lowest\nKerb,200,25,30,28,28\nGravel,50,35,40,52,40\nTotal,,6750,8000,8200,"
    },
    "named prices": {
        "tab": "Item,Qty,Aspen price,Aspen total,Beech price,Beech total\n"
        "Kerb,200,30,6000,28,5600\nGravel,50,40,2000,52,2600"
    },
    "a block each, with a discount that its total confirms": {
        "tab": ",,Aspen,,,Beech,,\nItem,Qty,Price,Discount %,Total,Price,Discount %,Total\n"
        "Kerb,200,30,0,6000,56,50,5600\nGravel,50,40,0,2000,104,50,2600"
    },
    "a block each": {"tab": {"Bids": tabulation(ESTIMATE, ASPEN, BEECH)}},
    "names in the header's row": {
        "tab": "Item,Qty,Aspen,,Beech,\n,,Rate,Amount,Rate,Amount\nKerb,200,30,6000,28,5600\nGravel,50,40,2000,52,2600"
    },
    "bidders on two sheets, after an empty form": {
        "tab": {
            "Form": own_bid(None, None),
            "1": tabulation(ASPEN, ("Cedar", 99, 99)),
            "2": tabulation(BEECH, ESTIMATE),
        }
    },
    "a workbook each": {"Aspen": {"Bid": own_bid(30, 40)}, "Beech": {"Bid": own_bid(28, 52)}},
    "a workbook each, named in a cell": {
        "one": {"Bid": own_bid(30, 40, ["Bidder:", "Aspen"])},
        "two": {"Bid": own_bid(28, 52, ["Bidder:", "Beech"])},
    },
    "a file each, with amounts and no prices": {
        "Aspen": "Item,Description,Qty,Amount\n1,Kerb,200,6000\n2,Gravel,50,2000",
        "Beech": "Item,Description,Qty,Amount\n1,Kerb,200,5600\n2,Gravel,50,2600",
    },
    "a sheet each": {"bids": {"Aspen": own_bid(30, 40), "Beech": own_bid(28, 52)}},
    "a row for each bid": {
        "tab": "Bidder,Item,Quantity,Unit price\nAspen,Kerb,200,30\nAspen,Gravel,50,40\n"
        "Beech,Kerb,200,28\nBeech,Gravel,50,52"
    },
}


@pytest.mark.parametrize("layout", TENDERS)
def test_a_tender_gives_the_award_with_no_question(layout):
    assert draft(**TENDERS[layout])["questions"] == []
    result = answer()
    assert (sorted(award(result).values()), result.spend) == ([50, 200], 7600)


def test_a_column_that_may_be_no_bid_is_a_question():
    (question,) = draft("Item,Qty,Aspen,Beech,Cedar,Depth\nKerb,200,30,28,29,0.3\nGravel,50,40,52,45,0.1")["questions"]
    assert question["choices"][0] == "'Aspen', 'Beech' and 'Cedar'."
    assert answer(1).spend == 7600


def test_a_bidder_with_a_word_for_an_estimate_in_its_name_is_not_dropped_unasked():
    (question,) = draft(tab={"Bids": tabulation(ASPEN, ("Best Paving", 28, 52), ESTIMATE)})["questions"]
    assert question["choices"] == ["'Aspen'.", "'Aspen' and 'Best Paving'."]
    assert answer(2).spend == 7600


def test_one_description_in_two_sections_is_two_items():
    assert draft("Description,Qty,Aspen,Beech\nKerb,200,30,28\nKerb,10,31,35")["questions"] == []
    assert award(answer()) == {("Beech", "Kerb (row 2)"): 200, ("Aspen", "Kerb (row 3)"): 10}


def test_currencies_that_the_bids_name_outside_any_column_must_be_settled():
    bids = {
        name: {"Bid": own_bid(*prices, ["Currency:", code])}
        for name, code, prices in (("Aspen", "EUR", (30, 40)), ("Beech", "PLN", (112, 208)))
    }
    assert "several currencies: EUR and PLN" in draft(**bids)["questions"][0]["ask"]
    with pytest.raises(supplymix.InputError, match=r"suppliers\.csv"):
        answer(1)
    save("study/suppliers.csv", "supplier,currency\nAspen,EUR\nBeech,PLN")
    save("study/study.yaml", Path("study/study.yaml").read_text() + "currency: EUR\nexchange_rates: {PLN: 0.25}\n")
    assert answer().spend == 7600


def test_monthly_files_with_no_supplier_are_not_taken_for_suppliers():
    header = "Part,Qty,Price,Receipt date\n"
    drafted = draft(january=header + "pin,1,5,2024-01-10", february=header + "pin,1,4,2024-02-10")
    assert drafted["unknown"] == ["supplier"]


def test_figures_that_describe_an_item_are_no_bids():
    drafted = draft("Part,Qty,mass_kg,runtime_h\npin,100,5,0.4", "Part,Supplier,Price\npin,A,4")
    assert (drafted["questions"], answer().spend) == ([], 400)


def test_a_column_with_no_header_can_be_the_item():
    draft(",Qty,Aspen price,Beech price\nKerb,200,30,28\nGravel,50,40,52")
    save("study/demand.csv", "item,quantity\nKerb,200\nGravel,50")
    assert answer(1).spend == 7600


def test_sheets_that_cannot_be_one_table_are_a_question_unless_one_is_named():
    book = {"Base": tabulation(ASPEN, BEECH), "Alternate": tabulation(("Aspen", 1, 1), ("Beech", 2, 2))}
    assert len(draft(tab=book)["questions"]) == 1
    assert answer(2).spend == 250
    assert cli_json("init", "other", "--from", "tab.xlsx", "--sheet", "Base")["questions"] == []
    assert supplymix.evaluate("other").spend == 7600


def test_lines_are_joined_to_their_headers_and_a_file_of_no_use_is_asked_about():
    orders = "OrderID,SupplierID,Status,Freight\n1,3,Received,5\n2,8,Received,5\n3,9,Cancelled,5"
    order_lines = "OrderID,StockItemID,Qty,UnitPrice,ReceiptDate\n" + "".join(
        f"{n},70,10,{6 - n},2024-03-04\n" for n in (1, 2, 3)
    )
    (question,) = draft(order_lines, orders, "Colour,Size\nred,1")["questions"]
    assert question["ask"].startswith("No use was found for export2.csv, which has 'Colour' and 'Size'.")
    assert spends(answer(1)) == (80, 90)


def test_monthly_exports_are_one_table_and_history_needs_no_prices_beside_offers():
    header = "Vendor,Part,Qty,Due date,Receipt date\n"
    save("in/jan.csv", header + "A,pin,10,2024-01-10,2024-01-20")
    save("in/feb.csv", header + "B,pin,10,2024-02-10,2024-02-10")
    save("prices.csv", "Vendor,Description,Part,Price\nA,Pin,pin,4\nB,Pin,pin,4")
    assert cli_json("init", "study", "--from", "in/*.csv", "--from", "prices.csv")["questions"] == []
    assert "file: ../in/*.csv" in Path("study/study.yaml").read_text()
    assert award(answer()) == {("B", "pin"): 20}


def test_our_own_tables_are_drafted_as_they_are():
    starter = sorted((ROOT / "data" / "starter").glob("*.csv"))
    drafted = cli_json("init", "study", "--from", *starter)
    assert (sorted(drafted["tables"]), drafted["questions"]) == ([path.stem for path in starter], [])


def test_unknown_headers_are_asked_for_until_the_user_lists_them():
    drafted = draft("Firma X,Ding,Zahl,Wat\nA,pin,8,4.5\nB,pin,12,5")
    assert drafted["unknown"] == ["supplier", "item", "quantity", "unit_price"]
    assert answer(1, 1, 3, 1, 2).spend == 90
    save("ours.yaml", "columns: {supplier: Firma X, item: [Ding], ordered_quantity: [Zahl], unit_price: [Wat]}")
    assert cli_json("init", "other", "--from", "export0.csv", "--headers", "ours.yaml")["questions"] == []
    assert supplymix.evaluate("other").spend == 90
    save("ours.yaml", "columns:\n  seller: [Firma X]")
    (fault,) = cli_json("init", "third", "--from", "export0.csv", "--headers", "ours.yaml", status=2)["faults"]
    assert (fault["row"], fault["column"]) == (2, "columns.seller")


@pytest.mark.parametrize("status", ["a: b", "#1", "null", "it's", 'x "y"', "{z}", "line\nbreak", "\x1b[31m", "007"])
def test_any_cell_survives_the_way_through_study_yaml(status):
    cell = '"' + status.replace('"', '""') + '"'
    draft(lines("Price,Status", f"5,{cell}", "3,other"))
    assert answer(1).spend == 50


@pytest.mark.parametrize("path", sorted((ROOT / "data" / "headers").iterdir()), ids=lambda path: path.stem)
def test_each_shipped_header_has_the_role_that_its_file_gives_it(path):
    file = HeaderFile.model_validate(yaml.load(path.read_bytes(), yaml.BaseLoader))
    vocabulary = Vocabulary(file.recognised_by) if file.recognised_by else Vocabulary([], [file])
    assert vocabulary.system == (file.name if file.recognised_by else None)
    roles = {header: role for role, headers in file.columns.items() for header in headers}
    assert {header: vocabulary.match(header).role for header in roles} == roles


def test_answers_that_are_given_at_once_become_plain_settings():
    export = save("export.csv", lines("Unit price,Negotiated price,UoM", "5,4,EA", "6,3,KG"))
    new = operations.init(Path("study"), exports=[export], ask=lambda question: 1 if "paid" in question.text else None)
    settings = yaml.safe_load(Path("study/study.yaml").read_text())
    assert settings["tables"]["deliveries"]["columns"]["unit_price"] == "Negotiated price"
    assert len(settings["questions"]) == len(new.draft.questions) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_is_asked():
    save("export.csv", QUESTIONS["two prices"][0])
    ours, theirs = os.openpty()
    os.write(ours, b"9\n2\n")
    command = [sys.executable, "-m", "supplymix", "init", "study", "--from", "export.csv"]
    subprocess.run(command, stdin=theirs, stdout=theirs, stderr=theirs, check=True, timeout=120)
    shown = os.read(ours, 4096).decode()
    os.close(ours)
    os.close(theirs)
    assert "2. Negotiated price, which holds '4' (1 row) and '3' (1)" in shown
    assert answer().spend == 60


# Studies written by hand


def warnings_of(settings="name: by hand", **tables):
    save("study/study.yaml", settings)
    for name, text in tables.items():
        save(f"study/{name}.csv", text)
    return cli_json("run", "study", "--no-track")["warnings"]


@pytest.mark.parametrize(
    ("title", "cells", "said"),
    [
        ("Order status", ("Delivered", "Cancelled"), "holds 'Cancelled' (1 row), and those rows count like any other"),
        ("Notes", ("", "storniert"), "exclude: {Notes: [storniert]}"),
        ("Deleted", ("N", "Y"), "exclude: {Deleted: [Y]}"),
        ("Debit/Credit", ("D", "C"), "negative_if: {Debit/Credit: [C]}"),
        ("Discount %", ("0", "20"), "is not taken off the prices"),
        ("UoM", ("EA", "BOX"), "'pin' came in more than one unit"),
    ],
)
def test_an_unread_column_that_changes_a_lines_meaning_leads_the_warnings(title, cells, said):
    rows = [f"supplier,item,quantity,unit_price,delivery_date,{title}"]
    rows += [f"{name},pin,1,1,2024-03-01,{cell}" for name, cell in zip("AB", cells, strict=True)]
    assert said in warnings_of(deliveries="\n".join(rows))[0]
    assert not any(title in warning for warning in warnings_of(f"tables: {{deliveries: {{ignore: [{title}]}}}}"))


def test_harmless_statuses_and_units_get_no_warning():
    rows = "supplier,item,quantity,unit_price,delivery_date,Status,UoM\nA,pin,1,1,2024-03-01,Received,EA\n"
    warnings = warnings_of(deliveries=rows + "B,pin,1,1,2024-03-01,Closed,pcs\n")
    assert not any("Status" in warning or "UoM" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ("B,pin,0,,", "offers.csv, row 4: unit_price is 0 in 1 offer (B for pin)"),
        ("B,pin,4,20,", "formulas: {unit_price: 'unit_price * (1 - discount / 100)'}"),
        ("B,pin,4,,Expired", "'status' holds 'Expired' (1 row)"),
    ],
)
def test_an_offer_that_may_not_be_what_it_seems_leads_the_warnings(second, said):
    offers = f"supplier,item,unit_price,discount,status\nA,pin,5,0,valid\nA,nut,1,0,valid\n{second}\n"
    assert said in warnings_of(offers=offers, demand="item,quantity\npin,1\n")[0]


@pytest.mark.parametrize(
    ("header", "said"), [("Price/100", "price_per: 100"), ("Price (USD)", "the study has USD and EUR")]
)
def test_a_unit_in_the_prices_header_leads_the_warnings(header, said):
    settings = f"currency: EUR\ntables: {{offers: {{columns: {{unit_price: {header}}}}}}}"
    assert said in warnings_of(settings, offers=f"supplier,item,{header}\nA,pin,5", demand="item,quantity\npin,1")[0]


@pytest.mark.parametrize(("text", "said"), [("2024-03-01,7,A,10,5\n" * 3, "no header"), ("Supplier,Part", "no rows")])
def test_a_file_with_no_header_or_no_rows_is_refused(text, said):
    assert said in cli_json("init", "study", "--from", save("export.csv", text), status=2)["error"]


def test_files_without_from_are_refused():
    assert cli("init", "study", "export.csv").exit_code == 2
    assert not Path("study").exists()


@pytest.mark.parametrize(("priced_for", "spend"), [(1, 4000), (2, 400)])
def test_the_answers_on_packs_and_on_a_discount_both_count(priced_for, spend):
    # Aspen's 50 less a fifth is 40, which beats Beech's 45. For a pack of ten that is 4 a hinge.
    quotes = "Supplier,Item,Unit Price,Units per Pack,Discount\nAspen,hinge,50,10,20\nBeech,hinge,45,10,0\n"
    draft(quotes=quotes, demand="Item,Quantity\nhinge,100\n")
    path = Path("study/study.yaml")
    settings = yaml.safe_load(path.read_text(encoding="utf-8"))
    (on_packs,) = settings["questions"]
    (on_discount,) = on_packs["choices"][priced_for]["set"]["questions"]
    on_packs["answer"], on_discount["answer"] = priced_for, 1
    path.write_text(yaml.safe_dump(settings), encoding="utf-8")
    assert supplymix.evaluate("study").spend == pytest.approx(spend)

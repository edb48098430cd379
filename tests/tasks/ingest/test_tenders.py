"""Reading a tender: its further keys, bundles, limits from columns, charges, discounts, and plans to grade."""

from pathlib import Path

import pandas as pd
import pytest

import supplymix
from supplymix.schemas.errors import InputError
from supplymix.schemas.independence import cross_offer_settings, partly_empty
from supplymix.schemas.study import Study
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.plan import read_plan
from supplymix.tasks.ingest.snapshot import read_tables
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.prepare.computed_columns import compute_columns
from support.studies import cli, frame

DEMAND = "item,site,quantity,km\nDisc,North,100,10\nDisc,South,60,30\nPad,North,200,10"
OFFERS = "supplier,item,unit_price,fee\nAspen,Disc,10,20\nAspen,Pad,4,20\nBirch,Disc,11,30"
SITES = "demand_by: site\n"
BUNDLES = SITES + "bundles: lot\n"
COST = "criteria: {cost: {goal: min, value: spend}}\n"


def read(settings, frames=None, **tables):
    """Ingest a study whose YAML starts with `settings`, and return its snapshot."""
    Path("study.yaml").write_text(f"{settings}\n{'' if 'criteria:' in settings else COST}", encoding="utf-8")
    for name, text in ({"offers": OFFERS, "demand": DEMAND} | tables).items():
        Path(f"{name}.csv").write_text(text, encoding="utf-8")
    return ingest(Source(Path.cwd(), frames or {}), Path.cwd())


def fault(settings, **tables):
    """Return the study's only fault."""
    with pytest.raises(InputError) as raised:
        read(settings, **tables)
    (found,) = map(str, raised.value.faults)
    return found


def rows(snapshot, table, *columns):
    return sorted(read_tables(snapshot, [table])[table][list(columns)].fillna("").itertuples(index=False, name=None))


def says(text, *parts):
    """Tell whether the text starts with the first part, which is a place, and has all the others."""
    return text.startswith(parts[0]) and all(part in text for part in parts)


# Keys


@pytest.mark.parametrize(
    ("settings", "tables", "expected"),
    [
        ("demand_by: plant", {}, ["demand.csv, row 1, column plant: this column is missing"]),
        (SITES, {"demand": DEMAND + "\nPad,,5,1"}, ["demand.csv, row 5, column site: the cell is empty"]),
        (SITES, {"demand": DEMAND + "\nPad,north,5,1"}, ["demand.csv, row 5", "row 4 already has item 'Pad' and site"]),
        (SITES, {"demand": DEMAND + "\nDisc,All sites,160,1"}, ["demand.csv, row 5, column site", "a totals row"]),
        (SITES, {"demand": DEMAND + "\nTotal North,North,300,1"}, ["demand.csv, row 5, column item", "a totals row"]),
        ("", {}, ["demand.csv, row 3", "They differ in 'site'", "'demand_by: [site]'"]),
        (BUNDLES, {"offers": OFFERS + "\nAspen,Pad,3,1"}, ["offers.csv, row 1, column lot: this column is missing"]),
        (
            SITES,
            {"offers": "supplier,item,unit_price,Bid no\nAspen,Disc,10,1\nAspen,Disc,9,2"},
            ["offers.csv, row 3", "'alternatives: bid_no'"],
        ),
        (
            SITES,
            {"offers": "supplier,item,unit_price,Plant\nAspen,Disc,10,North\nAspen,Disc,9,South"},
            ["offers.csv, row 3", "columns: {site: Plant}"],
        ),
        (
            SITES + "alternatives: bid",
            {"offers": "supplier,item,unit_price,bid\nAspen,Disc,10,\nAspen,Disc,9,"},
            ["offers.csv, row 3", "row 2 already has supplier 'Aspen' and item 'Disc' and no bid"],
        ),
        (SITES + "alternatives: Version", {}, ["study.yaml, line 2, alternatives", "meaning of its own"]),
        ("demand_by: [item, site]", {}, ["study.yaml, line 1, demand_by: the demand is always by item"]),
        (SITES + "bundles: Site", {}, ["study.yaml, line 2, bundles", "already named under demand_by"]),
        ("demand_by: km\nformulas: {transport_cost: km}", {}, ["study.yaml, line 1", "reads it as a number"]),
        (SITES + "alpha: 7", {}, ["study.yaml, line 2, alpha"]),  # and the sites still tell the rows apart
        (
            SITES + "formulas: {transport_cost: 5 / (km - 30) / (km - 30)}",
            {"offers": "supplier,item,unit_price\nAspen,Pad,4\nAspen,Disc,10"},
            ["offers.csv, row 3, column transport_cost", "divides by 0"],
        ),
        (
            SITES + "formulas: {transport_cost: 5 / km}",
            {"demand": DEMAND.replace("60,30", "60,0")},
            ["demand.csv, row 3, column km", "divides by 0"],
        ),
        (
            SITES + "formulas: {fixed_cost: km * 2}",
            {"offers": "supplier,item,unit_price\nAspen,Pad,4\nAspen,Disc,10"},
            ["offers.csv, row 3, column fixed_cost", "gives 20 for 'North' and 60 for 'South'"],
        ),
        (SITES, {"offers": OFFERS.replace("11", "")}, ["offers.csv, row 4, column unit_price: is empty"]),
        (
            SITES,
            {
                "offers": "supplier,item,site,unit_price\nAspen,Disc,North,10",
                "price_breaks": "supplier,item,min_quantity,unit_price\nAspen,Disc,50,9",
            },
            ["price_breaks.csv, row 2, column site", "add the column site"],
        ),
        (
            SITES,
            {"price_breaks": "supplier,item,site,min_quantity,unit_price\nAspen,Disc,North,50,9"},
            ["price_breaks.csv, row 2, column site", "leave this one empty"],
        ),
    ],
)
def test_a_fault_in_the_keys_is_told_once_at_its_written_place(settings, tables, expected):
    assert says(found := fault(settings, **tables), *expected), found


def test_labels_match_whatever_their_case_and_however_a_spreadsheet_wrote_their_numbers():
    offers = pd.DataFrame(
        {"supplier": "Aspen", "item": "Disc", "site": [10, 20, None], "bid": [1, 1, None], "unit_price": [7, 8, 9]}
    ).assign(lot=["Lot A", "lot  a", None])
    snapshot = read(
        BUNDLES + "alternatives: bid",
        {"offers": offers},
        demand="item,site,quantity\nDisc,0010,5\nDisc,0020,5",
        price_breaks="supplier,item,site,bid,lot,min_quantity,unit_price\nAspen,Disc,20.0,1.0,LOT A,3,6",
    )
    expected = [("", "", "", 9), ("0010", "1", "Lot A", 7), ("0020", "1", "Lot A", 8)]
    assert rows(snapshot, "offers", "site", "bid", "lot", "unit_price") == expected
    assert rows(snapshot, "price_breaks", "site", "bid", "lot") == [("0020", "1", "Lot A")]


def test_rows_are_merged_and_tiers_are_split_within_each_site_and_bid():
    snapshot = read(
        SITES + "alternatives: bid\ntables: {demand: {duplicates: sum}, offers: {tiers: from, duplicates: lowest}}",
        demand=DEMAND + "\nDisc,north,5,10\nDisc,North,1,10",
        offers="supplier,item,site,bid,from,unit_price\nA,Disc,,,0,10\nA,Disc,,,50,9\nA,Disc,,,50,8\n"
        "A,Disc,North,,0,7\nA,Disc,North,x,20,6\nA,Disc,North,x,40,5",
    )
    assert rows(snapshot, "demand", "site", "quantity") == [("North", 106), ("North", 200), ("South", 60)]
    assert rows(snapshot, "offers", "site", "bid", "unit_price") == [("", "", 10), ("North", "", 7), ("North", "x", 6)]
    assert rows(snapshot, "price_breaks", "site", "bid", "unit_price") == [("", "", 8), ("North", "x", 5)]


def test_a_bid_comparison_has_sites_and_only_some_bidders_files_need_a_column_of_bundles():
    wide = "item,site,quantity,Aspen,Birch\nDisc,North,100,10,11\nDisc,South,60,,12"
    settings = SITES + "tables: {offers: {wide: {suppliers: [Aspen, Birch]}}, demand: {file: offers.csv}}"
    expected = [("Aspen", "North", 10), ("Birch", "North", 11), ("Birch", "South", 12)]
    assert rows(read(settings, offers=wide), "offers", "supplier", "site", "unit_price") == expected

    settings = BUNDLES + "tables: {offers: {file: [Aspen.csv, Birch.csv], supplier_from: file}}"
    snapshot = read(settings, Aspen="item,unit_price\nDisc,10", Birch="item,unit_price,lot\nDisc,9,L\nDisc,11,")
    assert rows(snapshot, "offers", "supplier", "lot") == [("Aspen", ""), ("Birch", ""), ("Birch", "L")]


def test_offers_that_serve_no_demand_or_only_seem_to_name_a_site_get_a_warning():
    offers = "supplier,item,site,unit_price,lot\nA,Disc,Nort,10,\nA,Pad,South,4,\nA,Disc,,90,-\nB,Disc,,10,\nC,Disc,,9,"
    text = "\n".join(read(BUNDLES, offers=offers).warnings)
    assert "row 2: left out 1 offer for the site 'Nort', which demand.csv does not list. Did you mean 'North'?" in text
    assert "left out 1 offer for which demand.csv has no row, such as the one for 'Pad' and 'South' in row 3" in text
    assert "'-' in lot is taken as the name of a bundle" in text
    assert text.count("row 4: unit_price 90 of 'A' for 'Disc' is far from") == 1
    (warning,) = read(SITES, offers="supplier,item,Werk,unit_price\nA,Disc,north,10").warnings
    assert "columns: {site: Werk}" in warning


def test_a_demand_whose_items_are_all_missing_is_a_fault_and_no_crash():
    breaks = "supplier,item,min_quantity,unit_price\nAspen,Disc,50,9"
    found = fault(SITES, demand="item,site,quantity\n,North,5", price_breaks=breaks)
    assert says(found, "demand.csv, row 2, column item: the cell is empty"), found


def test_a_slip_that_splits_a_bundle_or_a_list_of_tiers_gets_a_warning():
    first, second = read(
        BUNDLES + "discounts: discounts.csv",
        offers="supplier,item,lot,unit_price\nA,Disc,Lot 1,9\nA,Pad,Lot-1,4\nA,Disc,1.1,9\nA,Pad,11,4",
        discounts="supplier,name,threshold,rate\nA,Rebate,100,0.02\nA,,200,0.04",
    ).warnings
    assert says(first, "discounts.csv, row 3", "in name, so it is another discount"), first
    assert says(second, "offers.csv: 'Lot 1' and 'Lot-1' of 'A' count as two bundles"), second


def test_a_break_takes_the_currency_of_its_own_offer():
    snapshot = read(
        SITES + "currency: EUR\nexchange_rates: {USD: 0.5}",
        offers="supplier,item,site,unit_price,currency\nA,Disc,North,10,EUR\nA,Disc,South,10,USD",
        price_breaks="supplier,item,site,min_quantity,unit_price\nA,Disc,North,5,8\nA,Disc,south,5,8",
    )
    breaks = compute_columns(snapshot).computed.breaks
    assert dict(zip(breaks["site"], breaks["unit_price"], strict=True)) == {"North": 8, "South": 4}


# Bundles

HEADER = "supplier,item,site,lot,unit_price,capacity,min_order,pack_size\nAspen,Pad,North,L,4,,,\n"


@pytest.mark.parametrize(
    ("offers", "settings", "expected", "passes_with_surplus"),
    [
        ("Aspen,Disk,,L,9,,,", "", ["row 3, column item", "no row for 'Disk'. Did you mean 'Disc'?"], False),
        ("Aspen,Pad,South,L,9,,,", "", ["row 3, column site", "no row for 'Pad' and 'South'"], False),
        ("Aspen,Disc,,l,n/a,,,", "tables: {offers: {no_bid: n/a}}", ["row 3, column lot", "as no bid"], False),
        ("Aspen,Disc,,L,9,,,", "tables: {offers: {exclude: {item: Disc}}}", ["row 3, column lot", "exclude"], False),
        ("Aspen,Disc,,L,,,,", "criteria: {cost: {goal: min, value: spend, missing: 1}}", ["row 3", "no price"], False),
        ("Aspen,Disc,,L,9,0,,", "", ["row 3, column capacity", "capacity is 0"], False),
        ("Aspen,Disc,,L,9,161,,", "", ["row 3, column capacity", "serves is 160", "'surplus: true'"], True),
        ("Aspen,Disc,,L,9,160,,40", "", ["row 3, column capacity", "takes 120 in whole packs"], True),
        ("Aspen,Disc,,L,9,7.5,,", "", ["row 3, column capacity", "whole units"], False),
        ("Aspen,Disc,,L,9,30,,20", "", ["row 3, column capacity", "not whole packs of 20"], False),
        ("Aspen,Disc,,L,9,,,50", "", ["row 3, column pack_size", "demand of 60", "'surplus: true'"], True),
        ("Aspen,Disc,South,L,9,,70,", "", ["row 3, column min_order", "'surplus: true'"], True),
        ("Aspen,Disc,,L,9,,161,", "", ["row 3, column min_order", "160, which is below"], False),
        ("Aspen,Disc,,L,9,,,\nAspen,Disc,South,L,8,1,,", "", ["row 4, column item", "this row and row 3"], True),
        ("Aspen,Disc,,L,9,101,,\nAspen,Disc,South,L,8,,,", "", ["row 3, column item", "this row and row 4"], True),
    ],
)
def test_a_bundle_that_can_never_be_met_is_refused_at_its_row(offers, settings, expected, passes_with_surplus):
    found = fault(BUNDLES + settings, offers=HEADER + offers)
    assert says(found, f"offers.csv, {expected[0]}", "the bundle", *expected[1:]), found
    if passes_with_surplus:
        assert read(BUNDLES + "surplus: true", offers=HEADER + offers).study.surplus
    elif "min_order" in expected[0]:
        assert fault(BUNDLES + "surplus: true", offers=HEADER + offers) == found


def test_a_bundle_may_use_all_of_the_demand_and_of_its_suppliers_capacity_but_no_more():
    offers = HEADER + "Aspen,Disc,,L,9,100,100,20\nAspen,Disc,South,L,8,,60,30\nAspen,Shim,,M,1,,,\nBirch,Pad,,L,4,,,"
    assert read(BUNDLES, offers=offers, suppliers="supplier,total_capacity\nAspen,360").study.bundles == "lot"
    found = fault(BUNDLES, offers=offers, suppliers="supplier,total_capacity\nAspen,359")
    assert says(found, "offers.csv, row 4, column lot", "360 units", "total_capacity is 359"), found


def test_a_filter_may_leave_out_a_whole_bundle_or_a_row_that_another_replaces():
    offers = "supplier,item,lot,round,unit_price\nA,Disc,L,1,9\nA,Disc,L,2,8\nA,Pad,L,2,4\nA,Pad,M,1,3"
    snapshot = read(BUNDLES + "tables: {offers: {include: {round: 2}}}", offers=offers)
    assert rows(snapshot, "offers", "item", "unit_price") == [("Disc", 8), ("Pad", 4)]


# Rules, charges and discounts

TWO_FEES = {"offers": OFFERS.replace("4,20", "4,25")}
UNPRICED = {"offers": OFFERS.replace("Pad,4", "Pad,")}
BY_FEE = "\ncriteria: {fee: {goal: min, value: fee}}"
DISCOUNT = "discounts: [{supplier: Aspen, tiers: {100: 0.2}}]\n"


@pytest.mark.parametrize(
    ("settings", "tables", "expected"),
    [
        ("rules: [{limit: count, of: sit, max: 1}]", {}, ["study.yaml, line 2, rules.of", "Did you mean 'site'?"]),
        ("rules: [{limit: quantity, max: fees}]", {}, ["study.yaml, line 2, rules.max", "Did you mean 'fee'?"]),
        ("rules: [{limit: spend, max: 100 EUR}]", {}, ["study.yaml, line 2", "'100 EUR', which is neither"]),
        ("scenarios: {s: {rules: [{limit: spend, max: 5K}]}}", {}, ["study.yaml, line 2", "'5K', which is neither"]),
        ("rules: [{limit: quantity, max: supplier}]", {}, ["study.yaml, line 2, rules.max", "holds words"]),
        (
            "rules: [{limit: quantity, per: supplier, max: fee}]",
            TWO_FEES,
            ["offers.csv, row 3, column fee: found 25, but row 2 has 20", "for 'Aspen'"],
        ),
        (
            "scenarios: {s: {rules: [{limit: quantity, per: item, max: km}]}}",
            {},
            ["demand.csv, row 3, column km: found 30, but row 2 has 10"],
        ),
        (
            "rules: [{limit: share, per: supplier, max: most}]",
            {"suppliers": "supplier,most\nAspen,0.5\nBirch,70"},
            ["suppliers.csv, row 3, column most: found 70", "from 0 to 1"],
        ),
        (
            "rules: [{limit: count, of: site, per: supplier, max: most}]",
            {"suppliers": "supplier,most\nAspen,1.5\nBirch,"},
            ["suppliers.csv, row 2, column most: found 1.5", "whole number"],
        ),
        ("rules: [{limit: spend, per: supplier, min: fee, max: 25}]", {}, ["offers.csv, row 4, column fee", "max is"]),
        ("charges: [{per: supplier, amount: fee}]", TWO_FEES, ["offers.csv, row 3, column fee: found 25, but row 2"]),
        ("charges: [{per: plant, amount: 5}]", {}, ["study.yaml, line 2, charges.per", "'plant'"]),
        ("charges: [{amount: 5, where: {site: West}}]", {}, ["study.yaml, line 2, charges.where.site", "no offer"]),
        ("charges: [{amount: 5, waive_from: 9}]", {}, ["study.yaml, line 2", "Did you mean 'waived_from'?"]),
        ("charges: [{amount: 2%}]", {}, ["study.yaml, line 2, charges.amount: found '2%'. Write an amount of money"]),
        ("charges: [{amount: -2}]", {}, ["study.yaml, line 2, charges.amount: found '-2'. Write a number of 0 or"]),
        ("charges: {amount: 2}", {}, ["study.yaml, line 2, charges: must be a list"]),
        ("charges: [{name: a, amount: 1}, {name: a, amount: 2}]", {}, ["study.yaml, line 2", "'a' is taken"]),
        ("charges: [{amount: 5, waived_from: 9}]" + BY_FEE, UNPRICED, ["study.yaml, line 2", "offers.csv, row 3"]),
        (DISCOUNT + BY_FEE, UNPRICED, ["study.yaml, line 2, discounts", "not known for 1 offer"]),
        (DISCOUNT.replace("Aspen", "Aspn"), {}, ["study.yaml, line 2, discounts.supplier", "Did you mean 'Aspen'?"]),
        (
            "discounts: [{supplier: Birch, tiers: {1: 0.1}, where: {item: Pad}}]",
            {},
            ["study.yaml, line 2, discounts.where.item", "matches no offer of 'Birch'"],
        ),
        (
            "discounts:\n- {supplier: Aspen, tiers: {1: 0.4}}\n"
            "- {supplier: Aspen, tiers: {1: 0.6}, where: {item: Pad}}",
            {},
            ["study.yaml, line 4, discounts.tiers", "100% off 'Pad'"],
        ),
        (DISCOUNT.replace("0.2", "2%"), {}, ["study.yaml, line 2, discounts.tiers: found '2%'. Write 0.02 for 2%."]),
        (DISCOUNT.replace("100: 0.2", "100,000: 0.1, 200,000: 0.2"), {}, ["study.yaml, line 2", "not 100,000"]),
        (DISCOUNT.replace("100", "100.000"), {}, ["study.yaml, line 2", "may mark thousands"]),
        (DISCOUNT.replace("0.2", "0.2, 1e2: 0.3"), {}, ["study.yaml, line 2", "100 and 1e2 are the same tier"]),
        (DISCOUNT.replace("0.2", "0.2, 50: 0.3"), {}, ["study.yaml, line 2, discounts.tiers", "out of order"]),
        (DISCOUNT + "formulas: {x: unit_price * unit_price}", {}, ["study.yaml, line 3", "follow the discounts"]),
        (DISCOUNT + "formulas: {x: unit_price - 3.5}", {}, ["study.yaml, line 3, formulas.x: gives -0.3", "row 3"]),
        (
            DISCOUNT + "criteria: {r: {goal: max, ratio: [fee, unit_price]}}",
            {},
            ["study.yaml, line 3", "divides by a price, which the discounts make vary"],
        ),
    ],
)
def test_a_fault_in_a_rule_charge_or_discount_is_told_once_at_its_place(settings, tables, expected):
    assert says(found := fault(SITES + settings, **tables), *expected), found


def test_the_figures_of_charges_and_of_limits_on_money_are_converted_and_others_are_not():
    snapshot = read(
        SITES + "currency: EUR\nexchange_rates: {USD: 0.5}\nformulas: {free: 2 * fee + extra}\n"
        "charges: [{per: supplier, amount: fee, waived_from: free}]\n"
        "rules: [{limit: spend, per: supplier, max: budget}, {limit: quantity, per: supplier, max: most}]",
        suppliers="supplier,currency,budget,most,extra\nAspen,USD,9000,500,6\nBirch,EUR,9000,500,6",
    )
    computed = compute_columns(snapshot).computed
    assert computed.offers.groupby("supplier")[["fee", "free"]].max().to_numpy().tolist() == [[10, 23], [30, 66]]
    assert computed.suppliers[["budget", "most"]].to_numpy().tolist() == [[4500, 500], [9000, 500]]


def test_a_limit_in_the_demand_holds_for_a_supplier_that_does_not_offer_its_row():
    """The 150 stands in Pad's row alone, yet Birch gets at most that of the 160 discs: 1,500 + 110 + 560."""
    read(
        SITES + "rules: [{limit: quantity, per: supplier, max: most}]",
        offers="supplier,item,unit_price\nAspen,Disc,11\nAspen,Pad,4\nBirch,Disc,10",
        demand="item,site,quantity,most\nDisc,North,100,\nDisc,South,60,\nPad,North,140,150",
    )
    assert supplymix.evaluate(".").spend == pytest.approx(2170)


def test_formulas_follow_a_discount_with_or_without_price_breaks():
    snapshot = read(
        SITES + DISCOUNT + "formulas: {duty: unit_price * km / 100, transport_cost: 2 * duty + 1}",
        price_breaks="supplier,item,min_quantity,unit_price\nAspen,Disc,50,9",
    )
    computed = compute_columns(snapshot).computed
    per_km = computed.slopes.div(computed.offers["site"].map({"North": 10, "South": 30}), axis="index")
    assert per_km["duty"].tolist() == pytest.approx([0.01] * 5)
    assert per_km["transport_cost"].tolist() == pytest.approx([0.02] * 5)


def test_what_lets_a_losing_offer_matter_is_named():
    charges = [{"name": "fee", "per": ["supplier", "sourcing"], "amount": "fee"}]
    rules = [{"name": name, "limit": "spend", "per": name, "max": 9} for name in ("supplier", "item")]
    study = Study.model_validate({"name": "x", "charges": charges, "rules": rules})
    expected = ["the rule 'item'", "sourcing in the charge 'fee'", "fee in the charge 'fee'"]
    assert [setting.name for setting in cross_offer_settings(study, [partly_empty("fee")])] == expected
    assert [setting.name for setting in cross_offer_settings(study, ["sourcing"])] == expected[:1]


# Discounts from a table

TIERS = "Supplier,Threshold,Rate,Item,Notes\nBirch,50,3%,,\naspen,2000,4%,Pad; Disc,x\nAspen,1000,2%,Disc;Pad,"


def test_a_table_of_discounts_is_the_same_study_as_their_list_and_is_read_only_if_named():
    listed = read(
        SITES + "discounts:\n- {supplier: Aspen, tiers: {1000: 0.02, 2000: 0.04}, where: {item: [Disc, Pad]}}\n"
        "- {supplier: Birch, tiers: {50: 0.03}}"
    )
    assert read(SITES + "discounts: discounts.csv", discounts=TIERS).content_hash == listed.content_hash
    assert read(SITES + "tables: {discounts: {file: r.csv}}", r=TIERS).content_hash == listed.content_hash
    assert read(SITES, {"discounts": frame(TIERS)}).content_hash == listed.content_hash
    assert read(SITES).study.discounts == ()


def test_thresholds_are_converted_and_a_shared_name_is_told_apart():
    snapshot = read(
        SITES + "currency: EUR\nexchange_rates: {USD: 0.5}\ndiscounts: discounts.csv",
        discounts="supplier,name,basis,threshold,rate,currency\nAspen,Rebate,,200.25,0.02,USD\n"
        "Birch,Rebate,Quantity,100,0.01,USD",
    )
    found = [(discount.name, discount.basis, discount.tiers) for discount in snapshot.study.discounts]
    assert found == [("Rebate (Aspen)", "spend", {100.125: 0.02}), ("Rebate (Birch)", "quantity", {100: 0.01})]


@pytest.mark.parametrize(
    ("tiers", "expected"),
    [
        ("\nAspen,100,2", ["row 2, column rate: found 2, which is 200%"]),
        ("\nAspen,,0.02", ["row 2, column threshold: the cell is empty"]),
        ("\nAspen,200,0.01\nAspen,100,0.02", ["row 2, column rate: the tiers are out of order", "row 3"]),
        ("\nAspen,100,0.01\nAspen,100,0.02", ["row 3, column threshold: duplicate: row 2"]),
        ("\nAspen,100,0.01\nBirk,100,0.02", ["row 3, column supplier", "'Birk'"]),
        ("\nAspen,$100,0.01", ["row 2, column threshold: found $, but study.yaml has EUR"]),
        (",basis\nAspen,100,0.01,units", ["row 2, column basis: found 'units'"]),
        (",Contract\nAspen,100,0.01,C7\nBirch,1,0.1,C8", ["row 1, column Contract", "ignore: [Contract]"]),
        (",site\nAspen,100,0.01,Nort", ["row 2, column site", "Did you mean 'North'?"]),
    ],
)
def test_a_fault_in_the_table_of_discounts_is_told_at_its_cell(tiers, expected):
    found = fault(SITES + "currency: EUR\ndiscounts: discounts.csv", discounts="supplier,threshold,rate" + tiers)
    assert says(found, f"discounts.csv, {expected[0]}", *expected[1:]), found


# Plans

BIDS = (
    "supplier,item,site,bid,unit_price\nAspen,Disc,,,10\nAspen,Disc,North,,9\nAspen,Pad,,a,4\nAspen,Pad,,b,5\n"
    "Birch,Disc,,x,11"
)


def plan(snapshot, text):
    Path("plan.csv").write_text(text, encoding="utf-8")
    return read_plan(Path("plan.csv"), snapshot)[0].to_numpy().tolist()


def test_exported_order_lines_read_back():
    offers = BIDS.replace(",a,", ",+a,") + "\nAspen,Disc,South,,12"
    snapshot = read(SITES + "alternatives: bid\nsurplus: true", offers=offers)
    supplymix.evaluate(".", store="supplymix.duckdb")
    assert cli("report", "--csv", "lines.csv", "--excel", "lines.xlsx", "--why-not", 0).exit_code == 0
    from_csv, from_workbook = (read_plan(Path(name), snapshot)[0] for name in ("lines.csv", "lines.xlsx"))
    assert from_workbook.equals(from_csv)
    assert from_csv.to_numpy().tolist() == [
        ["Aspen", "Disc", "North", "", "", 100, 0],
        ["Aspen", "Disc", "South", "", "any site", 60, 0],
        ["Aspen", "Pad", "North", "+a", "any site", 200, 0],
    ]


def test_a_plans_labels_are_filled_in_where_one_offer_fits_or_has_none():
    snapshot = read(SITES + "alternatives: bid\nsurplus: true", offers=BIDS)
    lines = "Aspen,Disc,north,,100,\nAspen,Disc,South,,50,\nBirch,Disc,South,,15,5\nAspen,Pad,North,B,200,"
    assert plan(snapshot, f"supplier,item,site,bid,quantity,surplus\n{lines}") == [
        ["Aspen", "Disc", "North", "", "", 100, 0],
        ["Aspen", "Disc", "South", "", "any site", 50, 0],
        ["Birch", "Disc", "South", "x", "any site", 15, 5],
        ["Aspen", "Pad", "North", "b", "any site", 200, 0],
    ]
    both = "supplier,item,site,offered_for,quantity\nAspen,Disc,North,any site,1\nAspen,Disc,North,,2"
    assert [line[-2:] for line in plan(snapshot, both)] == [["", 2], ["any site", 1]]

    for text, expected in [
        ("quantity\nAspen,Disc,1", "row 1, column site: this column is missing"),
        ("site,quantity\nAspen,Pad,North,1", "row 2, column bid: 2 offers of 'Aspen' for 'Pad' fit this row"),
        ("site,quantity\nAspen,Pad,South,1", "row 2, column site: 'Aspen' has no offer for 'Pad' with the site"),
        ("site,bid,quantity\nAspen,Pad,North,c,1", "row 2, column bid: 'Aspen' has no offer for 'Pad' with the bid"),
        ("site,bid,quantity\nBirch,Disc,North,x,1\nBirch,Disc,North,,1", "row 3, column item: duplicate: row 2"),
        ("site,quantity,surplus\nBirch,Disc,North,1,2", "row 2, column surplus: found 2, more than the quantity"),
    ]:
        with pytest.raises(InputError, match=f"^plan.csv, {expected}"):
            plan(snapshot, f"supplier,item,{text}")

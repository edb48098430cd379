"""How a tender came out, in the buyer's words: what is uncovered, bundles, discounts, charges and surplus."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from supplymix.schemas.keys import ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.results import Result
from supplymix.schemas.study import Study
from supplymix.schemas.tables import to_records
from supplymix.schemas.tenders import Charge, Discount
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.analysis.diff import has_same_shortfall
from supplymix.tasks.report.view import Table, demand_name, key_headers, money, more_rows_note, percent, units

Row = Mapping[str, Any]

# How many rows of demand a sentence names.
_MOST_NAMED = 3
DIFFERENT_COVERAGE = "leave different demand uncovered, so a difference in spend is no saving or extra cost"


# What is uncovered


def _units_of(quantity: float) -> str:
    return f"{units(quantity)} unit{'' if quantity == 1 else 's'} of"


def describe_uncovered(rows: Sequence[Row]) -> str:
    """Name the units that are not bought, the worst covered first, from the JSON of `uncovered`."""
    by_part = sorted(rows, key=lambda row: -row["quantity"] / row["demand"])
    named = [
        f"{'' if row['quantity'] >= row['demand'] else units(row['quantity']) + ' of '}the {_units_of(row['demand'])} "
        f"{demand_name(row, [column for column in row if column not in (ITEM, 'demand', 'quantity')])}"
        for row in by_part[:_MOST_NAMED]
    ]
    more = len(rows) - len(named)
    return listed([*named, f"units in {counted(more, 'more row')} of the demand"] if more else named)


def uncovered_sentences(result: Result) -> list[str]:
    """Return what every summary says first, if any demand is not bought."""
    if result.uncovered.empty:
        return []
    return [f"Not covered: {describe_uncovered(to_records(result.uncovered))}. Every figure here is for the rest."]


def covers_the_same(one: Result, other: Result) -> bool:
    """Tell whether two plans leave the same units uncovered, so that their spends compare."""
    return has_same_shortfall(one.uncovered, other.uncovered)


def uncovered_table(result: Result, most: int | None, hint: str) -> Table:
    """Tabulate the rows of demand that are not wholly bought, the worst covered first."""
    key = result.keys.demand
    records = sorted(to_records(result.uncovered), key=lambda row: -row["quantity"] / row["demand"])
    rows = [
        [
            *(row[column] for column in key),
            *map(units, (row["demand"], row["quantity"])),
            percent(row["quantity"] / row["demand"]),
        ]
        for row in records[:most]
    ]
    headers = [*key_headers(key), "Demand", "Not covered", "Part"]
    caption = more_rows_note(len(records), len(rows), "rows are not covered", hint)
    return Table("Not covered", headers, rows, range(len(key), len(headers)), caption)


# What the suppliers' terms did


def terms_sentences(result: Result) -> Iterator[str]:
    """Yield a sentence each on the award's bundles, discounts, charges and surplus, if the study has them."""
    if len(result.bundles):
        yield _bundles_sentence(result.bundles)
    if discounts := len(result.discounts):
        reached = result.discounts[result.discounts["rate"] > 0]
        if reached.empty:
            yield "No discount is reached."
        else:
            subject = f"Of {discounts:,} discounts, {len(reached):,}"
            if len(reached) == discounts:
                subject = {1: "The discount", 2: "Both discounts"}.get(discounts, f"All {discounts:,} discounts")
            verbs = "is reached and takes" if len(reached) == 1 else "are reached and take"
            yield f"{subject} {verbs} {money(reached['saving'].sum(skipna=False))} off."
    if len(result.charges):
        waived = result.charges["amount"][_is_waived(result.charges)]
        more = f", and another {money(waived.sum())} is waived" if len(waived) else ""
        paid = result.charges["paid"].sum(skipna=False)
        yield (
            f"Charges add {money(paid)}{more}."
            if paid or not more
            else f"All charges ({money(waived.sum())}) are waived."
        )
    if len(rows := _surplus_rows(result)):
        named = [
            f"{_units_of(row['quantity'] - row['demand'])} {demand_name(row, result.keys.demand_by)}"
            for row in to_records(rows)
        ]
        yield f"Bought beyond the demand: {listed(named, _MOST_NAMED)}."


def _bundles_sentence(bundles: pd.DataFrame) -> str:
    known = bundles["saving"].dropna()
    won = f"{counted(len(bundles), 'bundle')} won"
    if len(bundles) == 1:
        won = f"The bundle '{bundles['bundle'].iloc[0]}' of {bundles[SUPPLIER].iloc[0]} won"
    if known.empty:
        return f"{won}. The saving is unknown, for lack of single offers or prices to compare with."
    saving, is_one = known.sum(), len(known) == 1
    cost = "costs" if is_one else "cost"
    if abs(saving) < 0.005:
        outcome = f"{cost} the same as"
    else:
        outcome = f"{cost} {money(abs(saving))} {'less' if saving > 0 else 'more'} than"
    subject = "and" if len(known) == len(bundles) else f"and the {len(known):,} that can be compared"
    return f"{won}, {subject} {outcome} the same items from the cheapest single offers, before discounts and charges."


def _is_waived(charges: pd.DataFrame) -> "pd.Series[bool]":
    return (charges["paid"] == 0) & (charges["amount"] > 0)


def _surplus_rows(result: Result) -> pd.DataFrame:
    """Return what is overbought under `surplus`, the most first. Without it, a warning tells of what packs force."""
    rows = result.overbought if "reason" in result.overbought else result.overbought[:0]
    return rows.loc[(rows["demand"] - rows["quantity"]).sort_values(kind="stable").index]


def terms_tables(result: Result, most: int | None, hint: str) -> list[Table]:
    """Return the tables of bundles, discounts, charges and surplus, with up to `most` rows in each."""
    builders = (_bundles_table, _discounts_table, _charges_table, _surplus_table)
    return [table for build in builders if (table := build(result, most, hint)).rows]


def _bundles_table(result: Result, most: int | None, hint: str) -> Table:
    bundles = to_records(result.bundles.sort_values("spend", ascending=False, kind="stable"))
    rows = [
        [
            *(bundle[SUPPLIER], bundle["bundle"], f"{bundle['lines']:,}"),
            *(money(bundle[name]) for name in ("spend", "singly", "saving", "own_singly")),
        ]
        for bundle in bundles[:most]
    ]
    caption = [
        "Singly is the same demand from the cheapest single offers, and Own singly from this supplier's alone. "
        "All are goods and transport, before discounts, fixed costs and charges."
    ]
    if any(bundle[name] is None for bundle in bundles[:most] for name in ("singly", "own_singly")):
        caption.append("A figure is unknown if those offers cannot supply it all, or have no price.")
    if any((bundle["saving"] or 0) <= -0.005 for bundle in bundles[:most]):
        caption.append("A bundle that saves less than nothing won on something else, such as a rule or a criterion.")
    caption.append(more_rows_note(len(bundles), len(rows), "bundles", hint))
    headers = ["Supplier", "Bundle", "Lines", "Cost", "Singly", "Saves", "Own singly"]
    return Table("Bundles that won", headers, rows, range(2, len(headers)), " ".join(caption).strip())


def rate_text(rate: float) -> str:
    """Format a discount's rate in per cent, with the decimals that it has."""
    return f"{100 * rate:.6g}%"


def _volume(value: float | None, basis: str) -> str:
    """Format what a discount's tiers count."""
    if basis == "spend" or value is None:
        return money(value)
    return f"{units(value)} {'unit' if basis == 'quantity' else 'item'}{'' if value == 1 else 's'}"


def _discounts_table(result: Result, most: int | None, hint: str) -> Table:
    discounts = to_records(result.discounts.sort_values(["saving", "volume"], ascending=False, kind="stable"))
    rows = []
    for discount in discounts[:most]:
        basis, reached, further = discount["basis"], "none", "none higher"
        if discount["tier"] is not None:
            start = amount(discount["tier"]) if basis == "spend" else _volume(discount["tier"], basis)
            reached = f"{rate_text(discount['rate'])} from {start}"
        if discount["next_tier"] is not None:
            further = f"{rate_text(discount['next_rate'])} with {_volume(discount['to_next_tier'], basis)} more"
        volume, saving = _volume(discount["volume"], basis), money(discount["saving"])
        rows.append([discount[SUPPLIER], discount["name"], reached, volume, saving, further])
    headers = ["Supplier", "Discount", "Tier reached", "Ordered", "Saves", "Next tier"]
    return Table("Discounts", headers, rows, range(3, 5), more_rows_note(len(discounts), len(rows), "discounts", hint))


def _charges_table(result: Result, most: int | None, hint: str) -> Table:
    charges = result.charges.assign(is_waived=_is_waived(result.charges))
    records = to_records(charges.sort_values(["paid", "amount"], ascending=False, kind="stable"))
    rows = [
        [
            *(charge["name"], charge["group"] or ""),
            *(money(charge["goods"]), money(charge["paid"]), _waiver_remark(charge)),
        ]
        for charge in records[:most]
    ]
    caption = more_rows_note(len(records), len(rows), "charges", hint)
    return Table("Charges", ["Charge", "For", "Goods", "Paid", ""], rows, range(2, 4), caption)


def _waiver_remark(charge: Row) -> str:
    if charge["is_waived"]:
        return f"{money(charge['amount'])} waived"
    if charge["waived_from"] is None or charge["goods"] is None or not charge["paid"]:
        return ""
    return f"{money(max(0.01, charge['waived_from'] - charge['goods']))} short of the waiver"


def _surplus_table(result: Result, most: int | None, hint: str) -> Table:
    key, records = result.keys.demand, to_records(_surplus_rows(result))
    rows = [
        [
            *(row[column] for column in key),
            *map(units, (row["demand"], row["quantity"], row["quantity"] - row["demand"])),
            row["reason"] or "",
        ]
        for row in records[:most]
    ]
    headers = [*key_headers(key), "Demand", "Bought", "Surplus", "Why"]
    caption = more_rows_note(len(records), len(rows), "rows with a surplus", hint)
    return Table("Bought beyond the demand", headers, rows, range(len(key), len(headers) - 1), caption)


# The terms as the study states them


def scope_text(term: Row) -> str:
    """Put the `per` and `where` of a rule, a charge or a discount into words, each after a space."""
    text = f" per {listed(term['per'])}" if term.get("per") else ""
    if term.get("where"):
        text += " where " + " and ".join(f"{name} is {' or '.join(values)}" for name, values in term["where"].items())
    return text


def _figure_or_column(value: float | str) -> str:
    return f"the column {value}" if isinstance(value, str) else amount(value)


def describe_charge(charge: Row) -> str:
    """Put a charge's settings into words, as in "25 per supplier and site, waived from 500"."""
    waiver = "" if charge.get("waived_from") is None else f", waived from {_figure_or_column(charge['waived_from'])}"
    return f"{_figure_or_column(charge['amount'])}{scope_text(charge)}{waiver}"


def describe_discount(discount: Row) -> str:
    """Put a discount's settings into words, as in "Aspen, by spend: 2% from 100,000 and 4% from 250,000"."""
    tiers = [f"{rate_text(rate)} from {amount(float(start))}" for start, rate in discount["tiers"].items()]
    return f"{discount[SUPPLIER]}, by {discount['basis']}{scope_text(discount)}: {listed(tiers, len(tiers))}"


def stated_terms_table(study: Study, most: int | None, hint: str) -> Table:
    """Tabulate the study's charges and discounts as they were understood."""
    terms: list[Charge | Discount] = [*study.charges, *study.discounts]
    rows = [
        ["charge", term.name, describe_charge(term.model_dump())]
        if isinstance(term, Charge)
        else ["discount", term.name, describe_discount(term.model_dump())]
        for term in terms[:most]
    ]
    caption = more_rows_note(len(terms), len(rows), "charges and discounts", hint)
    return Table("Charges and discounts", ["Kind", "Name", "Terms"], rows, caption=caption)


def rows_of_demand(keys: KeyColumns) -> str:
    """Return what several rows of demand are called: "items", unless the demand has further keys."""
    return "rows of demand" if keys.demand_by else "items"

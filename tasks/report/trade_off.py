"""What an award pays and what it gets for that: beside the cheapest valid plan and today's split, in plain units."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from supplymix.schemas.numeric import round_significant
from supplymix.schemas.results import Cheapest, CurrentSplit, Evidence, Result
from supplymix.schemas.sources import AVERAGE, LIKE_FOR_LIKE
from supplymix.schemas.study import SPEND
from supplymix.schemas.tables import SURPLUS, to_records
from supplymix.schemas.text import amount, counted, figure, listed
from supplymix.tasks.report.view import Table, money, signed_percent, unit_price

# How many criteria a sentence names.
_MOST_NAMED = 3
# A total that differs by less than this fraction is the same.
_NOISE = 1e-9
# A spend that is lower by this fraction is so beyond any solver's tolerance.
_CLEARLY_CHEAPER = 1e-3
# The kinds of measure whose total means nothing to a buyer, so that their average is shown.
AVERAGED = ("rating", "share")


def label_of(criterion: Mapping[str, Any]) -> str:
    """Return what people call a criterion: its label, or its name if it has none."""
    return str(criterion["label"] or criterion["name"])


def goes_by_worth(result: Result) -> bool:
    """Tell whether the plan is judged by its total value: it was chosen by that, or its study grades nothing."""
    return result.total_value is not None or result.score is None


def units_counted(lines: pd.DataFrame, criterion: Mapping[str, Any]) -> float:
    """Return the units of a plan that a criterion's total is for. A max goal does not count a surplus."""
    surplus = lines[SURPLUS].sum() if SURPLUS in lines and criterion["goal"] == "max" else 0
    return float(lines["quantity"].sum() - surplus)


def _units_beside(result: Result, other: Result | Cheapest | CurrentSplit, criterion: Mapping[str, Any]) -> float:
    """Return the same for a plan beside the award, which buys as many units unless the study has `surplus`."""
    return units_counted((other if SURPLUS in result.allocation else result).allocation, criterion)


def cheapest_among(result: Result) -> str:
    """Return the words that must follow "the cheapest plan" where a plan that buys more is known to cost less."""
    return "" if result.surplus_would_save is None else " that buys no more than is needed"


def cheapest_caption(result: Result) -> str:
    """Return the same as a sentence under a table that shows the cheapest plan, or "" if none is needed."""
    if result.surplus_would_save is None or not result.cheapest:
        return ""
    return f"The cheapest plan here is the cheapest{cheapest_among(result)}. One that buys more costs less."


@dataclass(frozen=True)
class Difference:
    """A criterion's total for the award's `units`, beside its total `before` for another plan's `units_before`."""

    criterion: Mapping[str, Any]
    before: float
    units: float
    units_before: float
    goes_by_worth: bool

    @property
    def gain(self) -> float:
        """By how much the award is better; negative if it is worse."""
        change = float(self.criterion["value"]) - self.before
        return change if self.criterion["goal"] == "max" else -change

    @property
    def importance(self) -> float:
        """How much the difference counts in the method's eyes; 0 for a criterion that is only reported."""
        criterion = self.criterion
        if self.goes_by_worth:
            return float(abs(self.gain) * (criterion["worth"] or 0))
        span = criterion["weight"] and criterion["upper"] - criterion["lower"]
        return float(abs(self.gain) * criterion["weight"] / (span or abs(self.gain)))

    @property
    def _is_averaged(self) -> bool:
        return self.criterion["kind"] in AVERAGED and not self.criterion["unit"]

    def __str__(self) -> str:
        """Return words such as '120 fewer rejected units' or 'CO2 down by 41.2 t'."""
        criterion, size = self.criterion, figure(round_significant(abs(self.gain), 4 if abs(self.gain) < 1e3 else 9))
        unit, has_risen = criterion["unit"] or "", criterion["value"] > self.before
        if unit.endswith(" units"):
            return f"{size} {'more' if has_risen else 'fewer'} {one_of(unit) if size == '1' else unit}"
        moved = f"{label_of(criterion)} {'up' if has_risen else 'down'}"
        if unit:
            return f"{moved} by {size} {unit}"
        before, after = _told_apart(self.before / self.units_before, criterion["value"] / self.units)
        if self._is_averaged and self.units == self.units_before:
            return f"{moved} from {before} to {after}"
        return f"{moved} by {size} in all (from {before} to {after} a unit)"

    def price(self, extra_spend: float) -> str:
        """Return what each unit of the gain costs, as in '45.00 for each rejected unit avoided'."""
        criterion, each = self.criterion, extra_spend / self.gain
        unit, verb = criterion["unit"] or "unit", "avoided" if criterion["goal"] == "min" else "gained"
        if self._is_averaged:
            return f"{_price(each * self.units / 100)} for each 0.01 on the average of {label_of(criterion)}"
        if unit.endswith(" units"):
            return f"{_price(each)} for each {one_of(unit)} {verb}"
        return f"{_price(each)} for each {one_of(unit)} of {label_of(criterion)} {verb}"


def one_of(unit: str) -> str:
    """Return a unit in the singular, if it is plainly a plural such as 'days'. A symbol such as 'ms' is kept."""
    return unit[:-1] if re.search(r"[a-z]{2}[a-df-hj-rtv-z]s$|[a-z]{2}[gklmnprt]es$", unit) else unit


def _price(price: float) -> str:
    return money(price) if price >= 1 else unit_price(round_significant(price, 3))


def _told_apart(one: float, other: float) -> tuple[str, str]:
    """Format two numbers with as many digits as it takes to tell them apart, and at least three."""
    pairs = ((round_significant(one, digits), round_significant(other, digits)) for digits in range(3, 12))
    first, second = next((pair for pair in pairs if pair[0] != pair[1]), (one, other))
    return amount(first), amount(second)


def differences(result: Result, other: Cheapest | CurrentSplit) -> list[Difference]:
    """Return the criteria but the spend on which the award differs from another plan's, the weightiest first."""
    before, found = dict(zip(other.criteria["name"], other.criteria["value"], strict=True)), []
    for criterion in to_records(result.criteria):
        units, units_before = (_units_beside(result, plan, criterion) for plan in (result, other))
        if criterion["kind"] != SPEND and units and units_before:
            found.append(Difference(criterion, before[criterion["name"]], units, units_before, goes_by_worth(result)))
    real = (one for one in found if abs(one.gain) > _NOISE * abs(one.before))
    return sorted(real, key=lambda difference: -difference.importance)


def sole_gain(result: Result) -> Difference | None:
    """Return the gain that accounts for the premium: the only one, among the criteria that count."""
    if not result.cheapest or _extra_spend(result) <= 0:
        return None
    gains = [difference for difference in differences(result, result.cheapest) if difference.gain > 0]
    counting = [gain for gain in gains if gain.importance]
    if not counting and len(gains) == 1:
        return gains[0]
    return counting[0] if len(counting) == 1 else None


def _extra_spend(result: Result) -> float:
    """Return the premium in money. What is only the last digits of a sum counts as 0."""
    extra = (result.spend or 0) - result.cheapest.spend if result.cheapest else 0.0
    return extra if abs(extra) > min(0.005, _NOISE * (result.spend or 0)) else 0.0


def _in_words(found: list[Difference], noun: str, plural: str | None = None, most: int = _MOST_NAMED) -> str:
    """Join the first few differences, and count the others under `noun`, as in '2 smaller gains'."""
    more = [counted(len(found) - most, noun, plural)] if len(found) > most else []
    return listed([*found[:most], *more])


def against_cheapest(result: Result) -> Iterator[str]:
    """Yield sentences on the premium over the cheapest valid plan, and on what it buys."""
    if not (cheapest := result.cheapest) or result.allocation.empty:
        return
    extra, is_proven = _extra_spend(result), cheapest.status == "optimal"
    doubt = f"A cheaper one may exist, but none costs less than {money(cheapest.best_possible)}."
    among = cheapest_among(result)
    name = "the cheapest valid plan" + (among if is_proven else f" found{among}" if among else " that was found")
    if among:
        doubt = f"A cheaper one of those may exist, but none costs less than {money(cheapest.best_possible)}."
    share = "" if cheapest.premium is None else f" ({small_percent(abs(cheapest.premium))})"
    beside = f"{name}, which costs {money(cheapest.spend)}." + ("" if is_proven else f" {doubt}")
    if not extra:
        # A plan that buys a surplus to reach a price break or a minimum order is not among the valid ones.
        proven = "It pays no premium: no valid plan buys the same amount of each item for less."
        if among:
            saving = money(result.surplus_would_save)
            proven = f"It pays no premium over {name}, but a plan that buys more would save {saving}."
        elif SURPLUS in result.allocation or len(result.uncovered):
            proven = (
                f"It pays no premium: no valid plan {'covers as much for' if len(result.uncovered) else 'costs'} less."
            )
        yield proven if is_proven else f"It pays no premium over {beside}"
        return
    yield (
        f"It pays a premium of {_price(extra)}{share} over {beside}"
        if extra > 0
        else f"It costs {_price(-extra)}{share} less than {beside}"
    )
    if extra < 0:
        return
    found = differences(result, cheapest)
    gains, losses = ([one for one in found if (one.gain > 0) == is_gain] for is_gain in (True, False))
    gains = [gain for gain in gains if gain.importance] or gains  # the premium was not paid for the others
    if not gains:
        yield "It does no better than that plan on any criterion."
        return
    sentences = [f"For that you get {_in_words(gains, 'smaller gain')}."]
    if gain := sole_gain(result):
        sentences.append(f"That is {gain.price(extra)}.")
    if losses:
        sentences.append(f"You also get {_in_words(losses, 'smaller loss', 'smaller losses', most=2)}.")
    yield " ".join(sentences)


def small_percent(fraction: float) -> str:
    """Format a fraction above 0 in per cent, so that it never reads as nothing."""
    return f"{fraction:.1%}" if fraction >= 0.0005 else "under 0.1%"


def against_today(result: Result) -> Iterator[str]:
    """Yield sentences that compare the plan with how the demand is split today, if the study knows that."""
    if not (today := result.current):
        return
    covered = " for the demand that is covered" if len(result.uncovered) else ""
    sentences = [] if today.spend is None else [f"Today's split costs {money(today.spend)}{covered}."]
    if result.saving is not None and today.spend:
        sentences.append(f"The plan {_saves(result.saving, today.spend)}.")
        has_terms = bool(len(result.discounts) or len(result.charges))
        sentences += _doubts_of_saving(result.evidence, result.saving, today.spend, has_terms)
    if found := differences(result, today):
        sentences.append(f"Compared with today you get {_in_words(found, 'smaller change')}.")
    if result.cheapest and today.spend and today.spend < (1 - _CLEARLY_CHEAPER) * result.cheapest.best_possible:
        sentences.append("Today's split beats every valid plan on price, so it breaks a capacity, a term or a rule.")
    if sentences:
        yield " ".join(sentences)
    if today.paid and result.spend is not None and money(today.paid) != money(today.spend):
        comparison = f"Compared with that, the plan {_saves(today.paid - result.spend, today.paid)}."
        if result.evidence and result.evidence.prices not in (None, AVERAGE):
            comparison = "The saving does not count that difference: it has the study's prices on both sides."
        yield f"At the prices really paid, today's split costs {money(today.paid)}. {comparison}"
    if (new := len(result.allocation[result.keys.demand].drop_duplicates()) - today.items) > 0:
        rows = counted(new, "row of demand", "rows of demand") if result.keys.demand_by else counted(new, "item")
        yield f"For {rows} with no supplier today, today's split is taken to match the plan."


def _doubts_of_saving(evidence: Evidence | None, saving: float, baseline: float, has_terms: bool) -> Iterator[str]:
    """Yield sentences on how sure a saving is that rests on past prices. `has_terms` says of discounts or charges."""
    claimed = signed_percent(saving / baseline)
    if not evidence or not evidence.prices:
        return
    if evidence.saving_low is None or evidence.saving_high is None:
        yield (
            "The deliveries give that no range." if has_terms else "There are too few deliveries to give that a range."
        )
    elif (low := signed_percent(evidence.saving_low / baseline)) != (
        high := signed_percent(evidence.saving_high / baseline)
    ):
        yield f"The deliveries support a saving of anywhere from {low} to {high}."
    if evidence.prices != LIKE_FOR_LIKE and (fair := signed_percent(evidence.like_for_like_saving)) not in (
        "",
        claimed,
    ):
        yield f"At like-for-like prices it is {fair}."


def _saves(saving: float, baseline: float) -> str:
    """Finish the sentence "The plan ...", for a saving that may be negative."""
    if abs(saving) < 0.005:
        return "costs the same"
    share = f"({abs(saving) / baseline:.1%})"
    return f"saves {money(saving)} {share}" if saving > 0 else f"costs {money(-saving)} more {share}"


def totals_side_by_side(result: Result) -> pd.DataFrame:
    """Return each criterion's `unit` and `worth`, and its total `today`, in the `cheapest` plan and in the `plan`.

    A plan that the result does not have gets no column.
    """
    table = result.criteria[["name", "label", "goal", "kind", "unit", "worth"]]
    for column, other in (("today", result.current), ("cheapest", result.cheapest)):
        if other:
            table = table.assign(**{column: other.criteria["value"].to_numpy()})
    return table.assign(plan=result.criteria["value"])


def totals_table(result: Result) -> Table:
    """Tabulate the criteria in their own units for today's split, the cheapest plan and the plan, with any worths."""
    totals, beside = totals_side_by_side(result), {"today": result.current, "cheapest": result.cheapest, "plan": result}
    plans = {column: plan for column, plan in beside.items() if plan}
    has_worths = bool(totals["worth"].notna().any()) and goes_by_worth(result)
    rows = []
    for row in to_records(totals):
        units = {column: _units_beside(result, plan, row) for column, plan in plans.items()}
        is_averaged = row["kind"] in AVERAGED and not row["unit"] and not (has_worths and row["worth"])
        is_averaged = is_averaged and all(units.values())
        unit = row["unit"] or ((result.currency or "") if row["kind"] == SPEND else "average" if is_averaged else "")
        cells = [figure(round_significant(row[plan] / units[plan], 4) if is_averaged else row[plan]) for plan in plans]
        if has_worths:
            worth = row["worth"]
            cells += ["", ""] if worth is None else [amount(worth), money(_in_money(row, "plan"))]
        rows.append([label_of(row), unit, *cells])
    if not has_worths:
        headers = ["Criterion", "Unit", *map(str.capitalize, plans)]
        return Table("In each criterion's own units", headers, rows, range(2, len(headers)), cheapest_caption(result))
    sums = [sum(_in_money(row, plan) for row in to_records(totals)) for plan in plans]
    rows.append(["Total value", result.currency or "", *map(figure, sums), "", money(sums[-1])])
    headers = ["Criterion", "Unit", *map(str.capitalize, plans), "Worth", "In money"]
    caption = "The total value is the sum of worth × total. What you want more of is taken off, and less is better."
    return Table("Total value", headers, rows, range(2, len(headers)), f"{caption} {cheapest_caption(result)}".strip())


def _in_money(row: Mapping[str, Any], plan: str) -> float:
    """Return what a criterion adds to a plan's total value."""
    return float((row["worth"] or 0) * row[plan] * (1 if row["goal"] == "min" else -1)) + 0.0


def total_value_of(result: Result, criteria: pd.DataFrame) -> float:
    """Return the total value of a plan with these criteria, at the result's worths."""
    rows = to_records(result.criteria.assign(value=criteria["value"].to_numpy()))
    return sum(_in_money(row, "value") for row in rows)

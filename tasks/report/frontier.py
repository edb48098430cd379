"""The view and the sheets of a frontier. They are built from its JSON, since that is what the store keeps."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from supplymix.schemas.keys import ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.numeric import round_significant
from supplymix.schemas.study import SPEND
from supplymix.schemas.tables import SURPLUS
from supplymix.schemas.text import counted, figure, listed
from supplymix.tasks.report.analyses import uncovered_notes
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.trade_off import AVERAGED, label_of, one_of
from supplymix.tasks.report.view import Table, View, demand_name, money, unit_price, units

_KIND = "frontier"
_ITEMS_IN_A_CELL = 2
_STEP_OF_AN_AVERAGE = 0.01
# A fraction of a total that is well above the tolerance of a proof.
_CLEARLY = 0.01


def frontier_kind(names: Sequence[str]) -> str:
    """Return the kind under which a frontier is stored. A version's report shows the newest for each pair."""
    return f"{_KIND} {json.dumps(sorted(names), ensure_ascii=False)}"


def stored_frontiers(analyses: Mapping[str, Document]) -> list[Document]:
    """Return the frontiers among a version's analyses."""
    return [document for kind, document in analyses.items() if kind.startswith(_KIND)]


class Axis:
    """One of a frontier's two criteria as a buyer reads it: a total in its unit, or a rating's or share's average."""

    def __init__(self, document: Document, criterion: Document) -> None:
        self.name: str = criterion["name"]
        self.label, self.sign = label_of(criterion), 1 if criterion["goal"] == "max" else -1
        self.is_spend: bool = criterion["kind"] == SPEND
        self.unit: str | None = criterion["unit"] or (document["currency"] if self.is_spend else None)
        bought = _units_counted(document, criterion["goal"])
        self.is_averaged = criterion["kind"] in AVERAGED and not self.unit and bought is not None
        self._divisor: float = bought if self.is_averaged and bought else 1
        self._decimals = self._decimals_for(document)

    def at(self, place: Document) -> float:
        """Return the figure of a point, of the award or of today's split."""
        return float(place["values"][self.name] / self._divisor)

    def gain(self, before: Document, after: Document) -> float:
        """Return by how much `after` is better. What is only the last digits of a sum counts as 0."""
        old, new = self.at(before), self.at(after)
        return 0.0 if math.isclose(old, new, rel_tol=1e-13) else self.sign * (new - old)

    def show(self, value: float) -> str:
        """Format a figure with enough decimals to tell each point from the next."""
        return f"{value:,.{self._decimals}f}"

    def in_words(self, value: float) -> str:
        """Format a figure with its unit, to follow the label in a sentence."""
        if self.is_averaged:
            return f"{self.show(value)} on average"
        return self.show(value) if self.title == self.label else f"{self.show(value)} {self.unit}"

    @property
    def title(self) -> str:
        """The label with the unit, unless it says that already."""
        unit = "average" if self.is_averaged else self.unit
        if not unit or unit.casefold() == self.label.casefold():
            return self.label
        return unit if unit == f"{self.label} units" else f"{self.label} ({unit})"

    @property
    def step(self) -> tuple[float, str]:
        """The amount that a rate is given for, and its name as it follows "per"."""
        if self.is_averaged:
            return _STEP_OF_AN_AVERAGE, f"{_STEP_OF_AN_AVERAGE} of {self.label}"
        if not self.unit:
            return 1, f"unit of {self.label}"
        return 1, one_of(self.unit)

    def _decimals_for(self, document: Document) -> int:
        values = np.array([self.at(point) for point in document["points"]])
        largest, steps = np.abs(values).max(), np.abs(np.diff(values))
        for_size = (2 if self.is_averaged else 3) - math.floor(math.log10(largest)) if largest else 0
        for_steps = 1 - math.floor(math.log10(steps.min())) if len(steps) and steps.all() else 0
        least, most = 2 * self.is_spend, min(12, max(2 * self.is_spend, for_size, for_steps))
        values = np.append(values, [self.at(place) for place in (document["award"], document["current"]) if place])
        return next(
            (places for places in range(least, most) if np.allclose(values.round(places), values, 1e-13, 0)), most
        )


def _units_counted(document: Document, goal: str) -> float | None:
    """Return the units that a criterion's total is over; None if plans may differ in that, so only totals compare."""
    lines = document["points"][0]["allocation"]
    if (goal == "min" and any(SURPLUS in line for line in lines)) or covers_other_demand(document):
        return None
    return float(sum(line["quantity"] - line.get(SURPLUS, 0) for line in lines))


def covers_other_demand(document: Document) -> list[int]:
    """Return the numbers of the plans that leave other demand uncovered than the award."""
    return [
        number for number, point in enumerate(document["points"], start=1) if point.get("coverage", "same") != "same"
    ]


def axes_of(document: Document) -> tuple[Axis, Axis]:
    """Return the frontier's first and second criterion."""
    first, second = (Axis(document, criterion) for criterion in document["between"])
    return first, second


class _Rate:
    """What a step from one plan to the next costs for each unit. If either criterion is the spend, it is money."""

    def __init__(self, first: Axis, second: Axis) -> None:
        worse, better = "lost" if first.sign > 0 else "added", "gained" if second.sign > 0 else "avoided"
        if second.is_spend and second.sign < 0 and not first.is_spend:
            self._paid, self._bought = second, first
            self.header = f"{second.unit or 'Spend'} saved per {first.step[1]} {worse}"
        elif first.is_averaged and not second.is_averaged:  # the other way round, the rate would be a tiny number
            self._paid, self._bought = second, first
            self.header = f"{second.title} {better} per {first.step[1]} {worse}"
        else:
            self._paid, self._bought = first, second
            paid = first.unit or "Spend" if first.is_spend and first.sign < 0 else f"{first.title} {worse}"
            self.header = f"{paid} per {second.step[1]} {better}"

    def between(self, before: Document, after: Document) -> float:
        """Return the rate of a step."""
        paid, bought = (abs(axis.at(after) - axis.at(before)) for axis in (self._paid, self._bought))
        return round_significant(paid / bought * self._bought.step[0], 10) if bought else math.nan

    def show(self, rate: float) -> str:
        """Format a rate."""
        if not self._paid.is_spend:
            return figure(round_significant(rate, 4))
        return money(rate) if rate >= 1 else unit_price(round_significant(rate, 3))


# The view


def frontier_view(document: Document, most: int | None = None) -> View:
    """Build the view of the plans and of each step between them. Of more than `most`, it shows an even selection."""
    first, second = axes_of(document)
    title = f"{document['study']}, version {document['version']}: {first.label} against {second.label}"
    lead = [
        *uncovered_notes(document),
        *_coverage_notes(document),
        *_summary(document, first, second),
        *_places(document, first, second),
    ]
    notes = [f"Every plan keeps to {listed(document['limits'])}."] if document["limits"] else []
    return View(title, lead, [_plans_table(document, first, second, most)], notes, document["warnings"])


def _coverage_notes(document: Document) -> Iterator[str]:
    if others := covers_other_demand(document):
        which = f"Plan {others[0]} leaves" if len(others) == 1 else f"Plans {listed(others)} leave"
        yield f"{which} other demand uncovered than the award, so the figures there are for other units."


def _summary(document: Document, first: Axis, second: Axis) -> Iterator[str]:
    points, is_proven = document["points"], document["status"] == "optimal"
    if len(points) == 1:
        within = " within the study's limits" if document["beyond"] else ""
        agree = f"{first.label} and {second.label} do not conflict{within}: one plan is the best on both."
        yield agree if is_proven else "Only one plan was found."
        return
    best = "the best" if is_proven else "the best found"
    yield f"{len(points):,} plans, from {best} on {first.label} to {best} on {second.label}."
    if is_proven:
        others = "There are no other such plans." if document["complete"] else "Others like them may lie in between."
        yield f"None can do better on one of the two without doing worse on the other. {others}"
    gained, lost = (axis.in_words(abs(axis.at(points[-1]) - axis.at(points[0]))) for axis in (second, first))
    yield f"From the first to the last, {second.label} improves by {gained} and {first.label} worsens by {lost}."


def _places(document: Document, first: Axis, second: Axis) -> Iterator[str]:
    """Yield sentences that place the award and today's split among the plans."""
    for name, place in (("The award", document["award"]), ("Today's split", document["current"])):
        if not place:
            continue
        gains = [(first.gain(place, point), second.gain(place, point)) for point in document["points"]]
        if (0, 0) in gains:
            yield f"{name} is level with plan {gains.index((0, 0)) + 1}."
            continue
        sentence = (
            f"{name} has {listed(f'{axis.label} at {axis.in_words(axis.at(place))}' for axis in (first, second))}."
        )
        if better := [number for number, gain in enumerate(gains, start=1) if min(gain) >= 0]:
            numbers = listed(better) if len(better) < 3 else f"{better[0]} to {better[-1]}"
            which = f"Plan {numbers} beats" if len(better) == 1 else f"Plans {numbers} beat"
            doubt = ", though perhaps not on the others" if len(place["values"]) > 2 else ""
            sentence += f" {which} it on these two criteria{doubt}."
        elif place is document["current"] and _is_beyond(gains, document["points"], (first, second)):
            sentence += " No valid plan does as well on both, so it breaks a capacity, a term or a rule."
        yield sentence


def _is_beyond(gains: list[tuple[float, float]], points: list[Document], axes: tuple[Axis, Axis]) -> bool:
    """Return whether a plan clearly beats one of the frontier's, which no valid plan does. `gains` are theirs on it."""
    return any(
        point["status"] == "optimal"
        and max(gain) <= 0
        and any(-own > _CLEARLY * abs(axis.at(point)) for own, axis in zip(gain, axes, strict=True))
        for gain, point in zip(gains, points, strict=True)
    )


def shown_points(count: int, most: int | None) -> list[int]:
    """Return the positions of at most `most` of so many points, evenly spread and with both ends."""
    return sorted({round(position) for position in np.linspace(0, count - 1, min(count, most or count)).tolist()})


def _plans_table(document: Document, first: Axis, second: Axis, most: int | None) -> Table:
    points, rate = document["points"], _Rate(first, second)
    has_spend = not (first.is_spend or second.is_spend) and any(point["spend"] is not None for point in points)
    shown = shown_points(len(points), most)
    headers = ["Plan", first.title, second.title, *["Spend"] * has_spend]
    rows = [
        [
            f"{position + 1}{'' if points[position]['status'] == 'optimal' else ' (unproven)'}",
            *(axis.show(axis.at(points[position])) for axis in (first, second)),
            *[money(points[position]["spend"])] * has_spend,
        ]
        for position in shown
    ]
    if len(points) == 1:
        return Table("Plans", headers, rows, range(1, len(headers)))
    rows[0] += ["", ""]
    keys = KeyColumns.from_json(document.get("keys"))
    for row, (before, after) in zip(rows[1:], pairwise(points[position] for position in shown), strict=True):
        row += [rate.show(rate.between(before, after)), _describe_changes(before, after, keys)]
    caption = "The last two columns compare each plan with the one in the row above."
    if len(shown) < len(points):
        caption += f" These are {len(shown)} of the {len(points):,} plans, and the workbook has them all."
    return Table("Plans", [*headers, rate.header, "Orders that change"], rows, range(1, len(headers) + 1), caption)


def _changed_orders(before: Document, after: Document, keys: KeyColumns) -> Iterator[Document]:
    """Yield each offer whose order differs between two plans, with its two quantities."""
    old, new = (
        {tuple(line[column] for column in keys.offer): line["quantity"] for line in point["allocation"]}
        for point in (before, after)
    )
    for key in old | new:
        if not math.isclose(was := old.get(key, 0.0), now := new.get(key, 0.0), rel_tol=1e-11):
            yield dict(zip(keys.offer, key, strict=True)) | {"quantity_before": was, "quantity_after": now}


def _describe_changes(before: Document, after: Document, keys: KeyColumns) -> str:
    """Say who gives up units to whom, for the rows of demand of which most move."""
    by_item: dict[str, dict[str, float]] = {}
    for line in _changed_orders(before, after, keys):
        offer = demand_name(line | {ITEM: line[SUPPLIER]}, keys.labels)
        change = line["quantity_after"] - line["quantity_before"]
        by_item.setdefault(demand_name(line, keys.demand_by), {})[offer] = change
    gained, lost = (
        {item: sum(max(0.0, sign * change) for change in changes.values()) for item, changes in by_item.items()}
        for sign in (1, -1)
    )
    moved = {item: round_significant(max(gained[item], lost[item]), 12) for item in by_item}
    items, texts = sorted(moved, key=lambda item: (-moved[item], item)), []
    for item in items[:_ITEMS_IN_A_CELL]:
        losers, winners = (
            listed((offer for offer, change in by_item[item].items() if sign * change > 0), 2) for sign in (-1, 1)
        )
        fewer, more = (units(round_significant(by_sign[item], 12)) for by_sign in (lost, gained))
        if fewer == more:
            texts.append(f"{item}: {more} from {losers} to {winners}")
        else:  # one of the plans buys a surplus, or leaves more uncovered
            parts = [f"{fewer} fewer from {losers}"] * bool(losers) + [f"{more} more from {winners}"] * bool(winners)
            texts.append(f"{item}: {', '.join(parts)}")
    if len(items) > len(texts):
        texts.append(counted(len(items) - len(texts), "more item"))
    return "; ".join(texts)


# The workbook


def frontier_sheets(analyses: Mapping[str, Document]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each stored frontier's sheets, as title and table: its plans, their changes, orders and shortfalls."""
    for number, document in enumerate(stored_frontiers(analyses), start=1):
        title, points, axes = "Frontier" if number == 1 else f"Frontier {number}", document["points"], axes_of(document)
        rate, others = _Rate(*axes), list(points[0]["values"])[2:]
        rates = [math.nan, *(rate.between(before, after) for before, after in pairwise(points))]
        plans = [
            [plan, *(axis.at(point) for axis in axes), own_rate, point["spend"], point["status"]]
            + [point["values"][name] for name in others]
            for plan, (point, own_rate) in enumerate(zip(points, rates, strict=True), start=1)
        ]
        headers = ["plan", *(axis.title for axis in axes), rate.header, "spend", "status"]
        yield title, pd.DataFrame(plans, columns=[*headers, *(f"{name} (total)" for name in others)])
        steps, keys = enumerate(pairwise(points), start=2), KeyColumns.from_json(document.get("keys"))
        changes = [{"plan": plan} | line for plan, step in steps for line in _changed_orders(*step, keys)]
        yield f"{title} changes", pd.DataFrame(changes)
        orders = [{"plan": plan} | line for plan, point in enumerate(points, start=1) for line in point["allocation"]]
        yield f"{title} orders", pd.DataFrame(orders)
        left_out = [{"plan": plan} | row for plan, point in enumerate(points, 1) for row in point.get("uncovered", ())]
        if left_out:
            yield f"{title} not covered", pd.DataFrame(left_out)

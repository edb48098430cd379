"""Set the plan of a past date against what was really bought in the months after it, and pool such folds."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import reduce
from itertools import count, takewhile
from typing import ClassVar

import numpy as np
import pandas as pd
from dateutil.relativedelta import relativedelta

from supplymix.schemas import tables
from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.inputs import PRICE, TRANSPORT
from supplymix.schemas.keys import ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.results import Result
from supplymix.schemas.sources import History, Window
from supplymix.schemas.study import SPEND, Criterion, Study
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.history.receipts import LINE_RATES, exact_sum, net_sum, open_receipts, rate_from_deliveries
from supplymix.tasks.ingest.history.sites import comparable_sites, plan_keys, with_study_names

_DAY = timedelta(1)


# The dates


def months_after(day: date, months: int) -> date:
    """Return the day so many months later. From the end of a month, it is the end of a month."""
    return day + relativedelta(months=months, day=31 if (day + _DAY).day == 1 else None)


def as_of_dates(first: date, last: date, every: int) -> list[date]:
    """Return the first date, and one every so many months up to the last."""
    steps = takewhile(lambda months: first + relativedelta(months=months) <= last, count(0, every))
    return [min(months_after(first, months), last) for months in steps]


def window_ending(history: History, as_of: date) -> Window:
    """Return the study's window as it would have been on that day. A fixed one keeps its length."""
    if history.months:
        return history.window(as_of)
    if history.start and history.to:
        return as_of + _DAY - relativedelta(history.to + _DAY, history.start), as_of
    return history.start and min(history.start, as_of), as_of


# One fold


@dataclass(frozen=True)
class CriterionOutcome:
    """A criterion's totals over the `units` really bought of the items for which all three are known."""

    planned: float
    realised: float
    real_split: float
    units: float


@dataclass(frozen=True, eq=False)
class Outcome(tables.Guarded):
    """What became of one plan. The deliveries after it that were seen end on `last_delivery`.

    `items` has a row for each item that was bought then: what was `paid`, and either the `cost` of the plan's shares,
    with the part of that which is `beyond` what the winners delivered, or the `reason` why it is not covered.
    """

    study: Study
    settings: str
    plan: pd.DataFrame  # the order lines, with each one's `share` of its row of demand
    status: str
    saving: float | None
    spend_today: float | None
    items: pd.DataFrame
    last_delivery: date | None
    criteria: dict[str, CriterionOutcome]
    undated_tables: tuple[str, ...] = ()

    schemas: ClassVar[tables.Schemas] = {"items": tables.BACKTESTED_ITEMS}


@dataclass(frozen=True, eq=False)
class Fold:
    """One as-of date, with the `window` that its plan saw and the day `until` which it is judged.

    It has an `outcome`, or else the `error` that left it with no plan.
    """

    as_of: date
    window: Window
    until: date
    outcome: Outcome | None = None
    error: Exception | None = field(default=None, repr=False)


def judge_plan(study: Study, settings: str, result: Result, later: Receipts, as_of: date, until: date) -> Outcome:
    """Apply each item's shares to what was bought of it after `as_of`, at its winners' real prices and rates.

    An item counts apart at each site that the deliveries tell. A share leaves out what a line buys in surplus.
    """
    lines = result.allocation
    needed = lines["quantity"] - lines.get(tables.SURPLUS, 0)
    names = plan_keys(lines, result.keys, later.sites)
    bought, last_delivery = _bought(later, later.keys, as_of, until)
    own_keys = KeyColumns(tuple(comparable_sites(later.sites, names, bought)))
    if own_keys != later.keys:
        bought, last_delivery = _bought(later, own_keys, as_of, until)
    measures = result.measures.reindex(pd.MultiIndex.from_frame(lines[result.keys.offer])).set_axis(lines.index)
    plan = names.join(measures.add_prefix("measure ")).assign(quantity=lines["quantity"], spend=lines[SPEND])[
        needed > 0
    ]
    plan["share"] = needed / needed.groupby([names[key] for key in own_keys.demand]).transform("sum")
    keys, later_keys = zip(*(_matching(plan[key], bought[key]) for key in own_keys.offer_order), strict=True)
    keys, later_keys = ((_as_one(parts[:-1]), parts[-1]) for parts in (keys, later_keys))
    bought = (
        bought.rename(columns={ITEM: "name"}).drop(columns=SUPPLIER).set_axis(pd.MultiIndex.from_arrays(later_keys))
    )
    winners = bought.reindex(pd.MultiIndex.from_arrays(keys)).reset_index().assign(share=plan["share"].to_numpy())
    units = bought["units"].groupby(ITEM).sum()
    winners["due"] = winners["share"] * winners[ITEM].map(units)

    def by_item(per_unit: "pd.Series[float]") -> "pd.Series[float]":
        """Return the total of the winners' figures on their shares; NaN for an item where one is not known."""
        return (winners["due"] * per_unit.to_numpy()).groupby(winners[ITEM]).sum(skipna=False).reindex(units.index)

    def really(column: str) -> "pd.Series[float]":
        """Return each item's total in the real split. Units with no figure count as the item's others do."""
        known = bought["units"].where(bought[column].notna()).groupby(ITEM).sum()
        return (bought["units"] * bought[column]).groupby(ITEM).sum(min_count=1) / known * units

    absent = plan[SUPPLIER][winners["units"].isna().to_numpy()].groupby(keys[0]).agg(_each_once)
    reasons = (absent + " delivered none").reindex(units.index).astype("str")
    reasons[~units.index.isin(keys[0])] = "new, or too seldom bought before"
    due_in_all = winners.groupby([ITEM, SUPPLIER])["due"].transform("sum")
    beyond = winners[SPEND] * (1 - winners["units"] / due_in_all).clip(lower=0)
    items = pd.DataFrame(
        {
            "name": bought["name"].groupby(ITEM).first(),
            **{site: bought[site].groupby(ITEM).first() for site in own_keys.demand_by},
            "paid": really(SPEND),
            "cost": by_item(winners[SPEND]),
            "beyond": by_item(beyond),
            "reason": reasons,
        }
    )

    criteria = {}
    for name, criterion in study.criteria.items():
        if column := _column_of(criterion):
            planned = plan[SPEND] / plan["quantity"] if column == SPEND else plan[f"measure {name}"]
            totals = pd.concat([by_item(planned), by_item(winners[column]), really(column), units], axis="columns")
            if len(totals := totals.dropna()):
                criteria[name] = CriterionOutcome(*map(float, totals.sum()))
    items = tables.typed(
        items.reset_index(drop=True).rename(columns={"name": ITEM}), tables.BACKTESTED_ITEMS, own_keys.demand_by
    )
    shares = (needed / needed.groupby([lines[key] for key in result.keys.demand]).transform("sum")).fillna(0)
    return Outcome(
        study,
        settings,
        lines[[*result.keys.offer, "quantity", SPEND]].assign(share=shares),
        result.status,
        result.saving,
        result.current.spend if result.current else None,
        with_study_names(items, later.sites),
        last_delivery,
        criteria,
    )


def _as_one(keys: Sequence["pd.Series[str]"]) -> "pd.Series[str]":
    """Return the keys of rows of demand as one column of text, which then stands for the item."""
    return reduce(lambda first, second: first + "\x1f" + second, (key.astype("str") for key in keys)).rename(ITEM)


def _each_once(names: "pd.Series[str]") -> str:
    return ", ".join(dict.fromkeys(names))


def _matching(before: "pd.Series[str]", after: "pd.Series[str]") -> tuple["pd.Series[str]", "pd.Series[str]"]:
    """Return keys by which the names of two windows match, though each has its window's commonest spelling.

    Names that a table of the study tells apart by case alone stay apart.
    """
    apart = {key for names in (before, after) for key, n in Counter(map(folded, set(names))).items() if n > 1}
    keys = {name: name if folded(name) in apart else folded(name) for name in {*before, *after}}
    return before.map(keys), after.map(keys)


def _column_of(criterion: Criterion) -> str | None:
    """Return the column of `_bought` that the criterion measures, or None if the deliveries do not tell it."""
    return criterion.value if criterion.value in (SPEND, PRICE, TRANSPORT) else rate_from_deliveries(criterion)


def _bought(later: Receipts, keys: KeyColumns, as_of: date, until: date) -> tuple[pd.DataFrame, date | None]:
    """Return each offer's deliveries in these days, net of returns, with its figures per unit; and the last day."""

    def average(rate: str) -> str:
        is_known = f"NOT is_return AND {rate} NOT NULL"
        return f"{exact_sum(f'quantity * {rate}', is_known)} / {exact_sum('quantity', is_known)}"

    rates = [f"{average(rate)} AS {name}" for name, rate in LINE_RATES.items()]
    priced_units = net_sum("quantity * sign(value)")
    with open_receipts(later) as connection:
        sums = connection.execute(
            f"""
            SELECT {", ".join(keys.offer)}, max(day) AS last_day, {net_sum("quantity")} AS units,
                {net_sum("value")} / nullif({priced_units}, 0) AS {PRICE},
                {exact_sum("freight", "NOT is_return")} / {exact_sum("quantity", "NOT is_return")} AS {TRANSPORT},
                {", ".join(rates)}
            FROM receipts WHERE day > ? AND day <= ?
            GROUP BY ALL ORDER BY {", ".join(keys.offer_order)}
            """,
            [as_of, until],
        ).df()
    sums = sums[(sums["units"] > 0) & ~(sums[PRICE] <= 0)].astype(dict.fromkeys(keys.offer, "str"))
    if sums[TRANSPORT].notna().any():
        sums[TRANSPORT] = sums[TRANSPORT].fillna(0)
    last_day = sums["last_day"].max().date() if len(sums) else None
    return sums.assign(**{SPEND: sums[PRICE] + sums[TRANSPORT].fillna(0)}), last_day


# Several folds


def moved_between(before: Outcome, after: Outcome) -> tuple[float, float]:
    """Return how much of the later award changed supplier, and all of it, over the items that both plans have.

    Both are in the later plan's spend, or in its units if that is not known.
    """

    def rows(outcome: Outcome) -> "pd.Series[str]":
        return _as_one([outcome.plan[column].map(folded) for column in outcome.study.key_columns.demand])

    def shares(outcome: Outcome) -> "pd.Series[float]":
        return outcome.plan.groupby([rows(outcome), outcome.plan[SUPPLIER].map(folded)])["share"].sum()

    measure = SPEND if after.plan[SPEND].notna().all() else "quantity"
    sizes = after.plan.groupby(rows(after))[measure].sum()
    sizes = sizes[sizes.index.isin(rows(before))]
    gained = shares(after).sub(shares(before), fill_value=0).clip(lower=0).groupby(ITEM).sum()
    return float((gained.reindex(sizes.index) * sizes).sum()), float(sizes.sum())


def moves(folds: Sequence[Fold]) -> Iterator[tuple[float, float]]:
    """Yield `moved_between` for each fold and the last one before it with a plan; zeros where there is no such pair."""
    before = None
    for fold in folds:
        yield moved_between(before, fold.outcome) if before and fold.outcome else (0.0, 0.0)
        before = fold.outcome or before


def ratio(part: float, whole: float) -> float | None:
    """Return part ÷ whole, or None if that is not known."""
    return round(part / whole, 12) + 0.0 if whole > 0 and not np.isnan(part) else None

"""The contents of a stored version's report: the tables and the sentences that the page and the workbook share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.inputs import FIXED, PRICE, TRANSPORT
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.results import Result
from supplymix.schemas.tables import QUOTE_COLUMNS, SUPPLIER_PRICE, SURPLUS, to_records
from supplymix.tasks.analysis.break_even import losing_offers
from supplymix.tasks.analysis.diff import diff_results
from supplymix.tasks.analysis.resolve import StoredCase, load_case
from supplymix.tasks.analysis.winning_prices import winning_prices
from supplymix.tasks.evaluate.valuation import cost_plan, itemised_order_lines
from supplymix.tasks.model.cost_component import CostComponent
from supplymix.tasks.model.costs import CostModel
from supplymix.tasks.model.discounts import Discounts
from supplymix.tasks.model.lump_sums import GroupCharge
from supplymix.tasks.prepare.orderable import bundle_numbers
from supplymix.tasks.prepare.weights import terms_by_expert
from supplymix.tasks.report.award import (
    has_range,
    largest_first,
    supplier_totals,
)
from supplymix.tasks.report.cents import parts_in_cents, with_spend_in_cents
from supplymix.tasks.report.tender import DIFFERENT_COVERAGE, covers_the_same
from supplymix.tasks.report.trade_off import against_cheapest, against_today, label_of
from supplymix.tasks.report.view import money_change
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import read_analyses, read_approved_version, read_payoff_plans, read_trend

# What stands for the criteria on which a losing offer is worse than the award, if there are none.
NO_REASON = "nothing: a tie, a limit or a rule decided"
# The columns that a tender's order lines have for the money taken off, and for their part of the charges.
DISCOUNT, CHARGES = "discount", "charges"


@dataclass(frozen=True, eq=False)
class ReportData:
    """All that the report shows of one stored version."""

    case: StoredCase
    approved: Result | None  # the study's approved version, unless that is this one
    trend: pd.DataFrame  # the spend and score of the study's versions, up to this one
    best_plans: pd.DataFrame  # the order lines of the best plan for each criterion alone, named in `best_for`
    analyses: dict[str, dict[str, Any]]  # the JSON of the version's latest `scenarios` and `stress`, if they were run
    losers: pd.DataFrame  # the offers that won nothing, why, and the price at which each would win if that was sought

    @cached_property
    def labels(self) -> dict[str, str]:
        """What people call each criterion, by its name."""
        return {criterion["name"]: label_of(criterion) for criterion in to_records(self.case.result.criteria)}

    @cached_property
    def experts(self) -> pd.DataFrame:
        """The term that each expert (a column) gave each criterion (a row)."""
        return terms_by_expert(self.case.inputs.tables.get("priorities"), list(self.case.study.criteria))

    @cached_property
    def _costs(self) -> CostModel:
        return CostModel(self.case.study, self.case.market)

    def itemised(self, plan: pd.DataFrame) -> pd.DataFrame:
        """Return a plan's order lines with the parts of their cost."""
        return itemised_order_lines(cost_plan(self._costs, plan))

    @cached_property
    def order_lines(self) -> pd.DataFrame:
        """The award's order lines with the parts of their cost, as the workbook, CSV and Parquet files list them.

        A tender's lines share discounts and charges, so its sums of money are in cents that add up.
        """
        result, key = self.case.result, self.case.result.keys.offer
        award = with_spend_in_cents(result.allocation) if self.case.study.is_tender else result.allocation
        lines = self.itemised(award).drop(columns="spend").merge(award[[*key, "spend"]], on=key)
        net_prices = lines[PRICE]
        if self.case.study.is_tender:
            lines = self._with_tender_parts(lines)
        if SURPLUS in award:
            lines.insert(len(key) + 1, SURPLUS, lines[key].merge(award, on=key)[SURPLUS])
        lines = lines.assign(currency=result.currency).astype({"currency": "str"})
        if SUPPLIER_PRICE in award:
            lines = lines.merge(award[[*key, *QUOTE_COLUMNS]], on=key)
            if self.case.study.discounts:  # like the unit price beside it, it must not have the discount a second time
                gross = lines[SUPPLIER_PRICE] * (lines[PRICE] / net_prices).where(net_prices > 0, 1)
                lines[SUPPLIER_PRICE] = round_all_significant(gross, 10)
        return lines.sort_values(key, ignore_index=True)

    def _with_tender_parts(self, lines: pd.DataFrame) -> pd.DataFrame:
        """Take the discount out of each line's unit price and the charges out of its fixed cost, into columns."""
        study, market = self.case.study, self.case.market
        quantities, positions = market.quantities(lines), market.positions(lines)

        def line_costs(kind: type[CostComponent]) -> Vector:
            costs = (component.line_costs(quantities)[positions] for component in self._costs.of_kind(kind))
            return sum(costs, np.zeros(len(lines)))

        discount, charges = line_costs(Discounts), line_costs(GroupCharge)
        price = lines[PRICE] - discount / lines["quantity"]
        goods = lines["quantity"] * (price + lines[TRANSPORT])
        exact = pd.DataFrame({"goods": goods, DISCOUNT: discount, FIXED: lines[FIXED] - charges, CHARGES: charges})
        parts = parts_in_cents(exact, lines["spend"])
        shown: dict[str, Any] = {PRICE: round_all_significant(price, 11), FIXED: parts[FIXED]}
        shown |= {DISCOUNT: 0.0 - parts[DISCOUNT]} if study.discounts else {}
        shown |= {CHARGES: parts[CHARGES]} if study.charges else {}
        return lines.drop(columns="spend").assign(**shown, spend=lines["spend"])

    @cached_property
    def lines_in_cents(self) -> pd.DataFrame:
        """The same lines as the page shows them: with spends in cents that add up, in any study."""
        award, key = with_spend_in_cents(self.case.result.allocation), self.case.result.keys.offer
        return self.order_lines.assign(spend=self.order_lines[key].merge(award, on=key)["spend"])

    @cached_property
    def suppliers(self) -> pd.DataFrame:
        """How many items each supplier `offers`, and what it won, the largest first.

        The column `before` is its spend in today's split or else in the approved plan, if there is either.
        """
        result = self.case.result
        offers = self.case.market.offers.groupby(SUPPLIER)[ITEM].nunique().to_frame("offers")
        award = with_spend_in_cents(result.allocation) if self.case.study.is_tender else result.allocation
        table = offers.join(supplier_totals(award).reindex(offers.index, fill_value=0))
        if before := result.current or self.approved:
            table = table.join(before.allocation.groupby("supplier")["spend"].sum().rename("before"), how="outer")
            table = table.fillna({"before": 0, "offers": 0, "items": 0, "quantity": 0})
            table["spend"] = table["spend"].mask(table["quantity"] == 0, 0.0)
        return largest_first(table)

    @cached_property
    def scorecards(self) -> pd.DataFrame:
        """By supplier and criterion, where its offers lie on average between their items' worst (0) and best (1).

        Of several offers for one row of demand, the supplier's best counts.
        """
        measures, keys = self.case.market.measures, self.case.market.keys
        by_item = measures.groupby(level=keys.demand)
        low, high = by_item.transform("min"), by_item.transform("max")
        position = (measures - low) / (high - low).where(high - low > 1e-12 * high)
        lower_is_better = np.array([criterion.goal == "min" for criterion in self.case.study.criteria.values()])
        merit = (position - lower_is_better).abs()
        if keys.labels:
            merit = merit.groupby(level=[SUPPLIER, *keys.demand]).max()
        return merit.groupby(level=SUPPLIER).mean().reindex(self.suppliers.index)

    @cached_property
    def group_grades(self) -> "pd.Series[float]":
        """The plain mean of the grades in each group of criteria, as in the paper."""
        graded = self.case.result.criteria.dropna(subset=["group", "satisfaction"])
        return graded.groupby("group", sort=False)["satisfaction"].mean()


def load_report_data(store: Path, version: int | None) -> ReportData:
    """Read what the report needs of a version, or of the latest. Nothing is solved."""
    case = load_case(store, version, SolveBudget())
    study, version = case.result.study, case.result.version or 0
    with open_store(store) as connection:
        approved = read_approved_version(connection, store, study, other_than=version)
        trend = read_trend(connection, study, up_to=version)
        plans, analyses = read_payoff_plans(connection, version), read_analyses(connection, version)
    lost = losing_offers(case).assign(verdict="not searched", wins_at=np.nan, loses_at=np.nan)
    return ReportData(case, approved, trend, plans, analyses, lost)


def with_winning_prices(report: ReportData, count: int | None, seconds: float) -> ReportData:
    """Return the report with the break-even prices that are found within `seconds`.

    They are sought for the first `count` losing offers, or with no count for all where that is quick.
    """
    lost, case = report.losers.copy(), replace(report.case, budget=SolveBudget.from_now(seconds))
    is_bundled = bundle_numbers(case.study, case.market)[lost.index] >= 0
    if count != 0:
        lost.loc[is_bundled, "verdict"] = "in a bundle"
    offers = lost.index[(lost["unit_price"] > 0) & ~is_bundled][:count].to_numpy()
    found = winning_prices(case, offers, all_of_them=count is not None)
    if found:
        lost.loc[list(found), "verdict"] = ["wins" if prices.wins_at else "no price" for prices in found.values()]
        figures = [(prices.wins_at, prices.loses_at) for prices in found.values()]
        lost.loc[list(found), ["wins_at", "loses_at"]] = np.array(figures, dtype=float)
    return replace(report, losers=lost)


# The decision in sentences, for a reader who has never heard of the method


def describe_changes(report: ReportData) -> Iterator[str]:
    """Yield sentences that compare the award with today's split and with the approved plan."""
    result = report.case.result
    yield from against_today(result)
    if approved := report.approved:
        spend = ""
        is_comparable = covers_the_same(approved, result)
        if is_comparable and approved.spend is not None and result.spend is not None:
            spend = f"the spend changes by {money_change(approved.spend, result.spend)} and "
        moved = diff_results(approved, result).moved_share
        yield f"Compared with the approved plan (version {approved.version}), {spend}{moved:.1%} of the award moves."
        if not is_comparable:
            yield f"The two {DIFFERENT_COVERAGE}."


def describe_trade_off(report: ReportData) -> str:
    """Say what the award pays above the cheapest valid plan and what that buys, or else where it is strong and weak."""
    result = report.case.result
    if result.cheapest:
        return " ".join(against_cheapest(result)).replace("It ", "The award ", 1)
    criteria = list(filter(has_range, to_records(result.criteria)))
    if len(criteria) < 2:
        return "Only one criterion tells the plans apart, so nothing is traded off." if criteria else ""
    weakest, strongest = (pick(criteria, key=lambda criterion: criterion["satisfaction"]) for pick in (min, max))
    return f"The award does best on {label_of(strongest)}, and gives up most on {label_of(weakest)}."

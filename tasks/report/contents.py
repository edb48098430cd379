"""All that the page and the workbook show of a stored version."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.results import Result
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import counted, listed
from supplymix.tasks import duck
from supplymix.tasks.analysis.break_even import losers, winning_price
from supplymix.tasks.analysis.diff import compare
from supplymix.tasks.analysis.resolve import StoredCase, load_case
from supplymix.tasks.context import map_in_threads
from supplymix.tasks.evaluate.valuation import total_spend
from supplymix.tasks.model import membership
from supplymix.tasks.model.costs import Prices
from supplymix.tasks.prepare.weights import terms_by_expert
from supplymix.tasks.report.award import against_today, criterion_formatter
from supplymix.tasks.report.view import money
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import read_analyses, read_payoff_plans, read_version

log = logging.getLogger(__name__)

_PAIR = ["supplier", "item"]


@dataclass(frozen=True, eq=False)
class ReportData:
    """`approved` is the study's approved version, if that is another. `trend` has its versions up to this one."""

    case: StoredCase
    approved: Result | None
    trend: pd.DataFrame
    best_plans: pd.DataFrame
    analyses: dict[str, dict[str, Any]]
    losers: pd.DataFrame

    @cached_property
    def experts(self) -> pd.DataFrame:
        return terms_by_expert(self.case.inputs.tables.get("priorities"), list(self.case.study.criteria))

    @cached_property
    def _prices(self) -> Prices:
        return Prices(self.case.study, self.case.market)

    def costed(self, plan: pd.DataFrame) -> pd.DataFrame:
        """Each line's spend in its parts: quantity × (unit_price + transport_cost) + fixed_cost."""
        prices, market = self._prices, self.case.market
        quantities = np.bincount(market.positions(plan), plan["quantity"], len(market.offers)).astype(float)
        won = np.flatnonzero(quantities)
        offers = market.offers.take(won)
        lines = offers[_PAIR].assign(
            quantity=quantities[won],
            unit_price=round_all_significant(
                offers["unit_price"] + prices.breaks_change(quantities)[won] / quantities[won], 12
            ),
            transport_cost=round_all_significant(offers["unit_spend"] - offers["unit_price"], 12),
            fixed_cost=round_all_significant((prices.fixed + prices.supplier_costs(quantities))[won], 12),
        )
        return lines.assign(
            spend=lines["quantity"] * (lines["unit_price"] + lines["transport_cost"]) + lines["fixed_cost"]
        )

    @cached_property
    def order_lines(self) -> pd.DataFrame:
        result = self.case.result
        lines = self.costed(result.allocation).drop(columns="spend").merge(result.allocation[[*_PAIR, "spend"]])
        return lines.assign(currency=result.currency).astype({"currency": "str"}).sort_values(_PAIR, ignore_index=True)

    @cached_property
    def suppliers(self) -> pd.DataFrame:
        """By supplier, the largest first: what it offered and won, and its spend today or in the approved plan."""
        result = self.case.result
        won = result.allocation.groupby("supplier")
        table = pd.DataFrame({"offers": self.case.market.offers.groupby("supplier").size(), "items": won.size()})
        table = table.join(won[["quantity", "spend"]].sum(skipna=False).reindex(table.index, fill_value=0.0))
        if before := result.current or self.approved:
            table = table.join(before.allocation.groupby("supplier")["spend"].sum().rename("before"), how="outer")
            table = table.fillna({"before": 0, "offers": 0, "quantity": 0})
            table["spend"] = table["spend"].mask(table["quantity"] == 0, 0.0)
        return table.fillna({"items": 0}).sort_values(["spend", "quantity"], ascending=False)

    @cached_property
    def scorecards(self) -> pd.DataFrame:
        """By supplier and criterion, how its offers stand between their items' worst (0) and best (1), on average."""
        measures = self.case.market.measures
        by_item = measures.groupby(level="item")
        low, high = by_item.transform("min"), by_item.transform("max")
        standing = (measures - low) / (high - low).where(high - low > 1e-12 * high)
        turned = np.array([it.goal == "min" for it in self.case.study.criteria.values()])
        return (standing - turned).abs().groupby(level="supplier").mean().reindex(self.suppliers.index)


def load_report_data(store: Path, version: int | None) -> ReportData:
    case = load_case(store, version, SolveBudget())
    study, version = case.result.study, case.result.version or 0
    with open_store(store) as connection:
        others = duck.column(
            connection, "SELECT version FROM approved_versions WHERE study = ? AND version <> ?", study, version
        )
        approved = read_version(connection, store, others[0], measures=False) if others else None
        query = "SELECT version, created, spend, score FROM versions WHERE study = ? AND version <= ? ORDER BY version"
        trend = connection.execute(query, [study, version]).df()
        plans, analyses = read_payoff_plans(connection, version), read_analyses(connection, version)
    plans = plans.astype(dict.fromkeys([*_PAIR, "best_for"], "str"))
    lost = losers(case).assign(verdict="not searched", wins_at=np.nan, loses_at=np.nan)
    return ReportData(case, approved, trend, plans, analyses, lost)


def with_winning_prices(report: ReportData, count: int, seconds: float) -> ReportData:
    lost, case = report.losers.copy(), replace(report.case, budget=SolveBudget.from_now(seconds))
    if offers := lost.index[lost["unit_price"] > 0][:count].tolist():
        log.info("Finding the price at which each of %s would win", counted(len(offers), "offer"))
    found = map_in_threads(partial(winning_price, case), offers, 2)
    for offer, it in zip(offers, found, strict=True):
        if it:
            lost.loc[offer, "verdict"] = "no price" if it.wins_at is None else "wins"
            lost.loc[offer, ["wins_at", "loses_at"]] = np.array([it.wins_at, it.loses_at], dtype=float)
    if None in found:
        log.warning("No price was settled for %s. --time-limit allows more time.", counted(found.count(None), "offer"))
    return replace(report, losers=lost)


def changes(report: ReportData) -> Iterator[str]:
    result = report.case.result
    yield from against_today(result)
    if before := report.approved:
        known = before.spend is not None and result.spend is not None
        spend = f"the spend changes by {(result.spend or 0) - (before.spend or 0):+,.2f} and " * known
        moved = compare(before, result).moved_share
        yield f"Against the approved plan, version {before.version}, {spend}{moved:.1%} of the award moves."


def trade_off(report: ReportData) -> str:
    """Against the cheapest of the plans that each serve one criterion alone."""
    result = report.case.result
    rows = [it for it in to_records(result.criteria) if it["lower"] is not None and it["lower"] < it["upper"]]
    if len(rows) < 2:
        return "Only one criterion tells the plans apart, so nothing is traded off." if rows else ""
    spends = {str(name): total_spend(report.costed(plan)) for name, plan in report.best_plans.groupby("best_for")}
    if result.spend is None or None in spends.values():
        weakest, strongest = (pick(rows, key=lambda it: it["satisfaction"]) for pick in (min, max))
        return f"The award does best on {_label(strongest)}, and gives up most on {_label(weakest)}."
    cheapest = min(spends, key=lambda name: spends[name] or 0)
    bought, gains = result.allocation["quantity"].sum(), []
    for row in rows:
        other = float(result.payoff[cheapest][row["name"]])
        level = membership.level(other, row["lower"], row["upper"], 1 if row["goal"] == "max" else -1)
        if (gain := row["weight"] * (row["linear_satisfaction"] - membership.linear_membership(level))) > 1e-6:
            show = criterion_formatter(row, bought)
            gains.append((gain, f"{_label(row)} ({show(row['value'])} instead of {show(other)})"))
    extra, named = (
        result.spend - (spends[cheapest] or 0),
        next(_label(it) for it in to_records(result.criteria) if it["name"] == cheapest),
    )
    if extra < 0.005 or not gains:
        return "No plan that serves one criterion alone is cheaper than the award, so nothing is paid for the others."
    best = [text for _, text in sorted(gains, reverse=True)]
    return (
        f"The award costs {money(extra, result.currency)} ({extra / (spends[cheapest] or extra):.1%}) more than the "
        f"cheapest plan that serves one criterion alone ({named}). That buys a better result on {listed(best, 3)}."
    )


def _label(row: dict[str, object]) -> str:
    return str(row["label"] or row["name"])


def disagreements(report: ReportData) -> list[str]:
    """The criteria on which two experts' fuzzy numbers do not even overlap, the widest apart first."""
    scale, found = report.case.study.scale, []
    for name, row in report.experts.iterrows():
        words = sorted(row.dropna().items(), key=lambda it: scale[it[1]].trapezoid)
        if words and (apart := scale[words[-1][1]].trapezoid[0] - scale[words[0][1]].trapezoid[3]) >= 0:
            said = " but ".join(f"{scale[term].name or term} to {expert}" for expert, term in (words[0], words[-1]))
            found.append((-apart, f"{report.case.study.criteria[str(name)].label or name} is {said}."))
    return [text for _, text in sorted(found)]


def group_averages(criteria: pd.DataFrame) -> "pd.Series[float]":
    """As in the paper: the plain mean of the grades in each group."""
    return criteria.dropna(subset=["group", "satisfaction"]).groupby("group", sort=False)["satisfaction"].mean()

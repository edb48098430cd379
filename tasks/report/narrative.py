"""The decision in sentences, for a reader who has never heard of the method."""

from collections.abc import Iterator

import pandas as pd

from supplymix.schemas.text import listed
from supplymix.tasks.analysis.diff import compare
from supplymix.tasks.evaluate.valuation import total_spend
from supplymix.tasks.model import membership
from supplymix.tasks.report.contents import Pack
from supplymix.tasks.report.documents import records
from supplymix.tasks.report.summary import against_today, natural
from supplymix.tasks.report.view import money


def changes(pack: Pack) -> Iterator[str]:
    result = pack.case.result
    yield from against_today(result)
    if before := pack.approved:
        known = before.spend is not None and result.spend is not None
        spend = f"the spend changes by {(result.spend or 0) - (before.spend or 0):+,.2f} and " * known
        moved = compare(before, result).moved_share
        yield f"Against the approved plan, version {before.version}, {spend}{moved:.1%} of the award moves."


def trade_off(pack: Pack) -> str:
    """Against the cheapest of the plans that each serve one criterion alone."""
    result = pack.case.result
    rows = [it for it in records(result.criteria) if it["lower"] is not None and it["lower"] < it["upper"]]
    if len(rows) < 2:
        return "Only one criterion tells the plans apart, so nothing is traded off." if rows else ""
    spends = {str(name): total_spend(pack.costed(plan)) for name, plan in pack.best_plans.groupby("best_for")}
    if result.spend is None or None in spends.values():
        weakest, strongest = (pick(rows, key=lambda it: it["satisfaction"]) for pick in (min, max))
        return f"The award does best on {_label(strongest)}, and gives up most on {_label(weakest)}."
    cheapest = min(spends, key=lambda name: spends[name] or 0)
    bought, gains = result.allocation["quantity"].sum(), []
    for row in rows:
        other = float(result.payoff[cheapest][row["name"]])
        level = membership.level(other, row["lower"], row["upper"], 1 if row["goal"] == "max" else -1)
        if (gain := row["weight"] * (row["linear_satisfaction"] - membership.linear_membership(level))) > 1e-6:
            show = natural(row, bought)
            gains.append((gain, f"{_label(row)} ({show(row['value'])} instead of {show(other)})"))
    extra, named = (
        result.spend - (spends[cheapest] or 0),
        next(_label(it) for it in records(result.criteria) if it["name"] == cheapest),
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


def disagreements(pack: Pack) -> list[str]:
    """The criteria on which two experts' fuzzy numbers do not even overlap, the widest apart first."""
    scale, found = pack.case.study.scale, []
    for name, row in pack.experts.iterrows():
        words = sorted(row.dropna().items(), key=lambda it: scale[it[1]].trapezoid)
        if words and (apart := scale[words[-1][1]].trapezoid[0] - scale[words[0][1]].trapezoid[3]) >= 0:
            said = " but ".join(f"{scale[term].name or term} to {expert}" for expert, term in (words[0], words[-1]))
            found.append((-apart, f"{pack.case.study.criteria[str(name)].label or name} is {said}."))
    return [text for _, text in sorted(found)]


def group_averages(criteria: pd.DataFrame) -> "pd.Series[float]":
    """As in the paper: the plain mean of the grades in each group."""
    return criteria.dropna(subset=["group", "satisfaction"]).groupby("group", sort=False)["satisfaction"].mean()

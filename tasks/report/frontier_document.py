"""The JSON of `frontier`, which is also what the store keeps of it."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import pandas as pd

from supplymix.schemas.numeric import round_significant
from supplymix.schemas.results import Result
from supplymix.schemas.study import MAX_PREMIUM
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import listed
from supplymix.tasks.analysis.covering import compare_coverage
from supplymix.tasks.analysis.frontier import Frontier, FrontierCase, Limit
from supplymix.tasks.report.frontier import axes_of
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.view import money


def frontier_document(frontier: Frontier) -> Document:
    """Return the JSON of `frontier`."""
    source = frontier.source
    result, names = source.case.result, source.model.names
    order = list(dict.fromkeys([*names, *source.case.study.criteria]))

    def place(values: Mapping[str, float], spend: float | None) -> Document:
        return {"values": {name: round_significant(values[name], 15) for name in order}, "spend": spend}

    def totals(criteria: pd.DataFrame) -> dict[str, float]:
        return dict(zip(criteria["name"], criteria["value"], strict=True))

    points: list[Document] = [
        place(plan.values, plan.spend)
        | {"status": _status(plan.is_proven), "rate": None, "allocation": to_records(plan.allocation)}
        | _coverage(result, result.uncovered if plan.uncovered is None else plan.uncovered)
        for plan in frontier.plans
    ]
    for before, after in pairwise(points):
        lost, gained = (abs(after["values"][name] - before["values"][name]) for name in names)
        after["rate"] = round_significant(lost / gained, 10) if gained else None
    criteria = result.criteria.set_index("name", drop=False).loc[list(names)]
    document = {
        "study": result.study,
        "version": result.version,
        "currency": result.currency,
        "keys": result.keys.as_json(),
        "uncovered": to_records(result.uncovered),
        "between": to_records(criteria[["name", "label", "goal", "kind", "unit"]]),
        "status": _status(not frontier.may_lack_points and all(plan.is_proven for plan in frontier.plans)),
        "complete": frontier.is_complete and all(plan.is_proven for plan in frontier.plans),
        "points": points,
        "award": place(totals(result.criteria), result.spend),
        "current": result.current and place(totals(result.current.criteria), result.current.spend),
        "limits": [_describe_limit(source, limit) for limit in source.limits],
        "beyond": [{"criterion": end.criterion} | place(end.plan.values, end.plan.spend) for end in frontier.cut_ends],
    }
    warnings = [*_warn_of_cut_ends(frontier, document), *_warn_of_gaps(frontier)]
    if result.surplus_would_save is not None:
        warnings.append(
            "These are only the plans that buy no more than is needed. One that buys more costs "
            f"{money(result.surplus_would_save, result.currency)} less than the cheapest of those. To allow that, set "
            "'surplus: true' in study.yaml."
        )
    return document | {"warnings": warnings}


def _coverage(result: Result, uncovered: pd.DataFrame) -> Document:
    return {"uncovered": to_records(uncovered), "coverage": compare_coverage(result.uncovered, uncovered)}


def _status(is_proven: bool) -> str:
    return "optimal" if is_proven else "time_limit"


def _describe_limit(source: FrontierCase, limit: Limit) -> str:
    study = source.case.study
    if limit.criterion is None:
        most = limit.cap + source.model.problem.spend_objective.ideal
        return f"{MAX_PREMIUM} (a spend of at most {money(most, study.currency)})"
    criterion = study.criteria[limit.criterion]
    return f"{limit.setting} on {criterion.label or limit.criterion} (a grade of {criterion.min_satisfaction:g})"


def _warn_of_cut_ends(frontier: Frontier, document: Document) -> Iterator[str]:
    axes = {axis.name: axis for axis in axes_of(document)}
    for end, beyond in zip(frontier.cut_ends, document["beyond"], strict=True):
        axis, limits = axes[end.criterion], listed(_describe_limit(frontier.source, limit) for limit in end.limits)
        settings = listed(dict.fromkeys(limit.setting for limit in end.limits))
        cost = (
            "" if axis.is_spend or beyond["spend"] is None else f", for {money(beyond['spend'], document['currency'])}"
        )
        yield (
            f"The frontier ends at {limits}. Beyond that, {axis.label} could reach {axis.in_words(axis.at(beyond))}"
            f"{cost}. To see further, loosen or remove {settings} in study.yaml."
        )


def _warn_of_gaps(frontier: Frontier) -> Iterator[str]:
    if frontier.may_lack_points:
        yield "The search was cut short, so plans may be missing. A longer --time-limit may find them."
    if unproven := [number for number, plan in enumerate(frontier.plans, start=1) if not plan.is_proven]:
        which = f"plan {unproven[0]}. It is" if len(unproven) == 1 else f"plans {listed(unproven)}. They are"
        yield f"The search ended before it had proven {which} valid, but another plan may be better on both criteria."

"""The JSON that the commands print. Scripts rely on these keys: add, but never rename or remove."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from supplymix.schemas.handoffs import DeliveryTally, Preview
from supplymix.schemas.results import Comparison, PlanScore, Result, VersionDiff
from supplymix.schemas.tables import FUZZY_STEPS, to_records
from supplymix.tasks.analysis.covering import compare_coverage
from supplymix.tasks.analysis.diff import diff_results
from supplymix.tasks.report.trade_off import sole_gain, total_value_of
from supplymix.tasks.report.watch import watch_document

if TYPE_CHECKING:
    from supplymix.tasks.analysis.scenarios import ScenarioOutcome

Document = dict[str, Any]

# The keys of a result's JSON that say how a tender came out.
TENDER_KEYS = ("uncovered", "overbought", "bundles", "discounts", "charges")


def result_document(result: Result) -> Document:
    """Return the JSON of `run`, `demo` and `show`."""
    without_aspirations = {"score": result.score_without_aspirations, "spend": result.spend_without_aspirations}
    return {
        "study": result.study,
        "version": result.version,
        "created": result.created,
        "reused": result.reused,
        "uncovered": to_records(result.uncovered),
        "method": result.method,
        "quantities": result.quantities,
        "status": result.status,
        "gap": result.gap,
        "relative_gap": result.relative_gap,
        "bounds_gap": result.bounds_gap,
        "objective": result.objective,
        "bound": result.bound,
        "nodes": result.nodes,
        "score": result.score,
        "spend": result.spend,
        "currency": result.currency,
        "criteria": to_records(result.criteria),
        "keys": result.keys.as_json(),
        "allocation": to_records(result.allocation),
        "without_aspirations": None if result.score_without_aspirations is None else without_aspirations,
        "rules": _rules(result),
        "overbought": to_records(result.overbought),
        "bundles": to_records(result.bundles),
        "discounts": to_records(result.discounts),
        "charges": to_records(result.charges),
        "surplus_would_save": result.surplus_would_save,
        "cheapest": _cheapest(result),
        "current": _current(result),
        "evidence": _evidence(result),
        "watch": result.watch and watch_document(result.watch),
        "warnings": result.warnings,
        "approved": result.approved,
        "approvals": [asdict(approval) for approval in result.approvals],
        "content_hash": result.content_hash,
        "package_version": result.package_version,
        "solver_version": result.solver_version,
        "flow_run_id": result.flow_run_id,
    }


def _rules(result: Result) -> list[Document]:
    """Return each rule with those of its groups that are at or past a limit."""
    groups = dict(list(result.rule_groups.groupby("rule")))
    return [
        rule | {"groups": to_records(groups.get(rule["name"], result.rule_groups[:0]).drop(columns="rule"))}
        for rule in to_records(result.rules)
    ]


def _cheapest(result: Result) -> Document | None:
    """Return the cheapest valid plan, and the price paid for a gain that accounts for the premium."""
    if not (cheapest := result.cheapest) or result.spend is None:
        return None
    gain = sole_gain(result)
    return {
        "spend": cheapest.spend,
        "premium": cheapest.premium,
        "price_paid": gain
        and {"criterion": gain.criterion["name"], "per_unit": (result.spend - cheapest.spend) / gain.gain},
        "status": cheapest.status,
        "best_possible": cheapest.best_possible,
        "criteria": to_records(cheapest.criteria),
        "allocation": to_records(cheapest.allocation),
    }


def _total_value(result: Result) -> float | None:
    """Return a plan's total value, whatever its method, if the study has worths."""
    if result.total_value is not None or result.criteria["worth"].isna().all():
        return result.total_value
    return total_value_of(result, result.criteria)


def _current(result: Result) -> Document | None:
    """Return today's split, or None if the study does not know it."""
    if not (current := result.current):
        return None
    return {
        "items": current.items,
        "score": current.score,
        "spend": current.spend,
        "saving": result.saving,
        "paid": current.paid,
        "criteria": to_records(current.criteria),
        "allocation": to_records(current.allocation),
    }


def _evidence(result: Result) -> Document | None:
    """Return how far the deliveries bear out the award, or None if the study has none."""
    if not (evidence := result.evidence):
        return None
    has_range = evidence.saving_low is not None
    return {
        "prices": evidence.prices,
        "saving_range": {"low": evidence.saving_low, "high": evidence.saving_high} if has_range else None,
        "like_for_like_saving": evidence.like_for_like_saving,
        "close_calls": to_records(evidence.close_calls),
        "idle_awards": to_records(evidence.idle_awards),
    }


def preview_document(preview: Preview) -> Document:
    """Return the JSON of `check`."""
    market = preview.market
    criteria = [
        {
            "name": name,
            "goal": criterion.goal,
            "weight": row["weight"],
            "fuzzy": None if row["p"] is None else {step: row[step] for step in (*FUZZY_STEPS, "crisp")},
        }
        for (name, criterion), row in zip(preview.study.criteria.items(), to_records(preview.weights), strict=True)
    ]
    offers = zip(
        to_records(market.offers[[*market.keys.offer, "capacity", "current_quantity", "deliveries"]]),
        market.measures.to_dict("records"),
        strict=True,
    )
    return {
        "study": preview.study.name,
        "criteria": criteria,
        "keys": market.keys.as_json(),
        "offers": [offer | {"measures": measures} for offer, measures in offers],
        "demand": to_records(market.demand),
        "history": preview.tally and _history(preview.tally),
        "unread_columns": preview.unread,
        "warnings": list(preview.warnings),
    }


def _history(tally: DeliveryTally) -> Document:
    """Return the window of delivery history, and how many of its lines were used or left out."""
    start, end = (day and day.isoformat() for day in (tally.start, tally.end))
    left_out = [{"reason": reason, "lines": lines} for reason, lines in tally.left_out.items()]
    return {"from": start, "to": end, "lines": tally.lines, "used": tally.used, "left_out": left_out}


def diff_document(diff: VersionDiff) -> Document:
    """Return the JSON of `diff`."""

    def side(result: Result) -> Document:
        fields = ("version", "study", "created", "score", "spend", "approved", "package_version", "solver_version")
        return {field: getattr(result, field) for field in fields} | {"uncovered": to_records(result.uncovered)}

    return {
        "before": side(diff.before),
        "after": side(diff.after),
        "moved_share": diff.moved_share,
        "allocation": to_records(diff.lines),
        "criteria": to_records(diff.criteria),
        "inputs": [asdict(edit) for edit in diff.edits or ()],
        "warnings": list(diff.warnings),
    }


def comparison_document(comparison: Comparison) -> Document:
    """Return the JSON of `compare`."""
    keys = (
        "method",
        "status",
        "gap",
        "relative_gap",
        "objective",
        "bound",
        "score",
        "spend",
        "criteria",
        "allocation",
        "warnings",
    )
    methods = [
        _result_keys(result, (*keys, "rules", "cheapest", "current", *TENDER_KEYS)) for result in comparison.results
    ]
    return {"study": comparison.study.name, "methods": methods, "notes": comparison.notes}


def plan_score_document(scored: PlanScore) -> Document:
    """Return the JSON of `score`."""
    keys = ("score", "spend", "criteria", "allocation")
    return _result_keys(scored.result, ("study", *keys, "rules", "cheapest", "current", "warnings", *TENDER_KEYS)) | {
        "total_value": _total_value(scored.result),
        "least_total_value": scored.least_total_value,
        "feasible": not scored.violations,
        "violations": [asdict(violation) for violation in scored.violations],
        "dominated": scored.dominated,
        "better_plan": scored.better and _result_keys(scored.better, (*keys, "uncovered")),
    }


def _result_keys(result: Result, keys: tuple[str, ...]) -> Document:
    """Return only these keys of a result's JSON."""
    document = result_document(result)
    return {key: document[key] for key in keys}


def scenarios_document(base: Result, outcomes: "list[ScenarioOutcome]") -> Document:
    """Return the JSON of `scenarios`. A scenario with no plan has the same keys as the others, set to null."""
    keys = ("gap", "relative_gap", "score", "spend", "criteria", "allocation", "rules", "cheapest", "warnings")

    def scenario(name: str, status: str, result: Result | None, reason: str | None) -> Document:
        moved_share = diff_results(base, result).moved_share if result else None
        figures = _result_keys(result, (*keys, *TENDER_KEYS)) if result else dict.fromkeys((*keys, *TENDER_KEYS))
        figures["coverage"] = result and compare_coverage(base.uncovered, result.uncovered)
        figures["total_value"] = result and _total_value(result)
        return {"name": name, "status": status, "reason": reason, "moved_share": moved_share} | figures

    return {
        "study": base.study,
        "version": base.version,
        "currency": base.currency,
        "keys": base.keys.as_json(),
        "base": scenario("base", base.status, base, None),
        "scenarios": [scenario(outcome.name, outcome.status, outcome.result, outcome.reason) for outcome in outcomes],
    }

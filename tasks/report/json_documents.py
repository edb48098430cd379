"""The JSON that the commands print. Scripts rely on these keys: add, but never rename or remove."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import DeliveryTally, Preview
from supplymix.schemas.results import Comparison, PlanScore, Result, VersionDiff
from supplymix.schemas.tables import FUZZY_STEPS


def result_document(result: Result) -> dict[str, Any]:
    unbound = {"score": result.score_without_aspirations, "spend": result.spend_without_aspirations}
    return {
        "study": result.study,
        "version": result.version,
        "created": result.created,
        "reused": result.reused,
        "method": result.method,
        "quantities": result.quantities,
        "status": result.status,
        "gap": result.gap,
        "bounds_gap": result.bounds_gap,
        "objective": result.objective,
        "bound": result.bound,
        "nodes": result.nodes,
        "score": result.score,
        "spend": result.spend,
        "currency": result.currency,
        "criteria": records(result.criteria),
        "allocation": records(result.allocation),
        "without_aspirations": None if unbound["score"] is None else unbound,
        "rules": _rules(result),
        "overbought": records(result.overbought),
        "current": _current(result),
        "warnings": result.warnings,
        "approved": result.approved,
        "approvals": [asdict(approval) for approval in result.approvals],
        "content_hash": result.content_hash,
        "package_version": result.package_version,
        "solver_version": result.solver_version,
        "flow_run_id": result.flow_run_id,
    }


def _rules(result: Result) -> list[dict[str, Any]]:
    groups = dict(list(result.rule_groups.groupby("rule")))
    return [
        rule | {"groups": records(groups.get(rule["name"], result.rule_groups[:0]).drop(columns="rule"))}
        for rule in records(result.rules)
    ]


def _current(result: Result) -> dict[str, Any] | None:
    if not (current := result.current):
        return None
    return {
        "items": current.items,
        "score": current.score,
        "spend": current.spend,
        "saving": result.saving,
        "paid": current.paid,
        "criteria": records(current.criteria),
        "allocation": records(current.allocation),
    }


def preview_document(preview: Preview) -> dict[str, Any]:
    market = preview.market
    criteria = [
        {
            "name": name,
            "goal": criterion.goal,
            "weight": row["weight"],
            "fuzzy": None if row["p"] is None else {step: row[step] for step in (*FUZZY_STEPS, "crisp")},
        }
        for (name, criterion), row in zip(preview.study.criteria.items(), records(preview.weights), strict=True)
    ]
    offers = zip(
        records(market.offers[["supplier", "item", "capacity", "current_quantity", "deliveries"]]),
        market.measures.to_dict("records"),
        strict=True,
    )
    return {
        "study": preview.study.name,
        "criteria": criteria,
        "offers": [offer | {"measures": measures} for offer, measures in offers],
        "demand": records(market.demand),
        "history": preview.tally and _history(preview.tally),
        "unread_columns": preview.unread,
        "warnings": list(preview.warnings),
    }


def _history(tally: DeliveryTally) -> dict[str, Any]:
    start, end = (day and day.isoformat() for day in (tally.start, tally.end))
    left_out = [{"reason": reason, "lines": lines} for reason, lines in tally.left_out.items()]
    return {"from": start, "to": end, "lines": tally.lines, "used": tally.used, "left_out": left_out}


def change_document(change: VersionDiff) -> dict[str, Any]:
    def side(result: Result) -> dict[str, Any]:
        fields = ("version", "study", "created", "score", "spend", "approved", "package_version", "solver_version")
        return {field: getattr(result, field) for field in fields}

    return {
        "before": side(change.before),
        "after": side(change.after),
        "moved_share": change.moved_share,
        "allocation": records(change.lines),
        "criteria": records(change.criteria),
        "inputs": [asdict(edit) for edit in change.edits or ()],
        "warnings": list(change.warnings),
    }


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    keys = ("method", "status", "gap", "objective", "bound", "score", "spend", "criteria", "allocation", "warnings")
    methods = [_part(result, (*keys, "rules", "current")) for result in comparison.results]
    return {"study": comparison.study.name, "methods": methods, "notes": comparison.notes}


def appraisal_document(appraisal: PlanScore) -> dict[str, Any]:
    keys = ("score", "spend", "criteria", "allocation")
    return _part(appraisal.result, ("study", *keys, "rules", "current", "warnings")) | {
        "feasible": not appraisal.violations,
        "violations": [asdict(violation) for violation in appraisal.violations],
        "dominated": appraisal.dominated,
        "better_plan": appraisal.better and _part(appraisal.better, keys),
    }


def _part(result: Result, keys: tuple[str, ...]) -> dict[str, Any]:
    document = result_document(result)
    return {key: document[key] for key in keys}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as plain JSON values: null for what is empty, and a whole quantity as an integer."""
    keys = [str(it) for it in table.columns]
    columns = [_plain(str(key), cells.tolist()) for key, cells in table.items()]
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _plain(key: str, values: list[Any]) -> list[Any]:
    values = [None if it != it else it.item() if isinstance(it, np.generic) else it for it in values]
    if key.startswith(("quantity", "demand", "capacity", "current_quantity", "deliveries")):
        return [int(it) if it is not None and float(it).is_integer() else it for it in values]
    return values

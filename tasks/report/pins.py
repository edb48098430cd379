"""A version's bounds as settings, from which to start a study with `bounds_from: stated`."""

import math
from typing import Any

import yaml

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.independence import cross_offer_settings
from supplymix.schemas.numeric import round_significant
from supplymix.schemas.results import Result
from supplymix.schemas.study import MAX_PREMIUM, Study
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import quoted
from supplymix.tasks.report.view import escape_controls

# How far from its one value the worst bound is put, for a criterion that no plan can change.
_SPAN_OF_A_CONSTANT = 0.1


def pinned_settings(result: Result, study: Study) -> dict[str, Any]:
    """Return `bounds_from: stated` and the study's criteria, each graded one with the version's bounds pinned."""
    if result.score is None:
        message = f"version {result.version} has no bounds, since {result.method} grades nothing. Name another version."
        raise InputError([Fault("--pins", message)])
    units, criteria = float(result.allocation["quantity"].sum()), {}
    for row in to_records(result.criteria):
        criterion = study.criteria[row["name"]]
        settings = criterion.model_dump(mode="json", exclude_defaults=True)
        if row["lower"] is not None:
            bounds = _apart(row["lower"], row["upper"], row["goal"])
            divisor = units if criterion.per_unit and units else 1
            settings |= {
                end: round_significant(bound / divisor, 12)
                for end, bound in zip(("lower", "upper"), bounds, strict=True)
            }
        criteria[row["name"]] = {key: _plain(value) for key, value in settings.items()}
    return {"bounds_from": "stated", "criteria": criteria}


def _apart(lower: float, upper: float, goal: str) -> tuple[float, float]:
    """Return the bounds as they are or, if they are one value, with that as the best and the worst moved away."""
    if not math.isclose(lower, upper, rel_tol=1e-6):
        return lower, upper
    if not upper:
        return 0.0, 1.0
    return (lower, upper * (1 + _SPAN_OF_A_CONSTANT)) if goal == "min" else (lower * (1 - _SPAN_OF_A_CONSTANT), upper)


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def pins_yaml(result: Result, study: Study) -> str:
    """Return the pinned settings as YAML, under comments that say what else `bounds_from: stated` will ask for."""
    settings = pinned_settings(result, study)
    comments = [
        f"The bounds of {result.study}, version {result.version}.",
        "Put these settings in study.yaml, in place of any with the same keys.",
    ]
    graded = result.criteria.dropna(subset="lower")
    is_constant = [math.isclose(*bounds, rel_tol=1e-6) for bounds in zip(graded["lower"], graded["upper"], strict=True)]
    if any(is_constant):
        comments.append(
            f"No plan could change {quoted(graded['name'][is_constant])}, so one bound there is made up. Set your own."
        )
    comments += [
        f"Change this too: {setting.name} {setting.effect}. {setting.remedy}"
        for setting in cross_offer_settings(study, ())
        if setting.remedy
    ]
    if study.max_premium is not None and len(caps := result.rules["max"][result.rules["name"] == MAX_PREMIUM]):
        comments.append(f"In this version it came to the rule {{limit: spend, max: {caps.iloc[0]:.2f}}}.")
    heading = "".join(f"# {escape_controls(comment)}\n" for comment in comments)
    return heading + yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=200)

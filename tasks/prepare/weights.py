"""The weights stage: turn experts' terms into a weight for each criterion, keeping every step (the paper's Table 4).

Each term is a trapezoidal fuzzy number (p, q, r, s), whose membership rises from p to q, is 1 up to r, and falls to s.
A criterion's terms are aggregated, narrowed by an α-cut, defuzzified by their centroid, and scaled to sum to 1.
"""

from collections.abc import Sequence
from statistics import fmean

import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import NOT_EXPERTS
from supplymix.schemas.study import Term
from supplymix.schemas.tables import FUZZY_STEPS, WEIGHTS, guarded
from supplymix.tasks.ingest.snapshot import open_snapshot

Trapezoid = tuple[float, float, float, float]


def compute_weights(snapshot: Snapshot, grades: bool = False) -> pd.DataFrame:
    """Return each criterion's `weight` and its `crisp` value before scaling, with the fuzzy steps if experts rated.

    If the study's method grades nothing, all are 0, unless `grades` are asked for all the same.
    """
    study = snapshot.study
    grades = grades or study.is_graded
    if not grades:
        steps = [{"crisp": 0.0} for _ in study.criteria]
    elif "priorities" in snapshot.files:
        steps = _fuzzy_steps(snapshot)
    else:
        # Ingest lets only a lone criterion through with neither a weight nor a rating.
        stated = [criterion.weight for criterion in study.criteria.values()]
        steps = [{"crisp": 1.0 if weight is None else weight} for weight in stated]
    weights = pd.DataFrame(
        steps, index=pd.Index(list(study.criteria), name="criterion"), columns=[*FUZZY_STEPS, "crisp"], dtype=float
    )
    if not grades:
        return guarded(weights.assign(weight=0.0), WEIGHTS)
    if not weights["crisp"].any():
        message = "every criterion comes out at 0 on this scale. Rate at least one of them higher."
        raise InputError([Fault(snapshot.files["priorities"], message)])
    return guarded(weights.assign(weight=weights["crisp"] / weights["crisp"].sum()), WEIGHTS)


def terms_by_expert(priorities: pd.DataFrame | None, criteria: list[str]) -> pd.DataFrame:
    """Return the terms with a row for each criterion, and a column for each expert who rated any."""
    if priorities is None:
        return pd.DataFrame(index=pd.Index(criteria, name="criterion"))
    terms = priorities.set_index("criterion").loc[criteria].drop(columns=list(NOT_EXPERTS), errors="ignore")
    return terms.dropna(axis="columns", how="all")


def aggregate(ratings: Sequence[Trapezoid]) -> Trapezoid:
    """Combine several experts' ratings into (min p, mean q, mean r, max s)."""
    p, q, r, s = zip(*ratings, strict=True)
    return min(p), fmean(q), fmean(r), max(s)


def alpha_cut(trapezoid: Trapezoid, alpha: float) -> Trapezoid:
    """Narrow the trapezoid's base to where its membership is at least `alpha`."""
    p, q, r, s = trapezoid
    return p + alpha * (q - p), q, r, s - alpha * (s - r)


def centroid(trapezoid: Trapezoid) -> float:
    """Return the trapezoid's centre of area.

    It is the mean of the centroids of the two flanks and the top, by area, which is exact also for a very narrow shape.
    """
    p, q, r, s = trapezoid
    parts = [((q - p) / 2, (p + 2 * q) / 3), (r - q, (q + r) / 2), ((s - r) / 2, (2 * r + s) / 3)]
    parts = [(area, middle) for area, middle in parts if area > 0]
    return sum(area * middle for area, middle in parts) / sum(area for area, _ in parts) if parts else q


def term_score(term: Term) -> float:
    """Return what the term counts for as a supplier's rating: its stated score, or else its centroid."""
    return centroid(term.trapezoid) if term.score is None else term.score


def _fuzzy_steps(snapshot: Snapshot) -> list[dict[str, float]]:
    """Return, for each criterion, the aggregated trapezoid, its α-cut and the centroid of that."""
    study = snapshot.study
    with open_snapshot(snapshot) as connection:
        terms = terms_by_expert(connection.execute("FROM snapshot.priorities").df(), list(study.criteria))
    steps = []
    for _, ratings in terms.iterrows():
        aggregated = aggregate([study.scale[term].trapezoid for term in ratings.dropna()])
        narrowed = alpha_cut(aggregated, study.alpha)
        steps.append(dict(zip(FUZZY_STEPS, aggregated + narrowed, strict=True), crisp=centroid(narrowed)))
    return steps

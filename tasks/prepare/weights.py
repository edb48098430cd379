"""The weights stage: experts' words to a weight for each criterion, with every step kept (Table 4)."""

from collections.abc import Sequence
from statistics import fmean

import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import NOT_EXPERTS
from supplymix.schemas.study import Term
from supplymix.schemas.tables import FUZZY_STEPS, WEIGHTS, guarded
from supplymix.tasks.ingest.snapshot import open_snapshot


def compute_weights(snapshot: Snapshot) -> pd.DataFrame:
    study = snapshot.study
    if "priorities" in snapshot.files:
        steps = _from_experts(snapshot)
    else:
        # Ingest lets only a lone criterion through with neither a weight nor a rating.
        steps = [{"crisp": 1.0 if it.weight is None else it.weight} for it in study.criteria.values()]
    weights = pd.DataFrame(
        steps, index=pd.Index(list(study.criteria), name="criterion"), columns=[*FUZZY_STEPS, "crisp"], dtype=float
    )
    if not weights["crisp"].any():
        message = "every criterion comes out at 0 on this scale. Rate at least one of them higher."
        raise InputError([Fault(snapshot.files["priorities"], message)])
    return guarded(weights.assign(weight=weights["crisp"] / weights["crisp"].sum()), WEIGHTS)


def terms_by_expert(priorities: pd.DataFrame | None, criteria: list[str]) -> pd.DataFrame:
    """A row for each criterion and a column for each expert who rated any; none without priorities."""
    if priorities is None:
        return pd.DataFrame(index=pd.Index(criteria, name="criterion"))
    terms = priorities.set_index("criterion").loc[criteria].drop(columns=list(NOT_EXPERTS), errors="ignore")
    return terms.dropna(axis="columns", how="all")


def _from_experts(snapshot: Snapshot) -> list[dict[str, float]]:
    study = snapshot.study
    with open_snapshot(snapshot) as connection:
        terms = terms_by_expert(connection.execute("FROM snapshot.priorities").df(), list(study.criteria))
    steps = []
    for _, words in terms.iterrows():
        together = aggregate([study.scale[term].trapezoid for term in words.dropna()])
        narrowed = alpha_cut(together, study.alpha)
        steps.append(dict(zip(FUZZY_STEPS, together + narrowed, strict=True), crisp=centroid(narrowed)))
    return steps


Trapezoid = tuple[float, float, float, float]


def aggregate(opinions: Sequence[Trapezoid]) -> Trapezoid:
    p, q, r, s = zip(*opinions, strict=True)
    return min(p), fmean(q), fmean(r), max(s)


def alpha_cut(trapezoid: Trapezoid, alpha: float) -> Trapezoid:
    p, q, r, s = trapezoid
    return p + alpha * (q - p), q, r, s - alpha * (s - r)


def centroid(trapezoid: Trapezoid) -> float:
    """The mean of the two flanks' and the top's centroids, by area: exact also for a very narrow shape."""
    p, q, r, s = trapezoid
    parts = [((q - p) / 2, (p + 2 * q) / 3), (r - q, (q + r) / 2), ((s - r) / 2, (2 * r + s) / 3)]
    parts = [(area, middle) for area, middle in parts if area > 0]
    return sum(area * middle for area, middle in parts) / sum(area for area, _ in parts) if parts else q


def term_score(term: Term) -> float:
    """What the term counts for as a supplier's rating."""
    return centroid(term.trapezoid) if term.score is None else term.score

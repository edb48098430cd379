"""The weights stage: experts' words to a weight for each criterion, with every step kept (Table 4)."""

import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import NOT_EXPERTS
from supplymix.schemas.tables import FUZZY_STEPS, WEIGHTS
from supplymix.tasks import duck, fuzzy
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
    return WEIGHTS.validate(weights.assign(weight=weights["crisp"] / weights["crisp"].sum()))


def _from_experts(snapshot: Snapshot) -> list[dict[str, float]]:
    study = snapshot.study
    with open_snapshot(snapshot) as connection:
        rows = duck.records(connection, "FROM snapshot.priorities")
    terms = {row.pop("criterion"): [row[it] for it in row.keys() - NOT_EXPERTS if row[it]] for row in rows}
    steps = []
    for name in study.criteria:
        together = fuzzy.aggregate([study.scale[term].trapezoid for term in terms[name]])
        narrowed = fuzzy.cut(together, study.alpha)
        steps.append(dict(zip(FUZZY_STEPS, together + narrowed, strict=True), crisp=fuzzy.centroid(narrowed)))
    return steps

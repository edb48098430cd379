"""A stored version with all that is needed to solve it again. It holds no path, so it can go to any machine."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market, Payoff, Snapshot, SolveBudget
from supplymix.schemas.results import Result
from supplymix.schemas.study import Study
from supplymix.tasks.ingest.snapshot import write_snapshot
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import StoredInputs, read_inputs, read_version

PerCriterion: TypeAlias = "pd.Series[float] | float"


@dataclass(frozen=True, eq=False)
class StoredCase:
    result: Result
    inputs: StoredInputs
    study: Study
    market: Market
    budget: SolveBudget

    def values_of(self, parts: np.ndarray) -> "pd.Series[float]":
        """Σ measure × quantity over the award, with each order line multiplied by its part."""
        award = self.result.allocation
        lines = self.market.measures.take(self.market.positions(award))
        return lines.mul(award["quantity"].to_numpy() * parts, axis=0).sum()

    def yardstick(self, scale: PerCriterion = 1.0, shift: PerCriterion = 0.0) -> Payoff:
        return stored_payoff(self.result, scale, shift)


def stored_payoff(result: Result, scale: PerCriterion = 1.0, shift: PerCriterion = 0.0) -> Payoff:
    """The result's bounds, scaled and then shifted."""
    bounds = result.criteria.set_index("name").loc[result.payoff.index, ["lower", "upper"]].rename_axis("criterion")
    by, plus = (pd.Series(it, index=bounds.index, dtype=float) for it in (scale, shift))
    constant = np.isclose(bounds["lower"], bounds["upper"], rtol=1e-9, atol=0) | (by == 0).to_numpy()
    moved = bounds.mul(by, axis=0).add(plus, axis=0)
    return Payoff({}, result.payoff, moved.assign(constant=constant), ())


def load_case(store: Path, version: int | None, budget: SolveBudget) -> StoredCase:
    with open_store(store) as connection:
        result = read_version(connection, store, version)
        inputs = read_inputs(connection, store, result.version or 0)
    with snapshot_from(inputs) as snapshot:
        return StoredCase(result, inputs, snapshot.study, derive_measures(snapshot), budget)


@contextmanager
def snapshot_from(inputs: StoredInputs) -> Iterator[Snapshot]:
    with TemporaryDirectory(prefix="supplymix-") as scratch:
        yield write_snapshot(Path(scratch), inputs.settings, inputs.tables, source="", files=inputs.files, warnings=())


def reweighted(weights: pd.DataFrame, crisp: Mapping[str, float]) -> pd.DataFrame:
    changed = pd.Series({name: crisp.get(str(name), it) for name, it in weights["crisp"].items()}, dtype=float)
    return weights.assign(crisp=changed, weight=changed / changed.sum())


def only_for(payoff: Payoff, weights: pd.DataFrame) -> Payoff:
    """Without the criteria that these weights leave out."""
    return replace(payoff, bounds=payoff.bounds[weights["weight"][payoff.bounds.index] > 0])

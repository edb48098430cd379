"""Plans set beside one another: the methods' plans, or a plan made elsewhere."""

from dataclasses import dataclass

from supplymix.schemas.results import Result
from supplymix.schemas.study import Study


@dataclass(frozen=True, eq=False)
class Comparison:
    study: Study
    results: list[Result]

    @property
    def notes(self) -> list[str]:
        """Where two of the methods are one by construction."""
        names, notes = {result.method for result in self.results}, []
        if all(criterion.target is None for criterion in self.study.criteria.values()):
            if {"weighted-goal", "weighted-sum"} <= names and not self.study.method.two_sided:
                notes.append("With no targets set, weighted-goal equals weighted-sum.")
            if {"normalized-goal", "weighted-max-min"} <= names:
                notes.append("With no targets set, normalized-goal equals weighted-max-min until every target is met.")
        return notes


@dataclass(frozen=True)
class Violation:
    kind: str
    message: str
    supplier: str | None = None
    item: str | None = None
    criterion: str | None = None
    rule: str | None = None
    limit: float | None = None
    found: float | None = None


@dataclass(frozen=True, eq=False)
class Appraisal:
    """`better` is no worse on any criterion and better on one. `dominated` is None if the search could not tell."""

    result: Result
    violations: list[Violation]
    dominated: bool | None
    better: Result | None

"""The award under other weights: drawn from the experts' fuzzy numbers, or with one expert left out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Payoff
from supplymix.tasks.analysis.resolve import StoredCase, reweighted
from supplymix.tasks.evaluate.valuation import priced, total_spend
from supplymix.tasks.model.goals import goals_of
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.weights import aggregate, alpha_cut, centroid, terms_by_expert
from supplymix.tasks.solve.award import best_in_time

SPREAD = 0.2  # of a weight that is stated as a number, and so has no fuzzy number to draw from

Crisp = dict[str, float]


@dataclass(frozen=True, eq=False)
class Opinions:
    """`batches` has, for each task, the weights that it solves for."""

    problem: Problem
    payoff: Payoff
    batches: dict[str, list[Crisp]]


@dataclass(frozen=True, eq=False)
class Awarded:
    """`offers` are the positions of those that won."""

    offers: np.ndarray
    quantities: np.ndarray
    spend: float | None
    proven: bool


def drawn(weights: pd.DataFrame, count: int, seed: int) -> list[Crisp]:
    """Each criterion's cut trapezoid is taken as a density. Its mean is the centroid, which the study itself uses."""
    from scipy.stats import trapezoid  # half a second to import

    chances = np.random.default_rng(seed).random((count, len(weights)))
    columns = {}
    for (name, row), chance in zip(weights.iterrows(), chances.T, strict=True):
        p, q, r, s = (row[f"cut_{corner}"] for corner in "pqrs")
        if np.isnan(p):
            columns[name] = row["crisp"] * (1 + SPREAD * (2 * chance - 1))
        else:
            flat = np.clip([(q - p) / (s - p), (r - p) / (s - p)], 0, 1) if s > p else None
            columns[name] = np.full(count, p) if flat is None else trapezoid.ppf(chance, *flat, loc=p, scale=s - p)
    return [{str(name): float(it[n]) for name, it in columns.items()} for n in range(count)]


def without_each_expert(case: StoredCase) -> dict[str, Crisp]:
    """A criterion that only that expert rated keeps its weight."""
    terms, study = terms_by_expert(case.inputs.tables.get("priorities"), list(case.study.criteria)), case.study
    opinions = {}
    for expert in terms.columns if len(terms.columns) > 1 else ():
        rest = {str(name): row.dropna() for name, row in terms.drop(columns=expert).iterrows()}
        opinions[expert] = {
            name: centroid(alpha_cut(aggregate([study.scale[it].trapezoid for it in words]), study.alpha))
            for name, words in rest.items()
            if len(words)
        }
    return opinions


def solve_opinions(opinions: Opinions, batch: str) -> list[Awarded]:
    problem, crisps, awards = opinions.problem, opinions.batches[batch], []
    budget, goals = problem.budget.started(), goals_of(problem, opinions.payoff.bounds)
    for n, crisp in enumerate(crisps):
        weight = reweighted(problem.weights, crisp)["weight"]
        weighted = [replace(goal, weight=weight[goal.name]) for goal in goals if weight[goal.name] > 0]
        hurried = replace(problem, budget=budget.share(1 / (len(crisps) - n)))
        answer = best_in_time(hurried, weighted, problem.study.method)
        quantities = answer.ordered[: len(problem.item_demand)]
        won, spend = np.flatnonzero(quantities), total_spend(priced(problem, problem.plan(quantities)))
        awards.append(Awarded(won, quantities[won], spend, not answer.timed_out))
    return awards

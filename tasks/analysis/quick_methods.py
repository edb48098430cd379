"""A linear method as the rows and columns that `QuickRuns` joins to the offers, over the goals' levels φ."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.analysis.quick_rounding import Allowance
from supplymix.tasks.model.goals import Formulation, Goal, GoalModel
from supplymix.tasks.model.membership import BEST_LEVEL, TOLERANCE
from supplymix.tasks.solve.batch.changes import UNBOUNDED, Links
from supplymix.tasks.solve.methods import AwardMethod, Hyperbolic, LinearMethod, NormalizedGoal, WeightedSum
from supplymix.tasks.solve.rounding import CLOSE_ENOUGH


@dataclass(frozen=True, eq=False)
class QuickMethod:
    """The first rows of `links` give each goal's φ from the columns z. The rest are the method's own, equal to `rhs`.

    `slopes` bound how fast any cost can grow as each level falls; infinite where that is not known. `is_additive` says
    that the costs are weighted sums of the levels, with the shortfall first if there are aspirations. A formulation
    is the one that a run uses only while its first cost is above `least_cost`.
    """

    goals: Sequence[Goal]
    links: Links
    rhs: Vector
    slopes: Vector
    is_additive: bool = False
    least_cost: float = -math.inf

    def joined_to(self, rules: Links, goal_features: Indices, zero_feature: int) -> Links:
        """Return the rules' rows and columns with the method's after them."""
        own = self.links
        costs = np.pad(own.costs, ((0, len(rules.costs) - len(own.costs)), (0, 0)))
        return Links(
            np.concatenate([rules.features, goal_features, np.full(len(self.rhs), zero_feature)]),
            block_diag(rules.matrix, own.matrix),
            np.append(rules.lower, own.lower),
            np.append(rules.upper, own.upper),
            np.hstack([rules.costs, costs]),
        )

    def is_chosen(self, others: Vector) -> Mask:
        """Return for which solutions a run would not have used an earlier formulation."""
        return np.asarray(self._own(others) @ self.links.costs[0] > self.least_cost)

    def rounding_limits(self, others: Vector, stakes: Vector) -> tuple[Vector, Allowance]:
        """Return how far each level of these solutions may fall, and what a whole plan may lose.

        A plan with no shortfall must keep to that, and then only the weighted sum is left to minimise.
        """
        own, weights = self._own(others), np.array([goal.weight for goal in self.goals])
        levels, stake = own @ self.links.matrix[: len(self.goals)].T, stakes[:, 0]
        marks = np.array([-np.inf if goal.floor is None else goal.floor for goal in self.goals])
        costs = list(self.links.costs @ own.T)
        has_one_cost = is_linear = np.zeros(len(own), dtype=bool)
        if self.is_additive:
            aspirations = np.array([-np.inf if goal.aspiration is None else goal.aspiration for goal in self.goals])
            shortfall = np.maximum(0, aspirations - levels) @ weights
            is_met = shortfall < 1e-10
            costs = [np.where(is_met, 1, shortfall), np.minimum(levels, BEST_LEVEL) @ weights, levels @ weights]
            if (aspirations > marks).any():
                stake = np.where(is_met & (np.abs(stake) < 1e-12), stakes[:, 1], stake)
            marks = np.where(is_met[:, None], np.maximum(marks, aspirations), marks)
            has_one_cost = is_met & (levels < BEST_LEVEL + TOLERANCE).all(axis=1)
            is_linear = levels.max(axis=1) < BEST_LEVEL - 0.1
        close, proven = CLOSE_ENOUGH * np.abs(costs).min(axis=0, initial=1), np.full(len(own), CLOSE_ENOUGH)
        return levels - marks, Allowance(close, proven, stake - 10 * TOLERANCE, has_one_cost, is_linear)

    def _own(self, others: Vector) -> Vector:
        return others[:, -len(self.links.lower) :]


def quick_method(method: AwardMethod, goals: Sequence[Goal], is_pinned: bool) -> Iterator[QuickMethod]:
    """Yield the method's formulations, of which the first that has a plan is used; none if it is not followed."""
    if not goals or not isinstance(method, LinearMethod):
        return
    weights, formulations = np.array([goal.weight for goal in goals]), method.formulations()
    if type(method) is Hyperbolic:
        yield _additive(goals, is_pinned)
    elif type(method) is WeightedSum:
        yield _additive([replace(goal, aspiration=None) for goal in goals], is_pinned)
    elif type(method) is NormalizedGoal:
        unknown = np.full(len(goals), np.inf)
        yield _compiled(goals, formulations[0], unknown)
        slopes = unknown if any(goal.target is not None for goal in goals) else _steepest(weights)
        yield replace(_compiled(goals, formulations[1], slopes), least_cost=TOLERANCE - 1)
    elif len(formulations) == 1:
        yield _compiled(goals, formulations[0], _steepest(weights))


def _steepest(weights: Vector) -> Vector:
    """Return slopes that cover the weighted sum of the levels, and a membership divided by its weight."""
    return np.maximum(weights, 1 / (2 * BEST_LEVEL * weights))


def _compiled(goals: Sequence[Goal], formulate: Formulation, slopes: Vector) -> QuickMethod:
    """Compile the method's own model, with a column for each of its rows' activities."""
    model = GoalModel(goals)
    program, costs = model.compile([*formulate(model), model.weighted_sum(model.levels)], maximise=True)
    rows, columns = program.matrix.shape
    matrix = np.vstack([np.eye(len(goals), columns + rows), np.hstack([program.matrix.toarray(), -np.eye(rows)])])
    lower, upper = (
        np.clip(np.append(*bounds), -UNBOUNDED, UNBOUNDED)
        for bounds in ((program.lower, program.row_lower), (program.upper, program.row_upper))
    )
    links = Links(np.zeros(0, np.intp), matrix, lower, upper, np.pad(costs, ((0, 0), (0, rows))))
    return QuickMethod(goals, links, np.zeros(rows), slopes)


def _additive(goals: Sequence[Goal], is_pinned: bool) -> QuickMethod:
    """Write `Hyperbolic` with no rows of its own: φ = a part from the aspiration up to 3, less a shortfall, plus more.

    Only a pin lets a level pass 3, so that the sum of the uncapped levels can differ from that of the capped.
    """
    weights, count = np.array([goal.weight for goal in goals]), len(goals)
    floors = np.array([-UNBOUNDED if goal.floor is None else goal.floor for goal in goals])
    marks = np.maximum(floors, [-UNBOUNDED if goal.aspiration is None else goal.aspiration for goal in goals])
    most_short = np.where(floors > -UNBOUNDED, marks - floors, UNBOUNDED * (marks > floors))
    none = np.zeros(count)
    costs = [np.concatenate([none, weights, none])] * bool(most_short.any())
    costs += [np.concatenate([-weights, weights, none])] + [np.concatenate([-weights, weights, -weights])] * is_pinned
    links = Links(
        np.zeros(0, np.intp),
        np.hstack([np.eye(count), -np.eye(count), np.eye(count)]),
        np.concatenate([marks, none, none]),
        np.concatenate([none + BEST_LEVEL, most_short, none + UNBOUNDED]),
        np.array(costs),
    )
    return QuickMethod(goals, links, np.zeros(0), weights, is_additive=True)

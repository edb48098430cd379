"""The methods, each a way to make one objective of the criteria. docs/research/methods.md has more.

To add a linear method, write a `LinearMethod` and list it in `METHODS`. Below, φ is a goal's level, μ its linear
membership capped at 1, and w its weight.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING, ClassVar, Literal, TypeAlias

from typing_extensions import override

from supplymix.schemas.errors import Fault, InputError, did_you_mean
from supplymix.schemas.study import TOTAL_VALUE, Method
from supplymix.schemas.text import listed
from supplymix.tasks.model.goals import Formulation, Goal, GoalModel
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.membership import BEST_LEVEL, TOLERANCE, unclipped_linear_membership
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.exact.search import smooth_score, solve_exactly
from supplymix.tasks.solve.goal_programming import MethodOptimum, solve_goals
from supplymix.tasks.solve.total_value import minimise_total_value


class AwardMethod(ABC):
    """What every method offers. `settings` is the study's `method` section."""

    name: ClassVar[str]
    summary: ClassVar[str]  # for the reference, in the buyer's words
    options: ClassVar[tuple[str, ...]] = ()  # the keys of `settings` that it reads
    uses_aspirations: ClassVar[bool] = False
    uses_targets: ClassVar[bool] = False
    proves_bound: ClassVar[bool] = False  # its result has a `bound` on the objective, and a count of `nodes`
    is_long_search: ClassVar[bool] = False  # `compare` then runs it last, in the main thread

    def __init__(self, settings: Method) -> None:
        self.settings = settings

    @abstractmethod
    def solve(self, problem: Problem, goals: Sequence[Goal]) -> MethodOptimum:
        """Return the best plan. Raise InfeasibleError if the goals' floors rule out every plan."""


class AggregationMethod(AwardMethod):
    """A method that aggregates the levels of at least one goal."""

    objective_range: ClassVar[float] = 1.0  # from every criterion at its worst bound to every one at its best

    @abstractmethod
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        """Return the method's own figure of merit for a plan with these levels."""

    @property
    def is_monotone(self) -> bool:
        """Whether doing better on a criterion is never worse. With one criterion, its best plan is then the award."""
        return True

    def ideal_levels(self, goals: Sequence[Goal]) -> list[float]:
        """Return levels whose objective no plan can beat."""
        return [max(BEST_LEVEL, goal.ideal_level) for goal in goals]


class LinearMethod(AggregationMethod):
    """A method that is a linear programme over the levels."""

    @abstractmethod
    def formulate(self, model: GoalModel) -> list[Expression]:
        """Add the method's variables and constraints, and return what to maximise, in order of priority."""

    def formulations(self) -> list[Formulation]:
        """Return the formulations to try in turn. The first that has a plan is used."""
        return [self.formulate]

    @override
    def solve(self, problem: Problem, goals: Sequence[Goal]) -> MethodOptimum:
        abs_gap = problem.budget.gap * self.objective_range
        return solve_goals(problem, goals, self.formulations(), whole=problem.whole, abs_gap=abs_gap)


def _memberships(levels: Sequence[float]) -> list[float]:
    """Return μ for each level, as `GoalModel.add_memberships` has it in the model."""
    return [unclipped_linear_membership(min(level, BEST_LEVEL)) for level in levels]


def _add_at_least(model: GoalModel, name: str, values: Sequence[Expression], marks: Sequence[Expression]) -> None:
    """Add value ≥ mark for each pair."""
    model.add_constraints(name, (value >= mark for value, mark in zip(values, marks, strict=True)))


class Hyperbolic(LinearMethod):
    """The goal programme of Pandey, Shah and Gajjar (2017), with their unstated floor of 0.5 as an aspiration.

    First minimise Σ w × shortfall, where φ + shortfall ≥ aspiration. Then maximise Σ w × min(φ, 3).
    """

    name = "hyperbolic"
    summary = "The paper's method. It lifts each criterion to its aspiration if it can, and then follows the weights."
    uses_aspirations = True
    objective_range = 2 * BEST_LEVEL

    @override
    def formulate(self, model: GoalModel) -> list[Expression]:
        penalties = []
        for goal, level in zip(model.goals, model.levels, strict=True):
            if goal.aspiration is not None:
                shortfall = model.add_variable("shortfall", 0)
                model.add_constraint("aspiration", level + shortfall >= goal.aspiration)
                penalties.append(goal.weight * shortfall)
        achieved = model.weighted_sum(model.add_capped_levels())
        return [-sum(penalties), achieved] if penalties else [achieved]

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        return sum(goal.weight * min(level, BEST_LEVEL) for goal, level in zip(goals, levels, strict=True))


class HyperbolicExact(AggregationMethod):
    """The paper's Equation 10 itself: maximise Σ w × (½ + ½ tanh φ), which is not concave, with a proven bound."""

    name = "hyperbolic-exact"
    summary = "The highest score that any plan can have, with a proof. It may give up a criterion, and can be slow."
    is_long_search = proves_bound = True

    @override
    def solve(self, problem: Problem, goals: Sequence[Goal]) -> MethodOptimum:
        return solve_exactly(problem, goals, first_guess=WeightedSum(self.settings).formulate)

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        return smooth_score(levels, goals)


class MaxMin(LinearMethod):
    """Zimmermann's operator: maximise λ, where λ ≤ μ for every goal."""

    name = "max-min"
    summary = "Makes the lowest grade as high as it can be, whatever the weights."

    @override
    def formulate(self, model: GoalModel) -> list[Expression]:
        least = model.add_variable("least_membership")
        _add_at_least(model, "above_least", model.add_memberships(), [least] * len(model.goals))
        return [least]

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        return min(_memberships(levels))


class WeightedMaxMin(LinearMethod):
    """Amid and others (2011): maximise λ, which may pass 1, where w × λ ≤ μ for every goal."""

    name = "weighted-max-min"
    summary = "Raises all the grades together, in proportion to their weights."

    @override
    def formulate(self, model: GoalModel) -> list[Expression]:
        achievement = model.add_variable("achievement")
        marks = [goal.weight * achievement for goal in model.goals]
        _add_at_least(model, "in_proportion", model.add_memberships(), marks)
        return [achievement]

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        return min(membership / goal.weight for goal, membership in zip(goals, _memberships(levels), strict=True))


class FuzzyAnd(LinearMethod):
    """Werners' operator, as Ozkok and Tiryaki use it: maximise γ × the least μ + (1 − γ) × the mean μ."""

    name = "fuzzy-and"
    summary = "A blend of the lowest grade and the mean grade, set by `gamma`, whatever the weights."
    options = ("gamma",)

    @override
    def formulate(self, model: GoalModel) -> list[Expression]:
        memberships, gamma = model.add_memberships(), self.settings.gamma
        least = model.add_variable("least_membership")
        _add_at_least(model, "above_least", memberships, [least] * len(memberships))
        return [gamma * least + (1 - gamma) * sum(memberships) / len(memberships)]

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        memberships, gamma = _memberships(levels), self.settings.gamma
        return gamma * min(memberships) + (1 - gamma) * fmean(memberships)


class NormalizedGoal(LinearMethod):
    """After Jadidi and others (2014), from the paper's description: maximise λ, how far every goal gets.

    At λ = 0 each goal is at its worst bound, at 1 on its target t, and at 2 at its best bound. The path bends at the
    targets, so each leg is an LP of its own. With no target stated, t is the goal's weight ÷ the largest weight.
    """

    name = "normalized-goal"
    summary = "Takes every criterion equally far toward its `target`, and then equally far past it."
    uses_targets = True
    objective_range = 2.0

    @override
    def formulations(self) -> list[Formulation]:
        # The last serves only where a target lies on a pinned worst bound that no plan reaches.
        return [self.formulate, self._toward_targets, MaxMin(self.settings).formulate]

    @override
    def formulate(self, model: GoalModel) -> list[Expression]:
        """Formulate the leg past the targets: t + (λ − 1) × (1 − t) ≤ μ, with 1 ≤ λ ≤ 2."""
        achievement = model.add_variable("achievement", 1, 2)
        marks = [target + (achievement - 1) * (1 - target) for target in self._targets(model.goals)]
        _add_at_least(model, "equally_far", model.add_memberships(), marks)
        return [achievement]

    def _toward_targets(self, model: GoalModel) -> list[Expression]:
        """Formulate the leg up to the targets: λ × t ≤ μ, with λ ≤ 1."""
        achievement = model.add_variable("achievement", None, 1)
        marks = [achievement * target for target in self._targets(model.goals)]
        _add_at_least(model, "equally_far", model.add_memberships(), marks)
        return [achievement]

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        return min(map(self._achievement, _memberships(levels), self._targets(goals)))

    @staticmethod
    def _achievement(membership: float, target: float) -> float:
        if membership < target - TOLERANCE / 10:
            return membership / (target or 1)
        return 2 if target == 1 else 1 + max(0, membership - target) / (1 - target)

    @staticmethod
    def _targets(goals: Sequence[Goal]) -> list[float]:
        heaviest = max(goal.weight for goal in goals)
        return [
            goal.weight / heaviest if goal.target is None else unclipped_linear_membership(goal.target)
            for goal in goals
        ]


class WeightedGoal(LinearMethod):
    """The paper's Equations 5 to 9: minimise Σ w × deviation ÷ (U − L) from each target, by default the best bound.

    deviation ≥ the shortfall from the target; with `two_sided`, also deviation ≥ the excess over it.
    """

    name = "weighted-goal"
    summary = "Comes as near to every `target` as it can, with each miss counted by its weight."
    options = ("two_sided",)
    uses_targets = True

    @override
    def formulate(self, model: GoalModel) -> list[Expression]:
        deviations = model.add_variables("deviation", [(0, None)] * len(model.goals))
        shortfalls = list(map(self._shortfall, model.levels, model.goals))
        _add_at_least(model, "under_target", deviations, shortfalls)
        if self.settings.two_sided:
            _add_at_least(model, "over_target", deviations, [-shortfall for shortfall in shortfalls])
        return [-model.weighted_sum(deviations)]

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        shortfalls = map(self._shortfall, levels, goals)
        deviations = [abs(shortfall) if self.settings.two_sided else max(shortfall, 0) for shortfall in shortfalls]
        return float(sum(goal.weight * deviation for goal, deviation in zip(goals, deviations, strict=True)))

    @property
    @override
    def is_monotone(self) -> bool:
        return not self.settings.two_sided

    @override
    def ideal_levels(self, goals: Sequence[Goal]) -> list[float]:
        return [BEST_LEVEL if goal.target is None else goal.target for goal in goals]

    @staticmethod
    def _shortfall(level: Expression, goal: Goal) -> Expression:
        target = BEST_LEVEL if goal.target is None else goal.target
        return unclipped_linear_membership(target) - unclipped_linear_membership(level)


class WeightedSum(LinearMethod):
    """Maximise Σ w × μ."""

    name = "weighted-sum"
    summary = "The highest weighted average of the grades on a straight-line scale."

    @override
    def formulate(self, model: GoalModel) -> list[Expression]:
        return [model.weighted_sum(model.add_memberships())]

    @override
    def objective(self, levels: Sequence[float], goals: Sequence[Goal]) -> float:
        return sum(goal.weight * membership for goal, membership in zip(goals, _memberships(levels), strict=True))


class TotalValue(AwardMethod):
    """Total cost of ownership: minimise Σ worth × Z over the min goals, less the same over the max goals.

    The goals, if there are any, only bring their floors.
    """

    name = TOTAL_VALUE
    summary = "The least spend once every other criterion is priced at its `worth`. It needs no weights."

    @override
    def solve(self, problem: Problem, goals: Sequence[Goal]) -> MethodOptimum:
        return minimise_total_value(problem, goals)


METHODS: dict[str, type[AwardMethod]] = {
    method.name: method
    for method in (
        Hyperbolic,
        HyperbolicExact,
        MaxMin,
        WeightedMaxMin,
        FuzzyAnd,
        NormalizedGoal,
        WeightedGoal,
        WeightedSum,
        TotalValue,
    )
}
METHOD_NAMES = tuple(METHODS)

# The type of a flow's parameter, from which Prefect's form offers the choice.
if TYPE_CHECKING:
    MethodName: TypeAlias = str
else:
    MethodName = Literal[METHOD_NAMES]


def method_for(settings: Method) -> AwardMethod:
    """Return the method that a study's settings name."""
    return METHODS[settings.name](settings)


def check_method_name(name: str) -> None:
    """Raise ValueError, in the buyer's words, if no method has this name."""
    if name not in METHODS:
        raise ValueError(unknown_method(name))


def check_method(settings: Method) -> None:
    """Raise ValueError, in the buyer's words, if the settings give an option that belongs to another method."""
    for owner in METHODS.values():
        for option in set(owner.options) - set(METHODS[settings.name].options):
            if getattr(settings, option) != Method.model_fields[option].default:
                raise ValueError(f"{option} is an option of {owner.name}, not of {settings.name}. Remove it.")


def unknown_method(name: str) -> str:
    """Return the message for a name that is no method's."""
    return f"unknown method '{name}'.{did_you_mean(name, METHOD_NAMES)} Use one of {listed(METHOD_NAMES, 12)}."


def method_named(name: str | None, where: str) -> str | None:
    """Return the name, or raise InputError if no method has it. `where` is the flag or argument that gave it."""
    if name is not None and name not in METHODS:
        raise InputError([Fault(where, unknown_method(name))])
    return name

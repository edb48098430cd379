"""What every kind of cost must be able to do: formulate itself in the model, and cost a given plan."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from supplymix.schemas.handoffs import Market
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.study import Study
from supplymix.tasks.model.builder import ModelBuilder
from supplymix.tasks.model.linear_model import Expression

# Gives a component's cost over some offers, in the model's variables, with each offer's part times its weight.
CostExpression = Callable[[Indices, Vector], Expression]


class CostComponent(ABC):
    """One kind of cost. Every vector has an entry for each offer of the market."""

    # True if it changes the price of the goods, so that a criterion that measures the price sees it. If not, it is a
    # lump sum: only `value: spend` sees it, and order lines show it under fixed_cost.
    changes_unit_price: ClassVar[bool] = False

    def __init__(self, study: Study, market: Market) -> None:
        self.study, self.market = study, market

    @classmethod
    def all_in(cls, study: Study, market: Market) -> list[Self]:
        """Return the components of this kind that the study has."""
        return [component] if (component := cls(study, market)).applies() else []

    @property
    def is_shared(self) -> bool:
        """Whether it is paid for several offers together, and shared among their order lines."""
        return False

    @abstractmethod
    def applies(self) -> bool:
        """Return whether the study has this cost at all."""

    @abstractmethod
    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Add the variables and constraints that the cost needs, and return how to express it."""

    @abstractmethod
    def line_costs(self, quantities: Vector) -> Vector:
        """Return what this adds to each order line of a plan."""

    def counts_in(self, offers: Indices) -> Mask:
        """Return which of a rule's offers have their part of this cost counted in the rule."""
        return np.ones(len(offers), dtype=bool)

    def price_steps(self) -> tuple[Indices, Vector]:
        """Return offers, and for each an amount by which its unit price can differ from the list price."""
        return np.zeros(0, dtype=np.intp), np.zeros(0)

    def greatest_lump_sum(self) -> float:
        """Return the most that any plan can pay of this cost in lump sums."""
        return 0.0

    def useful_quantities(self) -> Vector:
        """Return the quantity of each offer up to which buying more than is needed might lower this cost."""
        return np.zeros(len(self.market.offers))

"""The plans that may be chosen, as a Pyomo model. Every pay-off problem and method works over this one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from supplymix.schemas.problem import Program
from supplymix.tasks.optimize.compile import compile_model


def feasible_set(offers: pd.DataFrame) -> Program:
    """`offers` has item, capacity and the item's demand; the result has a column for each of its rows."""
    model = pyo.ConcreteModel()
    model.quantity = pyo.Var(range(len(offers)), domain=pyo.NonNegativeReals)
    _within_capacity(model, offers)
    _meets_demand(model, offers)
    program, _ = compile_model(model, list(model.quantity.values()))

    # HiGHS's tolerances are absolute, so each item's demand is put to it as a number from 1 to about a million.
    demand = offers["demand"].where(offers["demand"] > 0, 1).to_numpy()
    return replace(program, unit=np.exp2(np.round(np.log2(demand / np.clip(demand, 1, 1e6)))))


def _within_capacity(model: Any, offers: pd.DataFrame) -> None:
    for offer, most in enumerate(np.minimum(offers["capacity"].to_numpy(), offers["demand"].to_numpy()).tolist()):
        model.quantity[offer].setub(most)


def _meets_demand(model: Any, offers: pd.DataFrame) -> None:
    """Exactly: "at least" would reward over-buying under any max goal."""
    offers_of = {item: list(map(int, rows)) for item, rows in offers.groupby("item").indices.items()}
    demand = offers["demand"].tolist()
    model.meets_demand = pyo.Constraint(
        list(offers_of),
        rule=lambda _, item: sum(model.quantity[n] for n in offers_of[item]) == demand[offers_of[item][0]],
    )

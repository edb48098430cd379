"""The method as a plain Pyomo script, with one model and one solver for every solve. Usage: with_pyomo.py STUDY"""

import logging

import numpy as np
import pyomo.environ as pyo
from by_hand import SLACK, Study

logging.getLogger("pyomo").setLevel(logging.ERROR)
study = Study()
offers, criteria = range(len(study.offers)), range(len(study.weights))
of_item, of_supplier = (study.offers.groupby(it).indices for it in (study.item, study.supplier))
demand, most = study.demand["quantity"].tolist(), study.most.tolist()

model, solver = pyo.ConcreteModel(), pyo.SolverFactory("highs")
model.x = pyo.Var(offers, bounds=lambda _, n: (0, most[n]))
model.demand = pyo.Constraint(list(of_item), rule=lambda m, i: sum(m.x[n] for n in of_item[i]) == demand[i])
if "total_capacity" in study.suppliers:
    total = study.suppliers["total_capacity"].tolist()
    model.total = pyo.Constraint(list(of_supplier), rule=lambda m, s: sum(m.x[n] for n in of_supplier[s]) <= total[s])
if "min_order" in study.offers:
    least = study.offers["min_order"].tolist()
    model.on = pyo.Var(offers, domain=pyo.Binary)
    model.most = pyo.Constraint(offers, rule=lambda m, n: m.x[n] <= most[n] * m.on[n])
    model.least = pyo.Constraint(offers, rule=lambda m, n: m.x[n] >= least[n] * m.on[n])
    model.sources = pyo.Constraint(list(of_item), rule=lambda m, i: sum(m.on[n] for n in of_item[i]) >= 2)


def dot(figures):
    return pyo.quicksum(it * model.x[n] for n, it in enumerate(figures.tolist()))


def maximise(first, then):
    """The best by `then` among the best by `first`."""
    model.aim = pyo.Objective(expr=first, sense=pyo.maximize)
    solver.solve(model)
    best = pyo.value(model.aim)
    model.held = pyo.Constraint(expr=first >= best - SLACK * abs(best))
    model.del_component("aim")
    model.aim = pyo.Objective(expr=then, sense=pyo.maximize)
    solver.solve(model)
    model.del_component("aim")
    model.del_component("held")
    return np.array([it.value for it in model.x.values()])


tie_rule = dot(study.tie_rule)
slopes, offsets = study.levels([maximise(dot(it), tie_rule) for it in study.gains])

model.level = pyo.Var(criteria)
model.shortfall = pyo.Var(criteria, domain=pyo.NonNegativeReals)
model.capped = pyo.Var(criteria, bounds=(None, 3 * study.total))
model.levels = pyo.Constraint(criteria, rule=lambda m, k: m.level[k] == dot(slopes[k]) + offsets[k])
model.aspires = pyo.Constraint(criteria, rule=lambda m, k: m.level[k] + m.shortfall[k] >= 0)
model.caps = pyo.Constraint(criteria, rule=lambda m, k: m.capped[k] <= m.level[k])
plan = maximise(
    -sum(study.weights[k] * model.shortfall[k] for k in criteria),
    sum(study.weights[k] * model.capped[k] for k in criteria),
)
study.finish(plan, slopes, offsets)

"""The method as a plain Pyomo script, with one model and one solver for every solve. Usage: with_pyomo.py STUDY"""

import numpy as np
import pyomo.environ as pyo
from by_hand import SLACK, Study

study = Study()
offers, criteria = range(len(study.offers)), range(len(study.weights))
of_item, of_supplier = (study.offers.groupby(key).indices for key in (study.item, study.supplier))
demand, most = study.demand["quantity"].tolist(), study.most.tolist()

model, solver = pyo.ConcreteModel(), pyo.SolverFactory("highs")
model.x = pyo.Var(offers, bounds=lambda _, n: (0, most[n]))
model.demand = pyo.Constraint(list(of_item), rule=lambda m, i: sum(m.x[n] for n in of_item[i]) == demand[i])
total = study.suppliers["total_capacity"].to_dict() if "total_capacity" in study.suppliers else {}
model.total = pyo.Constraint(list(total), rule=lambda m, s: sum(m.x[n] for n in of_supplier[s]) <= total[s])
if "min_order" in study.offers:
    least = study.offers["min_order"].tolist()
    model.on = pyo.Var(offers, domain=pyo.Binary)
    model.most = pyo.Constraint(offers, rule=lambda m, n: m.x[n] <= most[n] * m.on[n])
    model.least = pyo.Constraint(offers, rule=lambda m, n: m.x[n] >= least[n] * m.on[n])
    model.sources = pyo.Constraint(list(of_item), rule=lambda m, i: sum(m.on[n] for n in of_item[i]) >= 2)


def dot(figures):
    """Return the expression Σ figure × quantity over the offers."""
    return pyo.quicksum(figure * model.x[n] for n, figure in enumerate(figures.tolist()))


def maximise(aim):
    """Return a plan that maximises the expression."""
    model.aim = pyo.Objective(expr=aim, sense=pyo.maximize)
    solver.solve(model)
    model.del_component("aim")
    return np.array([variable.value for variable in model.x.values()])


def held_by_a_row(first, then):
    """Return the best plan by `then` among the best by `first`, whose optimum a row holds."""
    maximise(first)
    best = pyo.value(first)
    model.held = pyo.Constraint(expr=first >= best - SLACK * abs(best))
    plan = maximise(then)
    model.del_component("held")
    return plan


def held_by_prices(first, then):
    """Return the same as `held_by_a_row` for an LP, holding the optimum by its duals and reduced costs.

    A row over all offers is slow, and its slack lets near ties through.
    """
    model.rc, model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    plan = maximise(first).tolist()
    fixed = [n for n in offers if abs(model.rc[model.x[n]]) > 1e-9]
    tight = [s for s in model.total if abs(model.dual[model.total[s]]) > 1e-9]
    model.del_component("rc")
    model.del_component("dual")
    for n in fixed:
        model.x[n].bounds = plan[n], plan[n]
    model.held = pyo.Constraint(tight, rule=lambda m, s: m.total[s].body >= total[s])
    plan = maximise(then)
    model.del_component("held")
    for n in fixed:
        model.x[n].bounds = 0, most[n]
    return plan


best, tie_rule = held_by_a_row if "min_order" in study.offers else held_by_prices, dot(1e3 * study.tie_rule)
slopes, offsets = study.levels([best(dot(1e3 * gain / np.abs(gain).max()), tie_rule) for gain in study.gains])

model.level = pyo.Var(criteria)
model.shortfall = pyo.Var(criteria, domain=pyo.NonNegativeReals)
model.capped = pyo.Var(criteria, bounds=(None, 3 * study.total))
model.levels = pyo.Constraint(criteria, rule=lambda m, k: m.level[k] == dot(slopes[k]) + offsets[k])
model.aspires = pyo.Constraint(criteria, rule=lambda m, k: m.level[k] + m.shortfall[k] >= 0)
model.caps = pyo.Constraint(criteria, rule=lambda m, k: m.capped[k] <= m.level[k])
plan = held_by_a_row(
    -sum(study.weights[k] * model.shortfall[k] for k in criteria),
    sum(study.weights[k] * model.capped[k] for k in criteria),
)
study.finish(plan, slopes, offsets)

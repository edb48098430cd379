"""The made-up tender as a hand-written model in plain highspy, with HiGHS's default options but for the gap and time.

A share x for each single offer and a binary for each bundle cover each row of demand. Each schedule has a binary for
each tier. The `aggregated` model, which textbooks give, divides the supplier's spend among the tiers. The other divides
each offer, which is larger and tighter. Shares need not be whole units, so the script solves a slightly easier problem.
"""

import time

import highspy
import numpy as np
import pandas as pd
from scipy import sparse


class Model:
    """Columns and rows, added in blocks."""

    def __init__(self):
        self.costs, self.uppers, self.is_integer, self.entries, self.sides = [], [], [], [], []
        self.width = self.height = 0

    def columns(self, costs, upper=1.0, integer=False):
        costs = np.asarray(costs, dtype=float)
        self.costs.append(costs)
        self.uppers.append(np.broadcast_to(upper, len(costs)))
        self.is_integer.append(np.broadcast_to(integer, len(costs)))
        self.width += len(costs)
        return np.arange(self.width - len(costs), self.width)

    def rows(self, count, lower, upper, *terms):
        """Add rows from terms, each of which is the rows, the columns and the coefficients of some entries."""
        for term in terms:
            row, column, value = np.broadcast_arrays(*map(np.atleast_1d, term))
            self.entries.append((self.height + row, column, value))
        self.sides.append(np.tile([lower, upper], (count, 1)))
        self.height += count

    def highs(self):
        row, column, value = map(np.concatenate, zip(*self.entries, strict=True))
        matrix, lp = sparse.csc_array((value, (row, column)), shape=(self.height, self.width)), highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_upper_ = np.concatenate(self.costs), np.concatenate(self.uppers)
        lp.col_lower_ = np.zeros(self.width)
        lp.row_lower_, lp.row_upper_ = np.concatenate(self.sides).astype(float).T
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        lp.integrality_ = [highspy.HighsVarType(int(own)) for own in np.concatenate(self.is_integer)]
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(lp)
        return highs


def tender_model(study, offers, demand, aggregated):
    """Return HiGHS with the model of these arguments of `evaluate` loaded."""
    lines = offers.merge(demand.rename_axis("row").reset_index())
    lines["cost"], in_bundle = lines["unit_price"] * lines["quantity"], lines["package"] != ""
    lines["x"] = pd.factorize(lines["package"].where(in_bundle, lines.index.astype(str)))[0]
    bids = lines.assign(binary=in_bundle).groupby("x").agg({"cost": "sum", "supplier": "first", "binary": "first"})
    model = Model()
    model.columns(bids["cost"], integer=bids["binary"].to_numpy())
    model.rows(len(demand), 1, 1, (lines["row"], lines["x"], 1.0))
    for charge in study["charges"]:
        group, each = lines.groupby(charge["per"]).ngroup().to_numpy(), np.arange(len(lines))
        paid = model.columns(np.full(group.max() + 1, charge["amount"]), integer=True)
        model.rows(len(lines), -np.inf, 0, (each, lines["x"], 1.0), (each, paid[group], -1.0))
    for discount in study["discounts"]:
        own = bids[bids["supplier"] == discount["supplier"]]
        x, cost, each = own.index.to_numpy(), own["cost"].to_numpy(), np.arange(len(own))
        starts, rates = (np.array(list(part), dtype=float) for part in (discount["tiers"], discount["tiers"].values()))
        chosen, tiers = model.columns(0 * rates, integer=True), np.arange(len(rates))
        model.rows(1, -np.inf, 1, (0, chosen, 1.0))
        if aggregated:
            spend, ends = model.columns(-rates, np.inf), np.append(starts[1:], cost.sum())
            model.rows(1, -np.inf, 0, (0, spend, 1.0), (0, x, -cost))
            model.rows(len(tiers), 0, np.inf, (tiers, spend, 1.0), (tiers, chosen, -starts))
            model.rows(len(tiers), -np.inf, 0, (tiers, spend, 1.0), (tiers, chosen, -ends))
            continue
        parts = [model.columns(-rate * cost) for rate in rates]
        model.rows(len(own), -np.inf, 0, (each, x, -1.0), *((each, part, 1.0) for part in parts))
        for part, binary, start in zip(parts, chosen, starts, strict=True):
            model.rows(len(own), -np.inf, 0, (each, part, 1.0), (each, binary, -1.0))
            model.rows(1, 0, np.inf, (0, part, cost), (0, binary, -start))
    return model.highs()


def solve_by_hand(arguments, time_limit, gap, aggregated):
    """Return the seconds taken, the best plan's spend, and the proven bound."""
    started, highs = time.perf_counter(), tender_model(**arguments, aggregated=aggregated)
    highs.setOptionValue("time_limit", float(time_limit))
    highs.setOptionValue("mip_rel_gap", gap)
    highs.run()
    return time.perf_counter() - started, highs.getInfo().objective_function_value, highs.getInfo().mip_dual_bound

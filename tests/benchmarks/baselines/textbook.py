"""The textbook facility-location model in plain highspy, with HiGHS's default options but for the gap and the time.

A share x for each offer and a switch y for each supplier: Σ x = 1 for each item, x ≤ y for each offer, and
Σ demand × x ≤ capacity × y for each supplier, or for each supplier in a category. x is binary under single sourcing.
"""

import time

import highspy
import numpy as np
import pandas as pd
from scipy import sparse


def textbook_model(study, offers, demand, suppliers):
    """Return HiGHS with the model of these arguments of `evaluate` loaded."""
    rules = {(rule["limit"], str(rule.get("per", ""))): rule["max"] for rule in study["rules"]}
    item = pd.Index(demand["item"]).get_indexer(offers["item"])
    supplier = pd.Index(suppliers["supplier"]).get_indexer(offers["supplier"])
    count, units = len(offers), demand["quantity"].to_numpy(float)[item]
    x, y, width = np.arange(count), count + supplier, count + len(suppliers)

    def rows(row, column, values):
        return sparse.csr_array((np.broadcast_to(values, len(row)), (row, column)), shape=(row.max() + 1, width))

    def capped(group, caps):
        first = np.unique(group, return_index=True)[1]
        return rows(group, x, units) - rows(group[first], y[first], caps[first])

    blocks = [(rows(item, x, 1.0), 1, 1), (rows(x, x, 1.0) - rows(x, y, 1.0), -np.inf, 0)]
    if "total_capacity" in suppliers and suppliers["total_capacity"].notna().all():
        blocks.append((capped(supplier, suppliers["total_capacity"].to_numpy()[supplier]), -np.inf, 0))
    if share := rules.get(("share", "['category', 'supplier']")):
        category = pd.factorize(demand["category"])[0]
        caps = share * np.bincount(category, demand["quantity"])[category[item]]
        blocks.append((capped(pd.factorize(category[item] * width + supplier)[0], caps), -np.inf, 0))
    if most := rules.get(("suppliers", "")):
        blocks.append((rows(np.zeros(len(suppliers), dtype=int), np.arange(count, width), 1.0), -np.inf, most))

    matrix, lp = sparse.vstack([block for block, _, _ in blocks], format="csc"), highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.append(offers["unit_price"] * units, suppliers["supplier_fixed_cost"])
    lp.col_lower_, lp.col_upper_ = np.zeros(width), np.ones(width)
    lp.row_lower_ = np.concatenate([np.full(block.shape[0], float(lower)) for block, lower, _ in blocks])
    lp.row_upper_ = np.concatenate([np.full(block.shape[0], float(upper)) for block, _, upper in blocks])
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    is_integer = (np.arange(width) >= count) | (("suppliers", "item") in rules)
    lp.integrality_ = [highspy.HighsVarType(int(own)) for own in is_integer]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(lp)
    return highs


def solve_textbook(arguments, time_limit=np.inf, gap=1e-4):
    """Return the seconds taken, the best plan's spend, and the proven bound."""
    started, highs = time.perf_counter(), textbook_model(**arguments)
    highs.setOptionValue("time_limit", float(time_limit))
    highs.setOptionValue("mip_rel_gap", gap)
    highs.run()
    return time.perf_counter() - started, highs.getInfo().objective_function_value, highs.getInfo().mip_dual_bound

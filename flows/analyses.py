"""The order of the stages for `scenarios` and `stress`. Both start from the study's version, and are stored with it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from supplymix.flows.pipeline import Runner, snapshot_of, version_of
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.text import counted
from supplymix.tasks.analysis.resolve import load_case
from supplymix.tasks.analysis.scenarios import ScenarioTrial, try_scenario
from supplymix.tasks.analysis.supplier_loss import lose_supplier
from supplymix.tasks.analysis.weight_sensitivity import (
    WeightTrial,
    draw_weights,
    draw_worths,
    solve_weights,
    stress_document,
    weights_without_each_expert,
)
from supplymix.tasks.analysis.withdrawal import losing_suppliers, withdraw_supplier
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.report.json_documents import scenarios_document
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.store.access import check_destination
from supplymix.tasks.store.write import save_analysis

DRAWS_IN_A_TASK = 10


def run_scenarios(runner: Runner, source: Source, store: Path, time_limit: float | None) -> dict[str, Any]:
    """Solve each of the study's scenarios beside its version, and store and return their JSON."""
    budget = SolveBudget.from_now(time_limit)
    check_destination(store)
    with snapshot_of(runner, source) as snapshot:
        if not (scenarios := snapshot.scenarios):
            message = (
                "declares no scenarios. Add some, as in scenarios: {demand up: {scale: [{column: quantity, by: 1.2}]}}."
            )
            raise InputError([Fault("study.yaml", message)])
        base = version_of(runner, snapshot, store, budget.share(0.5))
    runner.context.report(f"Solving {counted(len(scenarios), 'scenario')}")
    case = runner.call(load_case, store, base.version, budget.split_among(len(scenarios)))
    document = scenarios_document(base, runner.fan_out(try_scenario, ScenarioTrial(case, scenarios), list(scenarios)))
    runner.call(save_analysis, store, "scenarios", document)
    return document


def run_stress(
    runner: Runner, source: Source, store: Path, draws: int, seed: int, time_limit: float | None
) -> dict[str, Any]:
    """Solve the study's version under other weights and without each supplier; store and return the JSON."""
    budget = SolveBudget.from_now(time_limit)
    check_destination(store)
    with snapshot_of(runner, source) as snapshot:
        base = version_of(runner, snapshot, store, budget.share(0.3))
    budget = replace(budget, approximate=True)
    case = runner.call(load_case, store, base.version, budget)
    problem = runner.call(build_problem, case.study, case.market, base.weights, budget)

    if base.total_value is None:
        noun, drawn, experts = "weights", draw_weights(base.weights, draws, seed), weights_without_each_expert(case)
    else:
        noun, drawn, experts = "worths", draw_worths(case.study, draws, seed), {}
    batches = {
        f"draws {first + 1} to {min(draws, first + DRAWS_IN_A_TASK)}": drawn[first : first + DRAWS_IN_A_TASK]
        for first in range(0, draws, DRAWS_IN_A_TASK)
    }
    batches |= {f"all but {expert}": [crisp] for expert, crisp in experts.items()}
    runner.context.report(
        f"Solving under {counted(draws, 'set')} of {noun}{' and without each expert' if experts else ''}"
    )
    trial = WeightTrial(
        replace(case.as_variant(), problem=problem), budget.share(0.55).split_among(len(batches)), batches
    )
    awards = [award for batch in runner.fan_out(solve_weights, trial, list(batches)) for award in batch]

    suppliers, losers = sorted(set(base.allocation["supplier"])), losing_suppliers(case)
    runner.context.report(f"Solving without each of {counted(len(suppliers) + len(losers), 'supplier')}")
    for_losses = budget.share(0.6 if losers else 1).split_among(len(suppliers))
    losses = runner.fan_out(lose_supplier, replace(case, budget=for_losses), suppliers)
    withdrawals = runner.fan_out(withdraw_supplier, replace(case, budget=budget.split_among(len(losers))), losers)
    by_expert = {expert: award for expert, award in zip(experts, awards[draws:], strict=True) if award}
    document = stress_document(
        case, problem, seed, [award for award in awards[:draws] if award], by_expert, losses, withdrawals
    )
    runner.call(save_analysis, store, "stress", document)
    return document

"""The order of the stages for `scenarios` and `stress`. Both start from the study's version, and store with it."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from supplymix.flows.pipeline import Runner, snapshot_of, version_of
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.text import counted
from supplymix.tasks.analysis.firmness import stress_document
from supplymix.tasks.analysis.resolve import load_case
from supplymix.tasks.analysis.scenarios import WhatIfs, try_scenario
from supplymix.tasks.analysis.supplier_loss import lose_supplier
from supplymix.tasks.analysis.weight_sensitivity import Opinions, drawn, solve_opinions, without_each_expert
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.report.json_documents import scenarios_document
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.store.access import check_destination
from supplymix.tasks.store.write import save_analysis

log = logging.getLogger(__name__)

DRAWS_IN_A_TASK = 10


def run_scenarios(runner: Runner, source: Source, store: Path, time_limit: float | None) -> dict[str, Any]:
    budget = SolveBudget.from_now(time_limit)
    check_destination(store)
    with snapshot_of(runner, source) as snapshot:
        if not (scenarios := snapshot.scenarios):
            message = (
                "declares no scenarios. Add some, as in scenarios: {demand up: {scale: [{column: quantity, by: 1.2}]}}."
            )
            raise InputError([Fault("study.yaml", message)])
        base = version_of(runner, snapshot, store, budget.share(0.5))
    log.info("Solving %s", counted(len(scenarios), "scenario"))
    case = runner.call(load_case, store, base.version, budget.among(len(scenarios)))
    document = scenarios_document(base, runner.fan_out(try_scenario, WhatIfs(case, scenarios), list(scenarios)))
    runner.call(save_analysis, store, "scenarios", document)
    return document


def run_stress(
    runner: Runner, source: Source, store: Path, draws: int, seed: int, time_limit: float | None
) -> dict[str, Any]:
    budget = SolveBudget.from_now(time_limit)
    check_destination(store)
    with snapshot_of(runner, source) as snapshot:
        base = version_of(runner, snapshot, store, budget.share(0.3))
    budget = replace(budget, is_rough=True)
    case = runner.call(load_case, store, base.version, budget)
    problem = runner.call(build_problem, case.study, case.market, base.weights, budget)

    weights, experts = drawn(base.weights, draws, seed), without_each_expert(case)
    starts = range(0, draws, DRAWS_IN_A_TASK)
    batches = {f"draws {n + 1} to {min(draws, n + DRAWS_IN_A_TASK)}": weights[n : n + DRAWS_IN_A_TASK] for n in starts}
    batches |= {f"all but {expert}": [crisp] for expert, crisp in experts.items()}
    log.info("Solving under %s of weights", counted(draws + len(experts), "set"))
    hurried = replace(problem, budget=budget.share(0.7).among(len(batches)))
    awards = [
        it
        for batch in runner.fan_out(solve_opinions, Opinions(hurried, case.yardstick(), batches), list(batches))
        for it in batch
    ]

    suppliers = sorted(set(base.allocation["supplier"]))
    log.info("Solving without each of %s", counted(len(suppliers), "supplier"))
    losses = runner.fan_out(lose_supplier, replace(case, budget=budget.among(len(suppliers))), suppliers)
    document = stress_document(
        case, problem, seed, awards[:draws], dict(zip(experts, awards[draws:], strict=True)), losses
    )
    runner.call(save_analysis, store, "stress", document)
    return document

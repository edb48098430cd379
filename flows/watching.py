"""The order of the stages that watch the suppliers, once a run's version is stored or reused."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from supplymix.schemas.errors import TransientError
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.results import Result
from supplymix.schemas.watch import Watch
from supplymix.tasks.store.watches import save_watch
from supplymix.tasks.watch.adherence import follow_approval
from supplymix.tasks.watch.scorecards import score_suppliers
from supplymix.tasks.watch.slips import find_slips

if TYPE_CHECKING:
    from supplymix.flows.pipeline import Runner


def watch_suppliers(runner: "Runner", snapshot: Snapshot, store: Path, result: Result) -> Result:
    """Return a stored result with what its deliveries show of the suppliers, if they are dated, and store that."""
    receipts, study = snapshot.receipts, result.study
    if not receipts or not receipts.is_dated:
        return result
    runner.context.report("Watching the suppliers")
    try:
        watch = Watch(
            runner.call(score_suppliers, receipts),
            runner.call(find_slips, receipts, store, study),
            runner.call(follow_approval, receipts, store, study, result.currency),
        )
        return replace(result, watch=runner.call(save_watch, store, study, result.version or 0, watch))
    except TransientError as error:  # the version is stored, and a lock taken since must not hide it
        warning = f"The suppliers were not watched in this run. {error}"
        return replace(result, watch=None, warnings=[*result.warnings, warning])

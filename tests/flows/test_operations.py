"""The operations, as a program that is not the command line calls them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from supplymix import InputError
from supplymix.flows import operations
from supplymix.tasks.context import Cancelled, RunContext
from support.studies import COST, award, edit, write_study

STORE = Path("supplymix.duckdb")
GIVE_UP_SECONDS = 120  # only so that a broken test fails and does not hang


@pytest.fixture
def study():
    """A is cheaper and can supply 60 of the 100 discs, so B gets the other 40."""
    return write_study(
        {"cost": COST},
        {"name": "Brakes / 2025", "scenarios": {"more": {"scale": [{"column": "quantity", "by": 2}]}}},
        offers="supplier,item,unit_price,capacity\nA,Disc,10,60\nB,Disc,12,\n",
        demand="item,quantity\nDisc,100\n",
    )


def cancelled_context():
    context = RunContext()
    context.cancel()
    return context


@pytest.mark.slow
def test_a_run_says_what_moved_since_its_baseline_only_when_asked(study):
    assert operations.run(study, STORE, with_change=True).change is None
    assert operations.run(study, STORE, with_change=True).change is None, "a reused version is its own baseline"
    edit(study / "offers.csv", "10,60", "13,60")
    change = operations.run(study, STORE, with_change=True).change
    assert (change.before.version, change.after.version) == (1, 2)
    assert change.moved_share == pytest.approx(0.6)  # 60 discs at 12, of the new 1,200
    assert operations.run(study, STORE, force=True).change is None


@pytest.mark.slow
def test_an_approval_names_the_version_of_its_own_study_that_it_replaces(study, monkeypatch):
    monkeypatch.setattr("getpass.getuser", lambda: "buyer")
    operations.run(study, STORE)
    operations.run(study, STORE, force=True)
    edit(study / "study.yaml", "Brakes", "Tyres")
    operations.run(study, STORE)
    approved = [operations.approve(STORE, version) for version in (1, 3, 2, 2)]
    assert [version.replaces for version in approved] == [None, None, 1, None]
    assert approved[0].approval.by == "buyer"


@pytest.mark.slow
def test_a_report_with_no_file_named_is_a_page_named_after_the_study(study):
    operations.run(study, STORE)
    assert operations.report(STORE, why_not=0).files == {"html": Path("Brakes-2025-v1.html")}
    assert "Brakes / 2025" in Path("Brakes-2025-v1.html").read_text(encoding="utf-8")


def test_an_unknown_method_is_refused_before_a_server_is_started(study, monkeypatch):
    monkeypatch.delattr("supplymix.flows.orchestration.tracking.tracking")
    with pytest.raises(InputError, match="Did you mean 'max-min'"):
        operations.run(study, STORE, method="maxmin", track=True)
    with pytest.raises(InputError, match="Did you mean 'max-min'"):
        operations.compare(study, methods=["hyperbolic", "maxmin"], track=True)


def test_a_tracked_run_needs_a_store(study):
    with pytest.raises(ValueError, match="a study on disk and a store"):
        operations.run(study, None, track=True)


@pytest.mark.parametrize(
    "operation",
    [
        lambda study, context: operations.check(study, context=context),
        lambda study, context: operations.run(study, STORE, context=context),
        lambda study, context: operations.compare(study, context=context),
        lambda study, context: operations.score(study, study / "offers.csv", context=context),
        lambda study, context: operations.scenarios(study, STORE, context=context),
        lambda study, context: operations.stress(study, STORE, draws=1, context=context),
        lambda study, context: operations.frontier(study, STORE, between=("cost", "late"), context=context),
    ],
    ids=["check", "run", "compare", "score", "scenarios", "stress", "frontier"],
)
def test_an_operation_on_a_study_heeds_its_context(study, operation):
    with pytest.raises(Cancelled):
        operation(study, cancelled_context())
    assert list(Path().iterdir()) == [study]


@pytest.mark.slow
def test_a_cancelled_report_writes_no_file(study):
    operations.run(study, STORE)
    with pytest.raises(Cancelled):
        operations.report(STORE, files={"csv": Path("lines.csv")}, context=cancelled_context())
    assert sorted(Path().iterdir()) == [study, STORE]


def test_a_cancelled_replay_stops(study):
    operations.run(study, STORE)
    with pytest.raises(Cancelled):
        operations.replay(STORE, 1, context=cancelled_context())


def test_progress_reaches_the_caller_in_order_and_nothing_is_printed(study, capsys):
    messages = []
    operations.run(study, STORE, context=RunContext(messages.append))
    assert (messages[0], messages[-1]) == ("Reading the study", "Storing the version")
    assert any("1 criterion, 2 offers" in message for message in messages)
    assert capsys.readouterr().out == ""


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["Reading", "Solving", "Storing"])
def test_cancelling_one_run_from_another_thread_stores_nothing_and_leaves_a_second_to_finish(study, stage):
    """Both runs are held at the same stage while one of them is cancelled."""
    both_arrived, go_on = threading.Barrier(3, timeout=GIVE_UP_SECONDS), threading.Event()

    def hold_at_stage(message):
        if message.startswith(stage) and not go_on.is_set():
            both_arrived.wait()
            assert go_on.wait(GIVE_UP_SECONDS)

    to_cancel, to_finish = RunContext(hold_at_stage), RunContext(hold_at_stage)
    with ThreadPoolExecutor(2) as pool:
        cancelled = pool.submit(operations.run, study, Path("cancelled.duckdb"), context=to_cancel)
        finished = pool.submit(operations.run, study, Path("finished.duckdb"), context=to_finish)
        both_arrived.wait()
        to_cancel.cancel()
        go_on.set()

    assert isinstance(cancelled.exception(), Cancelled)
    assert not Path("cancelled.duckdb").exists()
    assert finished.result().result.version == 1
    assert award(operations.show(Path("finished.duckdb"))) == {("A", "Disc"): 60, ("B", "Disc"): 40}

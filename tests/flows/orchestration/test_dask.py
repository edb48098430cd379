"""The fan-outs on a real Dask cluster of two worker processes."""

import json
import os
import signal

import pytest
from distributed import Client, LocalCluster

from supplymix.flows.orchestration.server import own_server
from support.prefect_site import Site, eventually
from support.studies import STARTER, cli_json, copy_study, edit

pytestmark = pytest.mark.server


@pytest.fixture
def client():
    """A client of a cluster on this machine."""
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_results_equal_the_default_runners_also_when_a_worker_is_killed(tmp_path, client, monkeypatch):
    study, site = copy_study(STARTER, tmp_path / "brakes"), Site(tmp_path)
    edit(study / "study.yaml", "# scenarios:\n#  ", "scenarios:\n  up: {scale: [{column: quantity, by: 3}]}\n ")
    monkeypatch.setenv("PREFECT_HOME", str(site.home))
    with own_server(site.home, port=None) as api:
        site.api = api
        site.environment |= {"PREFECT_API_URL": api, "SUPPLYMIX_DASK_ADDRESS": client.scheduler.address}
        assert site.supplymix("scenarios", study) == cli_json(
            "scenarios", study, "--no-track", "--store", "plain.duckdb"
        )
        ran = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(ran.values()) == 4 + 2, "a pay-off problem for each criterion, and the scenarios"
        assert sorted(site.artifacts(site.flow_run("brakes, scenarios"))) == ["brakes-report", "brakes-scenarios"]

        # A frozen worker keeps the task that it is given, so the task is surely lost with it, however quick it is.
        victim, pid = client.run(os.getpid).popitem()
        os.kill(pid, signal.SIGSTOP)
        try:
            process = site.start("-m", "supplymix", "stress", study, "--draws", 40, "--json")
            eventually(lambda: client.processing()[victim])
        finally:
            os.kill(pid, signal.SIGKILL)
        out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    assert json.loads(out) == cli_json("stress", study, "--draws", 40, "--no-track", "--store", "plain.duckdb")
    assert "How firm the award is" in (tmp_path / "supplymix-reports" / "version-1.html").read_text()

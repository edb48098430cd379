"""The flow on a real Prefect server, by way of the installed command."""

import json
import queue
import re
import shutil
import signal
import socket
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import duckdb
import httpx
import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from support.drifting_markets import drifting_market
from support.history import history_study, slipping_lines
from support.postgres import ENCODED_PASSWORD, assert_no_secret
from support.prefect_site import Site, eventually, ignoring
from support.studies import (
    CARBON,
    CASE,
    COST,
    ROOT,
    STARTER,
    cli_json,
    contents,
    copy_study,
    doc_code,
    edit,
    write_study,
)

pytestmark = pytest.mark.server

TOPICS = ["award", "changes", "grades", "report", "warnings", "weights"]
NOT_SOON = f"0 6 1 {(date.today().month + 1) % 12 + 1} *"  # the first day of the month after next
# Printed only once a stage has taken some seconds, as it may on a busy machine.
SLOW_STAGE_PROGRESS = re.compile(r"\d+ of \d+ done|Still solving, after \d+ s")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A home in which the demo ran with no server up, and then `serve` was started with no schedule."""
    site = Site(tmp_path_factory.mktemp("site"))
    site.first_demo = site.python("-m", "supplymix", "demo", "--json", PREFECT_SERVER_EPHEMERAL_ENABLED="false")
    with site.serving(STARTER, "--port", 0) as process:
        site.api, site.ui, site.serve_pid = process.announced["api"], process.announced["ui"], process.pid
        yield site
    assert (process.returncode, process.printed) == (0, ("", "Starting Prefect's server\nStopped.\n"))
    with pytest.raises(httpx.ConnectError):
        httpx.get(site.ui, trust_env=False)


def test_a_run_with_no_server_up_is_quiet_and_appears_later_with_all_its_tasks(site):
    out, err = site.first_demo
    assert len([line for line in err.splitlines() if not SLOW_STAGE_PROGRESS.fullmatch(line)]) == 6, err
    run = site.flow_run("case-study, version 1")
    tasks = site.tasks(run, 26)
    of_the_run = {
        "event": {"name": ["prefect.task-run.Completed"]},
        "related": {"id": [f"prefect.flow-run.{run['id']}"]},
    }
    assert len(tasks) == site.post("/events/filter", filter=of_the_run)["total"] == 26
    assert {task["state_type"] for task in tasks.values()} == {"COMPLETED"}
    assert {f"Best plan for {criterion['name']}" for criterion in json.loads(out)["criteria"]} < tasks.keys()
    assert "| Item 2 | Supplier 2 | 10,000 | 100% | 1,890,000.00 |" in site.artifacts(run)["case-study-award"]

    untracked = cli_json("demo", "--no-track")
    assert json.loads(out) | {"created": None} == untracked | {"created": None, "flow_run_id": run["id"]}


def test_the_ui_is_served_on_this_machine_only(site):
    assert site.ui.startswith("http://127.0.0.1:")
    assert "<html" in httpx.get(site.ui, follow_redirects=True, headers={"accept": "text/html"}, trust_env=False).text
    serve = psutil.Process(site.serve_pid)
    sockets = [found for process in [serve, *serve.children(recursive=True)] for found in process.net_connections()]
    listening = {tuple(found.laddr) for found in sockets if found.status == psutil.CONN_LISTEN}
    assert ("127.0.0.1", httpx.URL(site.ui).port) in listening
    assert {host for host, _ in listening} == {"127.0.0.1"}, "Prefect's runner has a port of its own too"


def test_serve_registers_the_blocks_that_a_temporary_server_left_out(site):
    assert site.post("/block_types/filter", block_types={"slug": {"any_": ["slack-webhook"]}})


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://other.example", "content-type": "text/plain"},
        {"origin": "https://other.example", "content-type": "application/x-www-form-urlencoded"},
        {"origin": "https://other.example"},  # a Blob, which Prefect takes for JSON
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "http://127.0.0.1.other.example"},
        {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"},
        {"host": "other.example", "origin": "http://other.example"},  # DNS rebinding
        {"host": "localhost.other.example"},
    ],
)
def test_another_site_cannot_write(site, headers):
    answer = httpx.post(f"{site.api}/flows/", content='{"name": "foreign"}', headers=headers, trust_env=False)
    assert answer.status_code == 403
    assert site.post("/flows/count", flows={"name": {"any_": ["foreign"]}}) == 0


def test_another_site_can_link_to_the_ui_but_not_read_frame_or_listen(site):
    with httpx.Client(base_url=site.ui, trust_env=False, follow_redirects=True) as client:
        asked = {"origin": "https://other.example", "access-control-request-method": "POST"}
        preflight = client.options("/api/flows/", headers=asked)
        assert (preflight.status_code, preflight.headers.get("access-control-allow-origin")) == (403, None)
        assert client.get("/api/admin/settings", headers={"host": "other.example"}).status_code == 403
        for kind, status in {"document": 200, "iframe": 403, "script": 403}.items():
            headers = {"sec-fetch-site": "cross-site", "sec-fetch-dest": kind, "accept": "text/html"}
            assert client.get("/", headers=headers).status_code == status

    for path in ("events/in", "events/out", "logs/out"):
        address = f"{site.api.replace('http', 'ws')}/{path}"
        with pytest.raises(InvalidStatus, match="403"):
            connect(address, origin="https://other.example", subprotocols=["prefect"], proxy=None)
        with connect(address, origin=site.ui, subprotocols=["prefect"], proxy=None) as own:
            own.send('{"type": "auth", "token": null}')
            assert json.loads(own.recv(30)) == {"type": "auth_success"}


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_the_ui_shows_a_run_in_a_browser(site, browser, host):
    ui, page, refused = site.ui.replace("127.0.0.1", host), browser.new_page(), []
    page.route(lambda url: not url.startswith(ui), lambda route: route.abort())
    page.on("response", lambda response: response.status == 403 and refused.append(response.url))
    page.goto(f"{ui}/v2/runs")
    page.get_by_text("case-study, version 1").first.wait_for()
    page.close()
    assert refused == []


def test_a_request_that_reads_and_then_writes_waits_for_another_writer(site):
    """Prefect's own server answers 503 at once here, and so does now and then beside a worker that polls."""
    flow = site.post("/flows/", name="contended")
    deployment = site.post("/deployments/", name="contended", flow_id=flow["id"], enforce_parameter_schema=False)
    with (
        ThreadPoolExecutor(1) as pool,
        closing(sqlite3.connect(site.home / "prefect.db", timeout=60, isolation_level=None)) as other_writer,
    ):
        other_writer.execute("BEGIN IMMEDIATE")
        request = pool.submit(site.post, f"/deployments/{deployment['id']}/create_flow_run")
        assert site.post("/flows/count", flows={"name": {"any_": ["contended"]}}) == 1, "a read does not wait"
        answered_early = wait([request], timeout=2).done
        other_writer.execute("ROLLBACK")
        assert request.result()["deployment_id"] == deployment["id"]
    assert not answered_early


def test_compare_finds_the_pay_off_once_and_fans_out_the_methods(site):
    compared = site.supplymix("compare", STARTER)["methods"]
    run = site.flow_run("starter, methods compared")
    tasks = site.tasks(run, 19)
    assert len(tasks) == 19
    assert {f"Solve {row['method']}" for row in compared} < tasks.keys()
    artifacts = site.artifacts(run)
    assert f"| max-min | {compared[2]['score']:.4f} |" in artifacts["starter-comparison"]
    assert "| Caliper | Cedar Precision | 2,500 |" in artifacts["starter-comparison-plans"]


def test_the_frontier_fans_out_its_points_and_publishes_its_table(site):
    study, flags = copy_study(CARBON, site.folder / "carbon"), ["--between", "cost", "CO2", "--points", 5]
    untracked = cli_json("frontier", study, *flags, "--no-track", "--store", site.folder / "carbon.duckdb")
    assert site.supplymix("frontier", study, *flags, "--store", "carbon.duckdb") == untracked
    run = site.flow_run("carbon, frontier")
    tasks = site.tasks(run, 13)
    assert {"Frontier's end at cost", "Frontier's end at CO2", "Frontier point 1", "Frontier point 3"} < tasks.keys()
    artifacts = site.artifacts(run)
    assert "| 1 | 624,000.00 | 492.0 |" in artifacts["carbon-frontier"]
    assert "The frontier: Cost against CO2" in (site.folder / "carbon-reports" / "version-1.html").read_text("utf-8")

    edit(study / "demand.csv", "8000,10\nShaft,10000,4\nBracket,20000", "3,10\nShaft,0,4\nBracket,0")
    assert site.supplymix("frontier", study, *flags[:3], "--all", "--store", "carbon.duckdb")["complete"]
    eventually(lambda: site.post("/task_runs/filter", task_runs={"name": {"any_": ["Frontier range 1.8"]}}))


def test_the_backtest_fans_out_its_dates_and_publishes_its_table(site, tmp_path):
    study = history_study(drifting_market(0, items=2).lines.to_csv(index=False), {"name": "past"}).resolve()
    flags = ["--from", "2022-12-31", "--to", "2023-12-31", "--store", tmp_path / "past.duckdb"]
    untracked = cli_json("backtest", study, *flags, "--no-track")
    assert site.supplymix("backtest", study, *flags) == untracked
    run = site.flow_run("past, backtest")
    assert {"As of 2022-12-31", "As of 2023-12-31"} < site.tasks(run, 7).keys()
    assert f"| All | {untracked['claimed']:.1%} |" in site.artifacts(run)["past-backtest"]


def test_the_lps_are_inside_the_solver_at_the_same_time(site, tmp_path):
    study = copy_study(STARTER, tmp_path / "general")  # the structured path would sort, and not call HiGHS
    with (study / "study.yaml").open("a") as settings:
        settings.write("solver: general\n")
    edit(study / "study.yaml", "max_premium:", "# max_premium:")  # its cheapest plan is found first, and alone
    script = f"""
import threading, highspy
from supplymix.flows.evaluate_flow import evaluate_study
meeting, run, met = threading.Barrier(2), highspy.Highs.run, []
def run_in_company(highs):
    if not met:
        met.append(meeting.wait(timeout=30))
    return run(highs)
highspy.Highs.run = run_in_company
evaluate_study({str(study)!r}, "company.duckdb")
print(sorted(met))
"""
    assert site.python("-c", script, PREFECT_API_URL=site.api)[0] == "[0, 1]\n"


@pytest.fixture
def webhook(site):
    """The address of a receiver on this machine, and a queue of the messages that it gets."""
    received = queue.Queue()

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.put(json.loads(self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", received
        # Or later tests' runs would notify a port that is no longer ours.
        for automation in site.post("/automations/filter"):
            httpx.delete(f"{site.api}/automations/{automation['id']}", timeout=30, trust_env=False).raise_for_status()
        server.shutdown()


def test_a_schedule_fires_sees_new_data_and_notifies(site, webhook):
    study, store = copy_study(STARTER, site.folder / "brakes"), ["--store", site.folder / "brakes.duckdb"]
    (automation,) = doc_code("docs/operating/schedules.md")
    site.python("-c", automation.replace("https://chat.example.com/hook", webhook[0]), PREFECT_API_URL=site.api)

    yearly = ["--cron", NOT_SOON, "--timezone", "Asia/Tokyo"]
    with site.serving("brakes", *yearly, *store, PREFECT_API_URL=site.api) as process:
        (deployment,) = site.post("/deployments/filter", deployments={"name": {"any_": ["brakes"]}})
        next_run = process.announced["next_run"]
        assert next_run.endswith("-01T06:00:00+09:00")
        assert [run["next_scheduled_start_time"] for run in site.runs_of(deployment)] == [
            f"{datetime.fromisoformat(next_run).astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
        ]

        # Rather than wait for that day, give the deployment a schedule in seconds, which --cron does not take.
        site.post(f"/deployments/{deployment['id']}/schedules", [{"schedule": {"interval": 10}}])
        site.post(f"/deployments/{deployment['id']}/schedule")
        first = site.flow_run("brakes, version 1")
        assert first["auto_scheduled"]
        assert {"Read the study", "Best plan for late", "Store the version"} < site.tasks(first, 17).keys()
        assert sorted(site.artifacts(first)) == [f"brakes-{topic}" for topic in sorted([*TOPICS, "rules"])]
        cli_json("approve", 1, *store)

        edit(study / "offers.csv", "Brake disc,24.50", "Brake disc,34.50")
        changes = site.artifacts(site.flow_run("brakes, version 2"))["brakes-changes"]
        assert "version 1 (approved) to version 2" in changes
        assert "| offers | Brake disc, Alder Castings | unit_price | 24.5 | 34.5 |" in changes
        assert "version 1 (approved) to version 2" in webhook[1].get(timeout=60)["text"]
        site.flow_run("brakes, version 2 (unchanged)")

    assert process.returncode == 0
    assert "brakes, version 1: Completed" in process.printed[1]
    assert "Traceback" not in "".join(process.printed)
    assert webhook[1].empty(), "only a new version notifies"
    assert [version["approved"] for version in cli_json("history", *store)] == [True, False]
    assert site.post("/deployments/filter", deployments={"name": {"any_": ["brakes"]}})[0]["paused"]


def test_runs_missed_while_killed_or_asleep_are_not_made_up(site):
    copy_study(STARTER, site.folder / "missed")
    serve = ["missed", "--cron", NOT_SOON, "--store", "missed.duckdb"]

    def plan_runs(ago):
        """Leave three runs that fell due that long ago, as the scheduler would have planned them beforehand."""
        later = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2999-01-01T00:00:00Z"}}
        for _ in range(3):
            site.post(f"/deployments/{deployment['id']}/create_flow_run", state=later, name="planned")
        with closing(sqlite3.connect(site.home / "prefect.db", timeout=60, isolation_level=None)) as database:
            due = f"{datetime.now(UTC) - ago:%Y-%m-%d %H:%M:%S.%f}"
            database.execute(
                "UPDATE flow_run SET auto_scheduled = 1, next_scheduled_start_time = ? WHERE name = 'planned'", [due]
            )

    with ignoring(signal.SIGHUP), site.serving(*serve) as process:  # as under nohup
        (deployment,) = site.post("/deployments/filter", deployments={"name": {"any_": ["missed"]}})
        process.send_signal(signal.SIGHUP)
        plan_runs(timedelta(hours=8))
        eventually(lambda: "Skipped 3 runs" in process.output()[1], 30)
        process.kill()
    assert not site.post("/deployments/filter", deployments={"name": {"any_": ["missed"]}})[0]["paused"]

    plan_runs(timedelta(0))
    asked_for = site.post(f"/deployments/{deployment['id']}/create_flow_run")
    with site.serving(*serve) as process:
        assert site.flow_run("missed, version 1")["id"] == asked_for["id"]
    assert "Skipped 3 runs" in process.printed[1]
    assert [run["id"] for run in site.runs_of(deployment)] == [asked_for["id"]]


def test_a_move_below_the_set_share_emits_no_event(site):
    study = copy_study(STARTER, site.folder / "steady")
    cli_json("run", study, "--no-track", "--store", site.folder / "steady.duckdb")
    # Each step adds 1,000 pads to an award of about 830,000, which moves under 2% of it.
    for old, new, share in [("20000", "21000", 0.05), ("21000", "22000", 0.01)]:
        edit(study / "demand.csv", old, new)
        site.supplymix("run", study, "--store", "steady.duckdb", "--alert-share", share)
    wanted = {"event": {"name": ["supplymix.award.moved"]}, "resource": {"id": ["supplymix.study.steady"]}}
    events = eventually(lambda: site.post("/events/filter", filter=wanted)["events"])
    assert [(event["payload"]["baseline"], event["payload"]["version"]) for event in events] == [(2, 3)]


def test_bad_data_fails_once_and_its_artifact_says_why(site):
    study = copy_study(STARTER, site.folder / "spoilt")
    edit(study / "offers.csv", "63.00", "<b>a|b</b>")
    _, err = site.python("-m", "supplymix", "run", study, "--store", "spoilt.duckdb", status=2)
    assert err.splitlines()[-1].startswith("Error: offers.csv, row 5, column unit_price")
    assert "Traceback" not in err
    run = site.flow_run("spoilt", "FAILED")
    assert site.tasks(run, 1)["Read the study"]["run_count"] == 1
    assert r"| offers.csv | 5 | unit_price | found '&lt;b&gt;a\|b&lt;/b&gt;'" in site.artifacts(run)["spoilt-failure"]
    assert not (site.folder / "spoilt.duckdb").exists()


def test_a_conflict_is_the_failed_runs_artifact(site):
    study = copy_study(STARTER, site.folder / "tight")
    edit(study / "study.yaml", "# rules:", "rules: [{name: budget, limit: spend, max: 500000}]")
    _, err = site.python("-m", "supplymix", "run", study, "--store", "tight.duckdb", status=3)
    artifact = site.artifacts(site.flow_run("tight", "FAILED"))["tight-failure"].replace("\\", "")
    said = [line.removeprefix("Error:").strip() for line in err.splitlines()[-3:]]
    assert "raise 'budget'" in said[1]
    assert all(line in artifact for line in said)


def test_a_locked_store_is_tried_again(site):
    study, store = copy_study(STARTER, site.folder / "locked"), site.folder / "locked.duckdb"
    cli_json("run", study, "--no-track", "--store", store)
    with duckdb.connect(store, read_only=True):
        process = site.start("-m", "supplymix", "run", study, "--store", store, "--force", SUPPLYMIX_STORE_WAIT="0")
        assert any("Trying again" in line for line in process.stderr)
    process.communicate(timeout=120)
    assert process.returncode == 0
    assert site.tasks(site.flow_run("locked, version 2"), 16)["Store the version"]["run_count"] > 1


def test_a_database_url_in_a_secret_is_used_and_never_recorded(site, postgres):
    secret = site.post("/block_types/filter", block_types={"slug": {"any_": ["secret"]}})[0]["id"]
    schema = site.post("/block_schemas/filter", block_schemas={"block_type_id": {"any_": [secret]}})[0]["id"]
    wrong_url = postgres.url.replace(ENCODED_PASSWORD, f"{ENCODED_PASSWORD}x")
    for name, url in (("erp-url", postgres.url), ("stale-url", wrong_url)):
        site.post("/block_documents/", name=name, data={"value": url}, block_type_id=secret, block_schema_id=schema)
    offers = {"database": "ERP_URL", "query": "SELECT 'A' AS supplier, 'Bolt' AS item, 1.234 AS unit_price"}
    settings, demand = {"tables": {"offers": offers}}, "item,quantity\nBolt,1000\n"
    study = write_study({"cost": COST}, settings, site.folder / "queried", demand=demand)
    store = site.folder / "queried.duckdb"

    printed = [*site.python("-m", "supplymix", "run", study, "--store", store, "--json")]
    assert json.loads(printed[0])["spend"] == pytest.approx(1234)
    site.flow_run("queried, version 1")
    printed += site.python("-m", "supplymix", "check", study)
    edit(study / "study.yaml", "ERP_URL", "stale-url")
    printed += site.python("-m", "supplymix", "run", study, "--store", store, "--json", status=2)
    run = site.flow_run("queried", "FAILED")
    assert site.tasks(run, 1)["Read the study"]["run_count"] == 1
    assert "refused the user or the password" in site.artifacts(run)["queried-failure"]

    logs = eventually(lambda: site.post("/logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}}))
    assert "refused the user or the password" in str(logs)
    # Prefect's database holds the logs, states, events and artifacts in the clear, and the blocks encrypted.
    files = [path.read_bytes().decode("latin-1") for path in site.folder.rglob("*") if path.is_file()]
    assert_no_secret(postgres, *printed, str(contents(store)), *files)


def test_prefect_yaml_and_a_worker(site):
    def prefect(*words):
        site.python("-m", "prefect", "--no-prompt", *words, PREFECT_API_URL=site.api)

    # The documented steps, in a folder like a checkout. Only the schedule is hurried, and the study renamed.
    shutil.copy(ROOT / "prefect.yaml", site.folder)
    edit(site.folder / "prefect.yaml", "0 6 * * 1", "* * * * * */15")
    edit(site.folder / "prefect.yaml", "timezone: UTC", "timezone: Asia/Tokyo")
    edit(site.folder / "prefect.yaml", "store: supplymix.duckdb", "store: team.duckdb")
    study = copy_study(CASE, site.folder / "data" / "case_study")
    edit(study / "study.yaml", "name: case-study", "name: team")
    prefect("work-pool", "create", "supplymix", "--type", "process")
    prefect("deploy", "--all")
    in_pool = site.post("/deployments/filter", work_pools={"name": {"any_": ["supplymix"]}})
    deployed = {deployment["name"]: deployment for deployment in in_pool}
    schedules = {name: len(deployment["schedules"]) for name, deployment in deployed.items()}
    assert schedules == {"scheduled": 1, "ad-hoc": 0}
    form = deployed["ad-hoc"]["parameter_openapi_schema"]["properties"]
    assert all(field["description"] for field in form.values())
    assert "hyperbolic" in form["method"]["anyOf"][0]["enum"]

    words = ["-m", "prefect", "worker", "start", "--pool", "supplymix", "--limit", 1, "--prefetch-seconds", 0]
    with site.in_background(*words, PREFECT_API_URL=site.api, PREFECT_WORKER_QUERY_SECONDS="1"):
        first = site.flow_run("team, version 1")
        assert (first["auto_scheduled"], len(site.tasks(first, 26))) == (True, 26)
        assert sorted(site.artifacts(first)) == [f"team-{topic}" for topic in TOPICS]
        edit(study / "demand.csv", "Item 1,10000", "Item 1,11000")
        assert (
            "| demand | Item 1 | quantity | 10,000 | 11,000 |"
            in site.artifacts(site.flow_run("team, version 2"))["team-changes"]
        )

        # A run that starts years late still ends its rolling window on its own day, which in Tokyo is the 30th.
        custom = {"study": str(history_study(settings={"history": {"months": 1}}).resolve()), "method": "max-min"}
        due = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2024-06-29T22:00:00Z"}}
        site.post(f"/deployments/{deployed['scheduled']['id']}/create_flow_run", parameters=custom, state=due)
        assert "from 2024-06-01 to 2024-06-30" in site.artifacts(site.flow_run("study, version 3"))["study-warnings"]
    stored = cli_json("history", "--store", site.folder / "team.duckdb")
    assert [version["method"] for version in stored] == ["hyperbolic", "hyperbolic", "max-min"]


def test_total_value_takes_no_pay_off_and_its_artifacts_say_what_it_pays(site, tmp_path):
    criteria = {"cost": COST, "co2": {"goal": "min", "value": "co2", "worth": 100, "unit": "t"}}
    offers = "supplier,item,unit_price,co2\nA,Disc,10,0.05\nB,Disc,11,0.03"
    study = write_study(
        criteria, {"method": "total-value"}, tmp_path / "priced", offers=offers, demand="item,quantity\nDisc,1000"
    )
    version = site.supplymix("run", study)["version"]
    run = site.flow_run(f"priced, version {version}")
    award = site.artifacts(run)["priced-award"]
    assert "It pays a premium of 1,000.00 (10.0%)" in award
    assert "50.00 for each t of co2 avoided" in award
    assert not [name for name in site.tasks(run, 12) if name.startswith("Best plan")]

    assert site.supplymix("stress", study, "--draws", 2)["depends_on_losers"] is False
    assert "if the loser, A, had not bid" in site.artifacts(site.flow_run("priced, stress"))["priced-stress"]


def test_a_slip_that_an_untracked_run_found_is_emitted_once_by_the_next_tracked_run(site, tmp_path):
    study, store = (
        history_study(slipping_lines(), {"name": "watched"}).resolve(),
        ["--store", tmp_path / "watch.duckdb"],
    )
    (slip,) = cli_json("run", study, "--no-track", *store)["watch"]["slips"]
    cli_json("approve", 1, *store)
    site.supplymix("run", study, *store)
    artifacts = site.artifacts(site.flow_run("watched, version 1 (unchanged)"))
    assert slip["summary"] in artifacts["watched-scorecards"]
    assert "| A | 2024-05 | 29 | 2,900.00 | 37.9% | 100.0 |" in artifacts["watched-scorecards"]
    assert artifacts["watched-scorecard-chart"].startswith("data:image/png;base64,")
    assert "No delivery in the window is dated since version 1" in artifacts["watched-adherence"]
    slipped = {"event": {"name": ["supplymix.supplier.slipped"]}}
    (event,) = eventually(lambda: site.post("/events/filter", filter=slipped)["events"])
    expected = {"study": "watched", "version": 1, "supplier": "A", "measure": "lateness", "before": 0.1, "after": 0.4}
    assert (expected | {"deliveries": 50, "summary": slip["summary"]}).items() <= event["payload"].items()
    with duckdb.connect(store[1], read_only=True) as connection:
        assert connection.execute("SELECT count(*), count(emitted) FROM supplier_slips").fetchall() == [(1, 1)]


def test_a_server_that_does_not_answer(site):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        api = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        assert "does not answer" in site.supplymix("demo", status=1, PREFECT_API_URL=api)["error"]


@pytest.mark.parametrize(
    ("flags", "words"), [(["--cron", "mondays", "--timezone", "Mars"], "--timezone: found"), ([], "is not free")]
)
def test_serve_refuses_what_cannot_work(tmp_path, flags, words):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refusal = Site(tmp_path).supplymix("serve", STARTER, "--port", taken.getsockname()[1], *flags, status=2)
    assert words in refusal["error"]

"""Schedules, credentials and a closed terminal: what needs no Prefect server, or one of its own."""

import asyncio
import os
import pty
import re
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import httpx
import psutil
import pytest
from prefect import get_client
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_KEY, PREFECT_API_URL, temporary_settings

from supplymix.flows.orchestration import serve
from supplymix.flows.orchestration.tracking import head_start, prefect_server
from supplymix.schemas.errors import InputError, SupplymixError
from supplymix.tasks.context import RunContext
from support.prefect_site import Site, eventually
from support.studies import STARTER


@pytest.mark.parametrize(
    ("cron", "words"),
    [
        ("0 0 6 * * 1", "6 fields, not 5"),
        ("0 0 6 * * 1 2030", "7 fields, not 5"),
        ("0 6 * *", "Give minute, hour"),
        ("", "Give minute, hour"),
        ("0 0 30 2 *", "never run"),
        ("0 0 31 4,6,9,11 *", "never run"),
    ],
)
def test_a_cron_that_is_ambiguous_or_has_no_future_is_refused(cron, words):
    with pytest.raises(InputError, match=words):
        serve.parse_schedule(cron, "UTC")


@pytest.mark.parametrize(
    ("error", "shown"), [("TransientError: It is locked.", "It is locked."), ("KeyError: 'x'", "KeyError: 'x'")]
)
def test_a_failed_run_names_the_class_only_of_an_unforeseen_error(error, shown):
    run = {"name": "a", "state_name": "Failed", "state": {"message": f"Flow run encountered an exception: {error}"}}
    assert serve._describe_run(run).endswith(f"a: Failed. {shown}")


@pytest.mark.parametrize(
    ("cron", "pattern", "expected", "within_days"),
    [
        ("30 6 * * 1", "%a %H:%M %z", "Mon 06:30 +0530", 7),
        ("@daily", "%H:%M %z", "00:00 +0530", 1),
        ("0 0 29 2 *", "%m-%d %H:%M", "02-29 00:00", 8 * 366),
    ],
)
def test_the_next_run_is_in_the_schedules_zone(cron, pattern, expected, within_days):
    before = datetime.now(UTC).replace(microsecond=0)
    next_run = serve.parse_schedule(cron, "Asia/Kolkata").next_run()
    assert next_run.strftime(pattern) == expected
    assert before <= next_run <= datetime.now(UTC) + timedelta(days=within_days)


def test_a_run_that_waits_for_its_turn_is_not_missed(monkeypatch):
    due = []

    async def poll():
        return due

    client = SimpleNamespace(get_scheduled_flow_runs_for_deployments=poll)
    serve._skip_missed_runs(client, RunContext())
    due.append(SimpleNamespace(id=1, auto_scheduled=True, next_scheduled_start_time=datetime.now(UTC)))
    assert asyncio.run(client.get_scheduled_flow_runs_for_deployments()) == due
    monkeypatch.setattr(serve, "MISSED_AFTER", timedelta(0))
    assert asyncio.run(client.get_scheduled_flow_runs_for_deployments()) == due


@pytest.fixture
def gate(monkeypatch):
    """A stand-in for a server, which answers `status` to the paths in `refuses`."""

    class Gate(BaseHTTPRequestHandler):
        def do_GET(self):
            usual = 404 if "csrf-token" in self.path else 200
            self.send_response(server.status if self.path in server.refuses else usual)
            self.end_headers()
            self.wfile.write(b"{}")

        do_POST = do_GET

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Gate) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("path", "status", "given", "words"),
    [
        ("/flows/count", 401, {}, "none are set. Set PREFECT_API_AUTH_STRING .* set PREFECT_API_KEY"),
        ("/flows/count", 401, {PREFECT_API_AUTH_STRING: "me:s3cret"}, "PREFECT_API_AUTH_STRING was not accepted"),
        ("/health", 403, {PREFECT_API_KEY: "s3cret"}, "PREFECT_API_KEY was not accepted"),
        ("/flow_runs/", 403, {PREFECT_API_KEY: "s3cret"}, "PREFECT_API_KEY was not accepted"),  # it may only read
    ],
)
def test_a_refusal_says_what_to_set(gate, path, status, given, words):
    gate.refuses, gate.status = [f"/api{path}"], status
    with (
        temporary_settings({PREFECT_API_URL: f"http://me:s3cret@127.0.0.1:{gate.server_port}/api", **given}),
        pytest.raises(SupplymixError, match=words) as raised,
        prefect_server(None),
        get_client(sync_client=True) as client,
    ):
        client.request("POST", "/flow_runs/")
    assert not re.search("s3cret|Unauthorized|Forbidden", str(raised.value))


def test_a_server_launched_early_is_dismissed_untouched_if_a_profile_names_another(gate, tmp_path, monkeypatch):
    def launched():
        return [child for child in psutil.Process().children() if "server_process" in " ".join(child.cmdline())]

    gate.refuses, others = [], launched()
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{gate.server_port}/api"}), head_start():
        eventually(lambda: len(launched()) == len(others) + 1, 10)
        with prefect_server(None) as (_, is_ours):
            assert (is_ours, launched()) == (False, others)
    assert not (tmp_path / "prefect.db").exists()


@pytest.mark.server
def test_a_database_made_in_memory_is_the_one_that_prefect_would_make(tmp_path):
    script = """
import asyncio, shutil
from prefect.server.database import provide_database_interface
from supplymix.flows.orchestration.server_database import create_if_missing
create_if_missing()
shutil.move("prefect/prefect.db", "ours.db")
asyncio.run(provide_database_interface().create_db())
"""
    assert Site(tmp_path).python("-c", script) == ("", "")

    def statements(file):
        """Each as the set of its lines, since a table's constraints come in no fixed order."""
        with closing(sqlite3.connect(tmp_path / file)) as database:
            return {frozenset(line.strip(" ,\t") for line in text.splitlines()) for text in database.iterdump()}

    assert len(statements("ours.db")) > 100
    assert statements("ours.db") == statements("prefect/prefect.db")


@pytest.mark.server
def test_a_protected_server_until_its_terminal_closes(tmp_path):
    site, (keyboard, terminal) = Site(tmp_path), pty.openpty()
    protected = {
        "PREFECT_SERVER_API_AUTH_STRING": "me:s3cret",
        "PREFECT_API_AUTH_STRING": "me:s3cret",
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "https://buying.example",
    }
    in_the_terminal = "import os, signal; os.login_tty(0); signal.signal(signal.SIGHUP, signal.SIG_DFL); "
    command = [sys.executable, "-c", in_the_terminal + "import supplymix.__main__", "serve", STARTER, "--port", "0"]
    process = subprocess.Popen(
        [*command, "--cron", "0 0 29 2 *", "--timezone", "Asia/Tokyo"],
        stdin=terminal,
        stdout=terminal,
        stderr=terminal,
        env=site.environment | protected,
    )
    os.close(terminal)
    try:
        with os.fdopen(keyboard, "rb", buffering=0) as screen:
            shown = ""
            while "Ctrl-C" not in shown:
                shown += screen.readline().decode()
            assert re.search(r"The next run is on \w+day \d{4}-02-29 at 00:00 \(Asia/Tokyo\)", shown)
            (server,) = psutil.Process(process.pid).children()

            refusal = site.supplymix("compare", STARTER, status=1)["error"]
            assert "none are set. Set PREFECT_API_AUTH_STRING" in refusal

            count = re.search(r"http://127.0.0.1:\d+", shown)[0] + "/api/flows/count"
            for host, status in {"buying.example": 200, "other.example": 403}.items():
                proxied = {"host": host, "origin": f"https://{host}"}
                assert httpx.post(count, headers=proxied, auth=("me", "s3cret"), trust_env=False).status_code == status
        process.send_signal(signal.SIGHUP)  # the kernel has sent one, and the shell sends another
        assert process.wait(60) == 0
    finally:
        process.kill()
    assert not server.is_running()
    with closing(sqlite3.connect(site.home / "prefect.db")) as database:
        assert database.execute("SELECT paused FROM deployment").fetchall() == [(1,)]
        assert database.execute("SELECT count(*) FROM flow_run").fetchall() == [(0,)]

"""What every test shares: a folder and a Prefect home of its own, the order, and the markers."""

import gc
import os
import shutil
import signal
import tempfile

import pytest

from support.postgres import postgres_programs, running_postgres
from support.studies import CASE, ROOT, copy_study

# Before anything imports Prefect, which reads these once: never the developer's own server or store.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "SUPPLYMIX_STORE", "SUPPLYMIX_DEBUG"))]:
    del os.environ[name]
HOME = tempfile.mkdtemp(prefix="supplymix-tests-")
os.environ |= {"PREFECT_HOME": HOME, "DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
os.environ["SUPPLYMIX_QUIET_FOR"] = "0"
# The command sets this threshold too. Collection, and the processes that tests start, would go without it.
gc.set_threshold(100_000)
STARTUP = str(ROOT / "tests" / "support" / "startup")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), STARTUP]))
# A shell starts a background job with SIGINT ignored. Servers and workers would inherit that, and never stop for it.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)  # before -m selects by marker
def pytest_collection_modifyitems(items):
    """Mark the tests that use the `browser` fixture, and every case of a parametrised test but its first.

    The files of server tests go first. Those are the slowest and mostly wait, so the other workers do the rest.
    """
    seen = set()
    for test in items:
        if (function := (test.path, test.originalname)) in seen:
            test.add_marker(pytest.mark.further_case)
        seen.add(function)
        if "browser" in test.fixturenames:
            test.add_marker(pytest.mark.browser)
    server_files = {test.path for test in items if test.get_closest_marker("server")}
    items.sort(key=lambda test: test.path not in server_files)


def pytest_unconfigure():
    """Remove the tests' Prefect home."""
    shutil.rmtree(HOME, ignore_errors=True)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def postgres():
    """A PostgreSQL server of the tests' own. Without its programs a test is skipped, or under CI it fails."""
    if not postgres_programs():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("PostgreSQL is not installed")
    with running_postgres() as server:
        yield server


@pytest.fixture
def case(tmp_path):
    """A copy of the paper's case, to edit."""
    return copy_study(CASE, tmp_path / "case")


@pytest.fixture(scope="module")
def browser():
    """Chromium, for the tests of one file."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)

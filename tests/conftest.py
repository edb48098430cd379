import os
import shutil
import tempfile

import pytest

from support.studies import CASE, copy_study

# Before anything imports Prefect, which reads these once: never the developer's own server or store.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "SUPPLYMIX_STORE", "SUPPLYMIX_DEBUG"))]:
    del os.environ[name]
HOME = tempfile.mkdtemp(prefix="supplymix-tests-")
os.environ |= {"PREFECT_HOME": HOME, "DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
os.environ["SUPPLYMIX_QUIET_FOR"] = "0"


def pytest_collection_modifyitems(items):
    """The slowest file first, so that the other worker does the rest meanwhile."""
    items.sort(key=lambda item: item.path.name != "test_prefect.py")


def pytest_unconfigure():
    shutil.rmtree(HOME, ignore_errors=True)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def case(tmp_path):
    """A copy of the paper's case, to edit."""
    return copy_study(CASE, tmp_path / "case")

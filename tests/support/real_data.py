"""The public purchase histories, which are not part of the project. SUPPLYMIX_REAL_DATA names their folder."""

import os
import shutil
from pathlib import Path

import pytest

from support.studies import ROOT

FOLDER = os.environ.get("SUPPLYMIX_REAL_DATA") and Path(os.environ["SUPPLYMIX_REAL_DATA"]).resolve()
needs_real_data = pytest.mark.skipif(not FOLDER, reason="SUPPLYMIX_REAL_DATA is not set")


def real_study(name):
    """Copy a shipped study's files and its data into one folder, and return that."""
    shutil.copytree(FOLDER / name, name, copy_function=shutil.copyfile)
    Path(name).chmod(0o755)
    return Path(shutil.copytree(ROOT / "data" / name, name, dirs_exist_ok=True))

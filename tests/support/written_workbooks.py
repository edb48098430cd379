"""Read a workbook strictly, with none of the code that wrote it, and let LibreOffice save one again."""

import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import pytest

MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


def texts_in(path):
    """Return every text of a workbook, unescaped as ECMA-376 says. Fail on ill-formed XML, a formula or a long cell."""
    with ZipFile(path) as archive:
        parts = [ElementTree.fromstring(archive.read(name)) for name in archive.namelist()]
    assert not [formula for part in parts for formula in part.iter(f"{MAIN}f")]
    stored = [text.text or "" for part in parts for text in part.iter(f"{MAIN}t")]
    assert all(len(text.encode("utf-16-le")) <= 2 * 32_767 for text in stored)
    return [re.sub("_x([0-9A-Fa-f]{4})_", lambda escape: chr(int(escape[1], 16)), text) for text in stored]


def saved_by_libreoffice(folder, target):
    """Open each workbook of a folder in LibreOffice and save it in another. Skip the test if that is not installed."""
    if not (soffice := shutil.which("soffice")):
        pytest.skip("soffice is not on the PATH")
    profile = f"-env:UserInstallation={Path('libreoffice').resolve().as_uri()}"
    books = sorted(Path(folder).resolve().glob("*.xlsx"))
    command = [soffice, profile, "--headless", "--convert-to", "xlsx", "--outdir", target, *books]
    subprocess.run(command, check=True, capture_output=True, timeout=120)

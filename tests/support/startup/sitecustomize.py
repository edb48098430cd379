"""Spares each Python process that a test starts the garbage collections that the `supplymix` command also skips.

Prefect's commands, its scheduled runs and Dask's workers import the same libraries, and would sweep them again and
again on the way in and out. conftest.py puts this folder on PYTHONPATH.
"""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)

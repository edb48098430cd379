"""Runs the paper's case once for each mishap named in the arguments, and prints how each process ended.

Each run is a fork, so the stack is imported once. It works on the store `<mishap>.duckdb`.
"""

import json
import os
import resource
import signal
import sys
from pathlib import Path

import supplymix.data
from supplymix import SupplymixError
from supplymix.flows import pipeline
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.store import write


def doom(mishap):
    """Arrange the mishap: `disk_full`, or the name of a step after which the process is killed."""
    if mishap == "disk_full":
        save = pipeline.save_version

        def save_on_a_full_disk(*args):
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
            return save(*args)

        pipeline.save_version = save_on_a_full_disk
        return
    module = pipeline if hasattr(pipeline, mishap) else write
    step = getattr(module, mishap)

    def step_then_die(*args):
        step(*args)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(module, mishap, step_then_die)


endings = {}
for mishap in sys.argv[1:]:
    if (child := os.fork()) == 0:
        doom(mishap)
        try:
            case = Source(Path(supplymix.data.__file__).with_name("case_study"))
            pipeline.run_study(pipeline.Runner(), case, Path(f"{mishap}.duckdb"))
        except SupplymixError as error:
            os._exit(error.exit_status)
        os._exit(0)
    endings[mishap] = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
print(json.dumps(endings))

"""How long to wait for a problem that passes by itself, such as a locked store or a file that is being written."""

import os
import re

from supplymix.schemas.errors import Fault, InputError

# Seconds before each further try of a stage that raised a TransientError. Nothing else is tried again.
RETRY_DELAYS = (2.0, 5.0, 10.0)


def seconds_setting(variable: str, default: float) -> float:
    """Return the number of seconds in an environment variable, or `default` if it is not set."""
    if not (given := os.environ.get(variable)):
        return default
    if not re.fullmatch(r"\d+(\.\d+)?", given):
        raise InputError([Fault(variable, f"found '{given}'. Give a number of seconds.")])
    return float(given)

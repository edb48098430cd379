"""Look a database's URL up among Prefect's Secret blocks. Prefect is imported only when one is asked for."""

import logging
from contextlib import ExitStack
from threading import Lock
from typing import Any

from supplymix.schemas.errors import SupplymixError, TransientError

log = logging.getLogger(__name__)


class SecretBlocks:
    """Finds the secrets of one operation, each once, since that may take a temporary server."""

    def __init__(self) -> None:
        self._found: dict[str, str | None] = {}
        self._lock = Lock()

    def __call__(self, name: str) -> str | None:
        """Return the text in the Secret block of this name, or None if there is no such block."""
        with self._lock:
            if name not in self._found:
                self._found[name] = _find(name)
            return self._found[name]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the secrets."""
        return SecretBlocks, ()


def _find(name: str) -> str | None:
    """Ask the server of the current flow run, or else the one that a tracked run would use."""
    from supplymix.flows.orchestration.tracking import prefect_server, prefect_settings

    settings = prefect_settings()
    from prefect.context import FlowRunContext, TaskRunContext

    if FlowRunContext.get() or TaskRunContext.get():
        return _load(name)
    database = settings.server.database.connection_url
    is_default = not database or str(settings.home / "prefect.db") in database.get_secret_value()
    if not settings.api.url and is_default and not (settings.home / "prefect.db").exists():
        return None  # no server has ever run here
    log.info("No variable holds the database's URL, so looking for the Prefect secret %s", name)
    with ExitStack() as stack:
        try:
            stack.enter_context(prefect_server(port=None))
        except SupplymixError as error:
            reason = str(error).partition("\n")[0]  # the advice below it is for a tracked run
            raise SupplymixError(f"The secret {name} cannot be looked up, and no variable is set. {reason}") from None
        return _load(name)


def _load(name: str) -> str | None:
    import httpx
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound

    try:
        with get_client(sync_client=True) as client:
            return str(client.read_block_document_by_name(name, "secret").data.get("value") or "")
    except ObjectNotFound:
        return None
    except httpx.TransportError:
        raise TransientError(f"Prefect's server did not answer when it was asked for the secret {name}.") from None
    except httpx.HTTPStatusError as error:
        raise SupplymixError(f"Prefect's server refused the secret {name} ({error.response.status_code}).") from None

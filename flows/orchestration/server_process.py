"""Prefect's server on 127.0.0.1, run as a child process of `server.own_server`.

It prints the port that it bound, and imports Prefect. Only after a line on standard input does it touch the database,
so it can be launched before anyone knows that it is needed. It prints a second line once it takes requests, and ends
when its standard input closes, so it never outlives its parent.
"""

import gc
import os
import socket
import sys
import threading
from collections.abc import Callable
from typing import Any

# The API's routers that a run calls. FastAPI builds a router's routes when a request first gets that far in the list.
_ROUTERS_OF_A_RUN = ("/flows", "/flow_runs", "/task_runs", "/logs", "/artifacts", "/events", "/admin", "/csrf-token")


class _Parent:
    """The process that launched this one, as heard on standard input and told on standard output."""

    def __init__(self) -> None:
        self.said_start = threading.Event()
        self.on_gone: Callable[[], None] = lambda: os._exit(0)
        self._pipe = os.dup(sys.stdout.fileno())
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what libraries print goes to the log
        threading.Thread(target=self._listen, daemon=True).start()

    def tell(self, line: object) -> None:
        os.write(self._pipe, f"{line}\n".encode())

    def _listen(self) -> None:
        while os.read(sys.stdin.fileno(), 1):
            self.said_start.set()
        self.on_gone()


def main(port: int | None) -> None:
    """Serve until standard input closes.

    Port 0 is any free one. None is a temporary server on a free port, with no UI or scheduler.
    """
    gc.disable()  # nearly all that starting makes is there to stay
    parent = _Parent()
    listener = socket.create_server(("127.0.0.1", port or 0))
    bound_port = listener.getsockname()[1]
    parent.tell(bound_port)
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    os.environ["PREFECT_UI_URL"] = f"http://127.0.0.1:{bound_port}"  # for the links in notifications

    # Only now: Prefect reads its environment when it is first imported.
    import uvicorn
    from prefect.server.api import server as prefect_api
    from prefect.settings import get_current_settings

    from supplymix.flows.orchestration import server_database
    from supplymix.flows.orchestration.same_origin import SameOriginOnly

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            gc.freeze()
            gc.enable()
            if self.started:
                parent.tell("ready")

    parent.said_start.wait()
    settings = get_current_settings().server
    server_database.create_if_missing()
    server_database.make_writers_wait()
    if port is None:
        _keep_to_recording(settings, server_database.may_have_automations())
        routers: Any = sorted(prefect_api.API_ROUTERS, key=lambda router: router.prefix not in _ROUTERS_OF_A_RUN)
        prefect_api.API_ROUTERS = routers
    app = SameOriginOnly(prefect_api.create_app(ephemeral=port is None), settings.api.cors_allowed_origins.split(","))
    server = Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2))
    parent.on_gone = lambda: setattr(server, "should_exit", True)
    server.run([listener])
    os._exit(0 if server.started else 1)  # all is saved by now, and unloading Prefect would take seconds


def _keep_to_recording(settings: Any, with_automations: bool) -> None:
    """Switch off what a temporary server does not need in order to record a run and to act on its events."""
    # The catalogue of blocks is for the UI. Left on, the memo would claim that it had been registered.
    settings.register_blocks_on_start = settings.memoize_block_auto_registration = False
    settings.events.stream_out_enabled = settings.logs.stream_out_enabled = False
    if not with_automations:
        settings.services.triggers.enabled = False


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)

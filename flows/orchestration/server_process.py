"""Prefect's server on 127.0.0.1, run as a child process of `server.own_server`.

It ends when its standard input closes, so it never outlives its parent.
"""

import os
import socket
import sys
import threading
from typing import Any

import uvicorn


def main(port: int | None) -> None:
    """Print the port that was bound, then serve until standard input closes.

    Port 0 is any free one. None is a temporary server on a free port, with no UI or scheduler.
    """
    listener = socket.create_server(("127.0.0.1", port or 0))
    bound_port = listener.getsockname()[1]
    print(bound_port, flush=True)
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    os.environ["PREFECT_UI_URL"] = f"http://127.0.0.1:{bound_port}"  # for the links in notifications
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # the parent reads no more, and a full pipe would block us

    # Only now: Prefect reads its environment when it is first imported.
    from prefect.server.api.server import create_app

    _make_sqlite_writers_wait()
    app = create_app(ephemeral=port is None, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2))
    threading.Thread(target=_stop_when_stdin_closes, args=[server], daemon=True).start()
    server.run([listener])
    os._exit(0 if server.started else 1)  # all is saved by now, and unloading Prefect would take seconds


def _make_sqlite_writers_wait() -> None:
    """Begin each of the server's transactions with BEGIN IMMEDIATE, if its database is SQLite.

    Prefect begins most of them DEFERRED, and many read before they write, as the one that creates a deployment's run
    does. If another connection writes in between, as a worker's poll does, SQLite fails the write at once with
    "database is locked", whatever its busy timeout, and the API answers 503. A transaction that takes the write
    lock first waits for its turn instead. Plain reads use no transaction, so they still never wait.
    """
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import provide_database_interface, set_database_config

    class ImmediateSqliteConfiguration(AioSqliteConfiguration):
        def begin_transaction(self, session: Any, with_for_update: bool = False) -> Any:
            return super().begin_transaction(session, with_for_update=True)

    default = provide_database_interface().database_config
    if isinstance(default, AioSqliteConfiguration):
        set_database_config(ImmediateSqliteConfiguration(connection_url=default.connection_url))


def _stop_when_stdin_closes(server: uvicorn.Server) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    server.should_exit = True


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)

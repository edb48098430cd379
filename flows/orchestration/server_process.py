"""Prefect's server on 127.0.0.1, as a child process that ends when its standard input closes, so never outlives us."""

import os
import socket
import sys
import threading

import uvicorn


def main(port: int | None) -> None:
    listener = socket.create_server(("127.0.0.1", port or 0))
    bound = listener.getsockname()[1]
    print(bound, flush=True)
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    os.environ["PREFECT_UI_URL"] = f"http://127.0.0.1:{bound}"  # for the links in notifications
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    from prefect.server.api.server import create_app

    app = create_app(ephemeral=port is None, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2))

    def end_with_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        server.should_exit = True

    threading.Thread(target=end_with_parent, daemon=True).start()
    server.run([listener])
    os._exit(0 if server.started else 1)  # all is saved by now, and unloading Prefect would take seconds


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)

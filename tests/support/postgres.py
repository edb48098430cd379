"""A PostgreSQL server in a temporary folder, on a free port of 127.0.0.1, which asks for a password."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

PASSWORD = "tr0ub@dor/&:%x 9"
ENCODED_PASSWORD = quote(PASSWORD, safe="")


@dataclass(frozen=True)
class Postgres:
    """A running server. Its one user may do anything, so only supplymix keeps a query from writing."""

    port: int

    @property
    def url(self):
        return f"postgresql://buyer:{ENCODED_PASSWORD}@127.0.0.1:{self.port}/postgres"

    def execute(self, sql):
        """Run SQL on a connection of its own, commit it, and return any rows."""
        import psycopg

        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(sql)
            return cursor.fetchall() if cursor.description else None


def assert_no_secret(server, *texts):
    """Fail if any text has the start of the password, in any encoding, or the server's address."""
    for secret in (PASSWORD[:5], f"127.0.0.1:{server.port}", "postgresql://buyer"):
        assert not [text for text in texts if secret in text]


def postgres_programs():
    """Return the folder of PostgreSQL's server programs, or None. Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def running_postgres():
    """Run a server for the length of the block. PostgreSQL refuses to run as root, so root runs it as nobody."""
    import psycopg

    programs, user = postgres_programs(), "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="supplymix-postgres-", dir="/tmp") as folder:
        Path(folder, "password").write_text(PASSWORD)
        if user:
            for path in (folder, Path(folder, "password")):
                shutil.chown(path, user)
        options = ["--username=buyer", "--pwfile=password", "--auth=scram-sha-256", "--no-locale", "--encoding=UTF8"]
        initdb = [programs / "initdb", "--no-sync", *options, "data"]
        subprocess.run(initdb, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)
        server, log = Postgres(free_port()), Path(folder, "log")
        settings = ["listen_addresses=127.0.0.1", f"port={server.port}", "unix_socket_directories=", "fsync=off"]
        command = [programs / "postgres", "-D", "data", *(f"--{setting}" for setting in [*settings, "timezone=UTC"])]
        with log.open("w") as errors:
            process = subprocess.Popen(command, cwd=folder, user=user, stderr=errors)
        try:
            deadline = time.monotonic() + 60
            while True:
                try:
                    server.execute("SELECT 1")
                    break
                except psycopg.OperationalError:
                    assert process.poll() is None, log.read_text()
                    assert time.monotonic() < deadline, log.read_text()
                    time.sleep(0.05)
            yield server
        finally:
            process.send_signal(signal.SIGINT)  # its fast shutdown
            process.wait(60)

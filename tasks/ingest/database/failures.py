"""Tell a database's failure that may pass from one that will not, and word it without the URL."""

import re

from sqlalchemy.exc import DBAPIError

from supplymix.schemas.errors import Fault, InputError, SupplymixError, TransientError
from supplymix.tasks.ingest.database.url import DatabaseUrl

# A failure to connect has no SQLSTATE in most drivers, so it is known by its words or its vendor's code.
_LOGIN_REFUSED = re.compile(
    r"(?i)authentication failed|no password supplied|access denied for user|login failed|ORA-01017|\b28P01\b"
)
# Only these are tried again. A refused login may be in any language, and repeating it can lock the account.
_UNREACHABLE = re.compile(
    r"(?i)connection refused|time(?:d |-?)out|closed the connection|reset by peer|connection (?:is |was )?lost"
    r"|lost connection|gone away|EOF detected|no route to host|network is unreachable|temporary failure in name"
    r"|starting up|shutting down|in recovery mode|not (?:yet )?accepting connections|terminating connection"
    r"|too many (?:clients|connections)|connection slots|can't (?:connect|create a connection)|network error"
    r"|\b(?:DPY-4011|DPY-6005|ORA-12541|ORA-12170|ORA-01033|08S01|HYT00)\b"
)
# SQLSTATEs of a broken connection, a server that is stopping, a deadlock, and a replica's conflict with its recovery.
_PASSING_STATES = ("08", "57P01", "57P02", "57P03", "40001", "40P01")
_SQLITE_BUSY = ("SQLITE_BUSY", "SQLITE_LOCKED")
_SQLITE_DAMAGE = ("SQLITE_NOTADB", "SQLITE_CORRUPT")
_MOST_CHARACTERS = 300


def connection_failure(error: Exception, url: DatabaseUrl, label: str) -> SupplymixError:
    """Return the error to raise for a failure to connect."""
    said = str(_driver_error(error))
    if _LOGIN_REFUSED.search(said):
        message = (
            f"the database refused the user or the password in {url.name}. Correct them; in a URL, write a "
            "password's @ as %40 and its % as %25."
        )
        return InputError([Fault(label, message)])
    # psycopg lists an attempt for each of the host's addresses, and any one of them may have been a refused login.
    attempts = said.split("\n- host")[1:] or [said]
    if all(reasons := [_UNREACHABLE.search(attempt) for attempt in attempts]) and reasons[0]:
        return unreachable(url, label, reasons[0][0])
    reason = _first_line(url.without_address(url.without_secrets(said)))
    return InputError([Fault(label, f"cannot connect to the database in {url.name}: {reason}. Check that URL.")])


def unreachable(url: DatabaseUrl, label: str, reason: str) -> TransientError:
    """Return the error for a database that does not answer."""
    return TransientError(f"{label}: the database in {url.name} cannot be reached ({reason}).")


def query_failure(error: Exception, url: DatabaseUrl, label: str) -> SupplymixError:
    """Return the error to raise for a failure while the query runs or its rows arrive."""
    cause = _driver_error(error)
    if isinstance(error, DBAPIError) and error.connection_invalidated:
        return TransientError(f"{label}: the connection to the database in {url.name} was lost.")
    reason = _first_line(url.without_secrets(str(cause)))
    state = str(getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None))
    sqlite_code = getattr(cause, "sqlite_errorname", "")
    if state.startswith(_PASSING_STATES) or sqlite_code.startswith(_SQLITE_BUSY):
        return TransientError(f"{label}: the database in {url.name} could not finish it ({reason}).")
    advice = "Name a sound SQLite file" if sqlite_code.startswith(_SQLITE_DAMAGE) else "Correct the query"
    return InputError([Fault(label, f"the database in {url.name} answered: {reason}. {advice}.")])


def _driver_error(error: Exception) -> BaseException:
    """Return the driver's own error, whose message lacks the SQL and the link that SQLAlchemy adds."""
    return getattr(error, "orig", None) or error


def _first_line(message: str) -> str:
    return " ".join(message.strip().partition("\n")[0].split())[:_MOST_CHARACTERS].rstrip(".") or "no reason given"

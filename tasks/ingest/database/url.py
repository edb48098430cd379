"""Find a database's URL by its name, and keep it out of messages."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import quote, quote_plus

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

_HIDDEN = "***"
_EXAMPLE = "postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///FILE"
_SECRET_KEYS = r"(?i)pass|pwd|secret|token|key|odbc_connect"


@dataclass(frozen=True, eq=False)
class DatabaseUrl:
    """A URL as it was written and as it was parsed, under the name that messages call it by."""

    name: str
    written: str = field(repr=False)
    parsed: URL = field(repr=False)

    @property
    def dialect(self) -> str:
        """The kind of database. MariaDB counts as MySQL."""
        return self.parsed.get_backend_name().replace("mariadb", "mysql")

    def without_secrets(self, message: str) -> str:
        """Return a driver's message with the URL and its passwords hidden, in any of their encodings."""
        secrets = {self.written, str(self.parsed), self.parsed.password or ""}
        secrets.update(re.findall(r"^[^:]+://[^:/]*:([^@]*)@", self.written))
        for key, values in self.parsed.normalized_query.items():
            for value in values if re.search(_SECRET_KEYS, key) else ():
                secrets.update([value, *re.findall(r"(?i)(?:pwd|password)=\{?([^;}]+)", value)])
        forms = {form for text in secrets for form in (text, quote(text, safe=""), quote_plus(text), repr(text)[1:-1])}
        for form in sorted(forms - {""}, key=len, reverse=True):
            message = message.replace(form, _HIDDEN)
        return message

    def without_address(self, message: str) -> str:
        """Return a message about connecting with the user, the host, the port and the database hidden too."""
        url = self.parsed
        for part in filter(None, (url.username, url.host, url.port, url.database)):
            message = re.sub(rf"(?<!\w){re.escape(str(part))}(?!\w)", _HIDDEN, message)
        return message


def find_url(name: str, find_secret: Callable[[str], str | None] | None) -> DatabaseUrl:
    """Return the URL in the environment variable of this name, or else in the secret. Raise ValueError if neither."""
    written = (os.environ.get(name) or (find_secret and find_secret(block_name(name))) or "").strip()
    if not written:
        raise ValueError(
            f"{name} is not set. Put the database's URL in an environment variable of that name, or in a Prefect "
            f"Secret block called {block_name(name)}."
        )
    if re.match(r"[^:]+://[^:/]*:[^@]*@.*@", written):  # the rest of the password would be looked up as the host
        raise ValueError(f"the URL in {name} has a second @. Write one that is part of the password as %40.")
    if not (parsed := _parse(re.sub(r"^postgres(?=[:+])", "postgresql", written))):
        raise ValueError(f"{name} does not hold a database's URL. Write it as {_EXAMPLE}.")
    return DatabaseUrl(name, written, parsed)


def block_name(name: str) -> str:
    """Return the name as Prefect allows it for a block: ERP_URL is erp-url."""
    return name.lower().replace("_", "-")


def _parse(written: str) -> URL | None:
    """Return the parsed URL, or None. The error is dropped, since it may quote the URL."""
    try:
        return make_url(written)
    except (ArgumentError, ValueError):
        return None

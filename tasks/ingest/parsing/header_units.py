"""Find the units that a header states beside its name: 'Price per 100', or 'Amount (USD)'."""

import re
from collections.abc import Iterable

_PER_COUNT = re.compile(
    r"(?:(?<![^\W_])(?:per|je|pro|par|por|pour|for)[ _]*|/ ?)(?:(10+|1[ .,]000)(?!\d)|(hundred|thousand))",
    re.IGNORECASE,
)
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|MXN|BRL|ZAR|SGD|HKD|KRW|AED|THB"
# In lower case, some codes are also words.
_CURRENCY = re.compile(rf"(?<![^\W_])(?:{_CODES}|(?i:usd|eur|gbp|chf|jpy|cny|inr|pln|czk))(?![^\W_])|[€£]")


def units_in_header(header: str) -> int | None:
    """Return how many units a header says that its price is for, if it says so."""
    if not (found := _PER_COUNT.search(header)):
        return None
    return int(re.sub(r"\D", "", found[1])) if found[1] else {"hundred": 100, "thousand": 1000}[found[2].lower()]


def without_units(header: str) -> str:
    """Return the header with 'per unit' for a count of units, so that it reads as a plain price's."""
    return _PER_COUNT.sub(" per unit ", header)


def currencies_in(texts: Iterable[str]) -> list[str]:
    """Return the codes of the currencies that the texts name, each once."""
    found = (sign for text in texts for sign in _CURRENCY.findall(text))
    return list(dict.fromkeys({"€": "EUR", "£": "GBP"}.get(sign, sign.upper()) for sign in found))

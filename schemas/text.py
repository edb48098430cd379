"""Numbers and lists as they appear in messages."""

import re
import unicodedata
from collections.abc import Iterable


def amount(value: float) -> str:
    """A quantity with thousands separators, and decimals only where it has them."""
    return f"{value:,.12g}" if abs(value) < 1e12 else f"{value:,.0f}"


def figure(value: float) -> str:
    """A number of any size, to about five significant digits."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[object], most: int = 6) -> str:
    """`a, b and c`, cut short after `most`."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def quoted(names: Iterable[object], most: int = 6) -> str:
    return listed((f"'{name}'" for name in names), most)


def apart(grade: float, other: float) -> str:
    """A grade with as many decimals as it takes to tell it from `other`."""
    decimals = next((n for n in range(2, 9) if f"{grade:.{n}f}" != f"{other:.{n}f}"), 2)
    return f"{grade:.{decimals}f}"


# Differences that nobody can see: characters of no width, and the no-break spaces of text copied from a web page.
_INVISIBLE = str.maketrans("\u00a0\u202f\u2009", "   ", "\u200b\u2060\ufeff")


def tidy(text: str) -> str:
    """The text as it is shown and stored: trimmed, in one Unicode form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()


def folded(text: str) -> str:
    """The text without regard to case or spacing."""
    return " ".join(tidy(text).casefold().split())


def column_key(header: str) -> str:
    """`Unit Price`, `unit-price` and `UNIT_PRICE` are all `unit_price`. Terms are matched the same way."""
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)", "_", folded(header))

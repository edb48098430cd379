"""When two spellings are the same name."""

import re
import unicodedata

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

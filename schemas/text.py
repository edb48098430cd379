"""Format numbers and lists for messages, and normalise the names that users write."""

import re
import unicodedata
from collections.abc import Iterable


def amount(value: float) -> str:
    """Format a quantity with thousands separators, and decimals only where it has them."""
    return f"{value:,.12g}" if abs(value) < 1e12 else f"{value:,.0f}"


def figure(value: float) -> str:
    """Format a number of any size to about five significant digits."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return a count with its noun, as in '1 offer' and '1,200 offers'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[object], most: int = 6) -> str:
    """Join names as 'a, b and c'. Those beyond the first `most` are only counted."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def quoted(names: Iterable[object], most: int = 6) -> str:
    """Join names as `listed` does, each in quotation marks."""
    return listed((f"'{name}'" for name in names), most)


def apart(grade: float, other: float) -> str:
    """Format a grade with as many decimals as it takes to tell it from `other`."""
    decimals = next((places for places in range(2, 9) if f"{grade:.{places}f}" != f"{other:.{places}f}"), 2)
    return f"{grade:.{decimals}f}"


# Differences that nobody can see: characters of no width, and the no-break spaces of text copied from a web page.
_INVISIBLE = str.maketrans("\u00a0\u202f\u2009", "   ", "\u200b\u2060\ufeff")


def tidy(text: str) -> str:
    """Return the text as it is shown and stored: trimmed, in one Unicode form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()


def folded(text: str) -> str:
    """Return the form in which texts are compared without regard to case or spacing."""
    return " ".join(tidy(text).casefold().split())


def column_key(header: str) -> str:
    """Return the form in which headers and terms are matched: `Unit Price` and `unit-price` are `unit_price`."""
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)", "_", folded(header))


_TOTAL_WORD = (
    r"(grand |sub-? ?)?total(s|e|es|t)?|totaal|sum|suma|(gesamt|zwischen|end)?summe|gesamt(ergebnis)?|razem|合計|合计"
)
_TOTAL_LABEL = re.compile(rf"\W*(.+ ({_TOTAL_WORD})|({_TOTAL_WORD})\b.*)\W*")


def is_total_label(name: str) -> bool:
    """Tell whether a name reads like the label of a totals row, such as 'Grand Total' or 'Summe'."""
    return bool(_TOTAL_LABEL.fullmatch(folded(name)))


def is_total_word(name: str) -> bool:
    """Tell whether a name is nothing but such a label. 'Total:' is, and 'Total station' is not."""
    return bool(re.fullmatch(rf"\W*({_TOTAL_WORD})\W*", folded(name)))

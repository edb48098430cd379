"""Numbers and lists as they appear in messages."""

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

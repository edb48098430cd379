"""A column of nothing but digits and one kind of decimal mark, which can be read all at once."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.tasks.ingest.readers.sheet import Figure

_ALLOWED = b"0123456789eE+-\n"
_EITHER_WAY = re.compile(rb"\n\+?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9])")
_LONG_EXPONENT = re.compile(rb"[eE][-+]?[0-9]{5}")


@dataclass(frozen=True, eq=False)
class Bare:
    """`values` are those under `mark`. `votes` counts the cells that fit no other mark."""

    values: np.ndarray
    mark: str | None
    votes: Counter[str]

    @classmethod
    def of(cls, cells: pd.Series, *, typed: bool) -> "Bare | None":
        """None for any other column, whose cells are then read one by one."""
        written = cells.tolist()
        text = "\n".join(["", *written, ""]).encode("ascii", errors="replace")
        marks = text.translate(None, _ALLOWED)
        mark = marks[:1].decode()
        if mark not in ".," or marks.strip(marks[:1]) or text.count(b"\n") != len(written) + 1 or b"\n-" in text:
            return None
        if (b"e" in text or b"E" in text) and _LONG_EXPONENT.search(text):
            return None
        if typed and any(it.sign if isinstance(it, Figure) else mark and mark in it for it in written):
            return None
        if mark == "," or b"\n\n" in text:
            written = [it.replace(",", ".") or "nan" for it in written]
        try:
            values = np.fromiter(map(float, written), float, len(written))
        except ValueError:
            return None
        if typed or not mark:  # a figure's point is a decimal point, whatever the text in other cells has
            return cls(values, None, Counter())
        return cls(values, mark, Counter({mark: len(marks) - len(_EITHER_WAY.findall(text))}))

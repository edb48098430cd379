"""Figures and names that stand out from their peers, as a slip of the finger would."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import PRICE
from supplymix.schemas.study import Study
from supplymix.schemas.text import counted, figure, listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table

FAR = 5
MOST_NAMED = 5
_LEGAL_FORMS = re.compile(
    r"\b(ltd|limited|inc|incorporated|llc|llp|plc|corp|corporation|co|company|gmbh|ag|kg|sa|sas|sarl|srl|spa|bv|nv|ab|"
    r"oy|pvt|pty|and|the)\b"
)


def warn_of_outliers(study: Study, offers: Table, findings: Findings) -> None:
    rows, items = offers.rows, pd.factorize(offers.rows["item"], sort=True)[0]
    if PRICE in rows:
        _warn(offers, items, PRICE, rows[PRICE], findings, is_price=True)
    for columns in dict.fromkeys(it.columns for it in study.criteria.values() if it.ratio or it.value):
        # A rate that was summed from deliveries is no slip, however bad.
        if set(columns) <= set(offers.raw.headers) - {PRICE}:
            values = rows[columns[0]] / (rows[columns[1]].replace(0, np.nan) if len(columns) > 1 else 1)
            _warn(offers, items, columns[0], values, findings, per=columns[1:])
    if pairs := sorted(set(_near_names(rows["supplier"].unique().tolist()))):
        both = listed((f"'{one}' and '{other}'" for one, other in pairs), MOST_NAMED)
        findings.warn(f"{offers.label}: {both} count as separate suppliers. If they are one, spell them alike.")


def _warn(
    offers: Table,
    items: np.ndarray,
    column: str,
    values: "pd.Series[float]",
    findings: Findings,
    *,
    is_price: bool = False,
    per: tuple[str, ...] = (),
) -> None:
    """Far is FAR times the median of the item's other offers. Beside prices, it must also be twice any of theirs.

    Rates compare across items, so one must be that far from the median of all too, which can stand in for peers.
    """
    rows = np.flatnonzero(values > 0)
    rows = rows[np.lexsort((values.to_numpy()[rows], items[rows]))]
    ordered, counts = values.to_numpy()[rows], np.bincount(items[rows])
    start, peers = (np.cumsum(counts) - counts)[items[rows]], counts[items[rows]] - 1
    rank = np.arange(len(rows)) - start

    def peer(nth: np.ndarray) -> np.ndarray:
        return np.asarray(ordered[np.clip(start + nth + (nth >= rank), 0, len(rows) - 1)])

    # Of two middle peers the nearer, so that one slip does not make the others look like slips too.
    usual = np.where(peers > 0, np.clip(ordered, peer((peers - 1) // 2), peer(peers // 2)), ordered)
    far = ordered >= FAR * usual
    if is_price:
        far = far | ((ordered * FAR <= usual) & (peers > 1))
    elif per and len(rows) > FAR:
        overall = np.median(ordered)
        far = (ordered >= FAR * overall) & ((peers == 0) | (far & (ordered >= 2 * peer(peers - 1))))
        usual = np.where(peers > 0, usual, overall)
    else:
        far &= (peers > 1) & (ordered >= 2 * peer(peers - 1))
    found = offers.rows[["supplier", "item"]].take(rows[far]).assign(value=ordered[far], usual=usual[far])
    found = found.assign(by=np.abs(np.log(ordered / usual))[far]).sort_values("by", ascending=False)
    for row, it in zip(found.index[:MOST_NAMED], found.to_dict("records"), strict=False):
        cell = offers.cell(row, column)
        place = f"{offers.label}, row {row}: " if cell else ""
        usual_figure = float(f"{it['usual']:.3g}")
        rate = f" of {offers.cell(row, per[0])} {per[0]} ({it['value']:.3g})" if per else ""
        findings.warn(
            f"{place}{column} {cell or figure(it['value'])}{rate} of '{it['supplier']}' for '{it['item']}' is far from "
            f"the {figure(usual_figure)} of its peers. Check it."
        )
    if len(found) > MOST_NAMED:
        findings.warn(f"{column} is far from its peers in {counted(len(found) - MOST_NAMED, 'more offer')}.")


def _near_names(names: list[str]) -> Iterator[tuple[str, str]]:
    """Names alike but for case, accents, punctuation, a legal form, or one letter in a long word."""
    first: dict[str, str] = {}
    for name in sorted(names):
        plain = "".join(it for it in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(it))
        words = re.findall(r"\w+", _LEGAL_FORMS.sub(" ", plain.replace(".", ""))) or [plain]
        forms = {"".join(words)}
        for n, word in enumerate(words):
            if 5 <= len(word) <= 30 and word.isalpha():
                # The first letter and the last stay: VendorA and VendorB are two.
                forms |= {
                    "".join([*words[:n], word[:k] + word[k + 1 :], *words[n + 1 :]]) for k in range(1, len(word) - 1)
                }
        if others := sorted({other for form in forms if (other := first.setdefault(form, name)) != name}):
            yield others[0], name

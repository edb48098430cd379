"""Keeps what the runs find in the deliveries, and which slips have had their event. No row is changed or deleted."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from supplymix.schemas.tables import typed
from supplymix.schemas.watch import ADHERENCE_LINES, SCORECARDS, Adherence, Scorecards, Slip, Watch
from supplymix.tasks import duck
from supplymix.tasks.store.access import next_number, open_store

_SLIP_FIGURES = [field.name for field in fields(Slip) if field.name != "number"]
# The fields of an Adherence that are columns of `adherence`.
_ADHERENCE_FIGURES = [field.name for field in fields(Adherence) if field.name != "lines"]
_SIGHTINGS = f"""
    SELECT {", ".join(_SLIP_FIGURES)}, slip AS number
    FROM slip_sightings JOIN watches USING (watch) JOIN versions USING (version)
"""


def save_watch(store: Path, study: str, version: int, watch: Watch) -> Watch:
    """Store what a run found, unless the study's last run found the same, and return it with its slips numbered."""
    cards, adherence = watch.scorecards, watch.adherence
    figures = {name: getattr(adherence, name) for name in _ADHERENCE_FIGURES} if adherence else {}
    cards_hash = _fingerprint(cards.period, cards.rows)
    with open_store(store, write=True) as connection:
        connection.begin()
        watch = replace(watch, slips=_numbered(connection, study, watch.slips))
        content_hash = _fingerprint(version, cards_hash, watch.slips, figures, adherence and adherence.lines)
        last = "SELECT content_hash FROM latest_watches JOIN watches USING (watch) WHERE study = ?"
        if duck.column(connection, last, study) == [content_hash]:
            return watch
        number = next_number(connection, "watches", "watch")
        same_cards = duck.value(connection, "SELECT min(watch) FROM watches WHERE scorecards_hash = ?", cards_hash)
        row = {"watch": number, "version": version, "watched": _now(), "content_hash": content_hash}
        row |= {"scorecards_hash": cards_hash, "scorecards_of": same_cards or number, "period_length": cards.period}
        duck.insert(connection, "watches", row)
        if not same_cards:
            _insert_rows(connection, "scorecards", number, cards.rows)
        if watch.slips:
            sightings = pd.DataFrame(map(asdict, watch.slips)).rename(columns={"number": "slip"})
            _insert_rows(connection, "slip_sightings", number, sightings.reset_index(names="ordinal"))
        if adherence:
            duck.insert(connection, "adherence", {"watch": number} | figures)
            _insert_rows(connection, "adherence_lines", number, adherence.lines)
        connection.commit()
    return replace(watch, is_new=True)


def _numbered(connection: duck.Connection, study: str, slips: tuple[Slip, ...]) -> tuple[Slip, ...]:
    """Give each new slip the next number, or the one that a run beside this has just given it."""
    stored = {replace(seen, number=None): seen.number for seen in _sightings(connection, study)}
    free, numbered = next_number(connection, "slip_sightings", "slip"), []
    for slip in slips:
        number = stored.get(replace(slip, number=None)) or slip.number or free
        free += number == free
        numbered.append(replace(slip, number=number))
    return tuple(numbered)


def _fingerprint(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            digest.update(pd.util.hash_pandas_object(part, index=False).to_numpy().tobytes())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()


def _insert_rows(connection: duck.Connection, table: str, watch: int, rows: pd.DataFrame) -> None:
    if len(rows):
        connection.register("incoming", rows)
        connection.execute(f"INSERT INTO {table} BY NAME SELECT ? AS watch, * FROM incoming", [watch])


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def read_watch(connection: duck.Connection, version: int) -> Watch | None:
    """Read what the last run of a version found, or return None if its deliveries were never watched."""
    if not (rows := duck.records(connection, "FROM watches WHERE version = ? ORDER BY watch DESC LIMIT 1", version)):
        return None
    number = rows[0]["watch"]
    query = "SELECT * REPLACE (period::VARCHAR AS period) FROM scorecards WHERE watch = ? ORDER BY supplier, period"
    cards = typed(connection.execute(query, [rows[0]["scorecards_of"]]).df(), SCORECARDS)
    slips = duck.records(connection, f"{_SIGHTINGS} WHERE watch = ? ORDER BY ordinal", number)
    adherence = None
    for figures in duck.records(connection, "SELECT * EXCLUDE watch FROM adherence WHERE watch = ?", number):
        lines = connection.execute("FROM adherence_lines WHERE watch = ? ORDER BY item, supplier", [number]).df()
        adherence = Adherence(**figures, lines=typed(lines, ADHERENCE_LINES))
    return Watch(Scorecards(rows[0]["period_length"], cards), tuple(Slip(**slip) for slip in slips), adherence)


def read_sightings(store: Path, study: str) -> list[Slip]:
    """Read each of a study's slips as each run saw it, the oldest first."""
    with open_store(store) as connection:
        return _sightings(connection, study)


def _sightings(connection: duck.Connection, study: str) -> list[Slip]:
    return [Slip(**row) for row in duck.records(connection, f"{_SIGHTINGS} WHERE study = ? ORDER BY watch", study)]


def read_approval(store: Path, study: str) -> tuple[int, date] | None:
    """Return the number of a study's approved version and the day of the approval, or None if it has none."""
    with open_store(store) as connection:
        rows = duck.records(connection, "FROM approved_versions WHERE study = ?", study)
    return (rows[0]["version"], rows[0]["approved_at"].date()) if rows else None


def emit_slips_once(store: Path, study: str, emit: Callable[[dict[str, Any]], bool]) -> None:
    """Hand `emit` each of a study's rows of `supplier_slips` that has had no event, and record those that it takes.

    The store is held meanwhile, so that two runs do not both emit one.
    """
    pending = "FROM supplier_slips WHERE study = ? AND emitted IS NULL ORDER BY slip"
    with open_store(store) as connection:
        if not duck.records(connection, pending, study):
            return
    with open_store(store, write=True) as connection:
        for slip in duck.records(connection, pending, study):
            if emit(slip):
                duck.insert(connection, "slip_events", {"slip": slip["slip"], "emitted": _now()})

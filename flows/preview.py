"""The stages that come before any solve, for `supplymix check`."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from supplymix.schemas.handoffs import Market, Preview
from supplymix.schemas.text import counted, quoted
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.snapshot import unread_columns
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.orderable import orderable
from supplymix.tasks.prepare.weights import compute_weights


def preview(source: Source) -> Preview:
    with TemporaryDirectory(prefix="supplymix-") as scratch:
        snapshot = ingest(source, Path(scratch))
        market, weights = derive_measures(snapshot), compute_weights(snapshot)
        unread = unread_columns(snapshot)
    _, warnings = orderable(snapshot.study, market)
    warnings = [*snapshot.warnings, *market.warnings, *warnings, *_single_sources(market)]
    return Preview(snapshot.study, market, weights, unread, snapshot.tally, tuple(warnings))


def _single_sources(market: Market) -> Iterator[str]:
    items = market.offers["item"]
    if len(alone := items[~items.duplicated(keep=False)]):
        yield f"Only one supplier offers {quoted(alone, 3)}: {counted(len(alone), 'item')} with a single source."

"""Notice the columns that hold sites, bundles or alternative bids, and decide whether the study goes by site."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from supplymix.schemas.headers import KeyKind
from supplymix.schemas.text import column_key, counted, is_total_label, quoted
from supplymix.tasks.ingest.parsing.labels import loose_label_form
from supplymix.tasks.ingest.scaffold import figures
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of, varying_groups
from supplymix.tasks.ingest.scaffold.names import item_candidates, supplier_candidates

SITE = "site"
_LABEL_SETTINGS: dict[KeyKind, str] = {"bundle": "bundles", "alternative": "alternatives"}


def key_columns(export: Export, kind: KeyKind) -> list[Column]:
    """Return the columns whose header says that they hold keys of this kind, the likeliest first."""
    ranks = {column: export.vocabulary.key_rank(column.header, kind) for column in export.columns}
    found = [(rank, column) for column, rank in ranks.items() if rank and column.distinct]
    return [
        column
        for _, column in sorted(found, key=lambda pair: pair[0])
        if column.title == " ".join(column.header.split())
        and not (column.holds_numbers and (column.has_fractions or (column.is_certain and column.role != "other")))
    ]


# Sites


def sites_of_study(demand: Export | None, offers: Export | None, deliveries: Export | None) -> list[str]:
    """Return the sites if the demand or the offers have an item on a row for each, and the other tables fit; else none.

    Deliveries alone never make a study go by site: their lines can as well be summed over the sites.
    """
    offered = offers and _splitting_site(offers, by_price=True)
    if demand:
        columns = [column for column in key_columns(demand, "site") if _is_filled(demand, column)]
        if offers and offered:
            return next((column.distinct for column in columns if matching_site(offers, column.distinct)), [])
        return site.distinct if (site := _splitting_site(demand, by_price=False)) in columns and site else []
    if not (offers and offered):
        return []
    if deliveries:
        delivered = matching_site(deliveries, offered.distinct)
        return offered.distinct if delivered and _is_filled(deliveries, delivered) else []
    # A site that only one supplier names may be where that supplier ships from.
    suppliers = supplier_candidates(offers)[:1]
    is_shared = not suppliers or varying_groups(suppliers[0], offered)[0]
    gives_demand = offers.numbers(*figures.QUANTITY_ROLES)
    return offered.distinct if is_shared and (not gives_demand or _is_filled(offers, offered)) else []


def _splitting_site(export: Export, *, by_price: bool) -> Column | None:
    """Return the column of sites that tells an item's rows apart or, `by_price`, an offer's rows whose terms differ."""
    if not (items := item_candidates(export)[:1]):
        return None
    names = [*supplier_candidates(export)[:1], *items] if by_price else items
    repeats = [rows for rows in groups_of(*names).values() if len(rows) > 1]

    def differs(column: Column) -> bool:
        return any(len({loose_label_form(column.cells[row]) for row in rows}) > 1 for rows in repeats)

    terms = [*figures.price_candidates(export), *export.numbers(*figures.QUANTITY_ROLES, "capacity", "freight")]
    if by_price and figures.price_candidates(export) and not any(map(differs, terms)):
        return None
    return next(filter(differs, key_columns(export, "site")), None)


def _is_filled(export: Export, site: Column) -> bool:
    """Tell whether the column is filled in every row that has an item and a quantity, and is no total."""
    quantities = export.numbers(*figures.QUANTITY_ROLES)[:1]
    counts = np.nan_to_num(quantities[0].numbers) != 0 if quantities else np.ones(export.size, dtype=bool)
    names = item_candidates(export)[:1] or [site]
    rows = zip(site.cells, names[0].cells, counts, strict=True)
    return not any(item and is_counted and not is_total_label(item) for cell, item, is_counted in rows if not cell)


def matching_site(export: Export, sites: Collection[str]) -> Column | None:
    """Return the column that has most of these sites. Under a header that we do not know, it may have nothing else."""
    known = set(map(loose_label_form, sites))

    def forms(column: Column) -> set[str]:
        return set(map(loose_label_form, column.distinct))

    unnamed = [column for column in export.columns if column.role in (None, "other") and not column.holds_numbers]
    unnamed = [column for column in unnamed if len(column.distinct) <= len(sites) and forms(column) <= known]
    columns = [*key_columns(export, "site"), *unnamed]
    best = max(columns, key=lambda column: len(forms(column) & known), default=None)
    return best if best and forms(best) & known else None


def draft_site(export: Export, sites: Collection[str], draft: TableDraft) -> Column | None:
    """Map the export's column of these sites and have the study go by site. Return the column, if there is one."""
    if not sites:
        return None
    if site := matching_site(export, sites):
        draft.map(SITE, site.title)
        draft.draft.add(Draft({"demand_by": [SITE]}))
    else:
        _ignore_site_namesake(export, draft)
    return site


def draft_site_of_deliveries(export: Export, sites: Collection[str], has_offers: bool, draft: TableDraft) -> None:
    """Map the deliveries' site in a study that goes by site, if every line has one and a table gives the offers.

    Without that table, it would keep each supplier to the sites that it has delivered to, which is the user's choice.
    """
    if has_offers and (site := matching_site(export, sites)) and _is_filled(export, site):
        draft_site(export, sites, draft)
    elif sites:
        _ignore_site_namesake(export, draft)


def _ignore_site_namesake(export: Export, draft: TableDraft) -> None:
    """Set aside a column called 'site' that is not to be read as the study's, since it would be read all the same."""
    if titles := [column.title for column in export.columns if column_key(column.header) == SITE]:
        draft.set(ignore=titles)


def with_item_at_site(export: Export, item: Column, site: Column | None) -> Export:
    """Return the export with each item named with its site, so that later steps see each row of demand as an item."""
    if not site:
        return export
    cells = zip(export.named(item.title).cells, export.named(site.title).cells, strict=True)
    named = [f"{name} ({place})" if name and place else name for name, place in cells]
    return export.with_column(replace(export.named(item.title), cells=named))


def account_for_sites(export: Export, drafted: Draft, tables: Collection[str], is_by_site: bool) -> Draft:
    """Return a remark on the export's sites: that they are read, or else which line of study.yaml would read them.

    `drafted` is the export's draft, and `tables` are the study's other tables.
    """
    settings = drafted.likeliest().settings.get("tables", {})
    read = [table["columns"][SITE] for table in settings.values() if SITE in table.get("columns", {})]
    if read:
        return Draft(remarks=[f"In {export.label}, {read[0]} names the site, and each site is awarded by itself."])
    taken = {title for table in settings.values() for title in table.get("columns", {}).values()}
    columns = [column for column in key_columns(export, "site") if column.title not in taken]
    if not (site := next((column for column in columns if len(groups_of(column)) > 1), None)):
        return Draft()
    count = counted(len(groups_of(site)), "site")
    seen = f"{export.label} has {count} in {site.title} ({quoted(site.distinct, 3)}). That column is not read"
    if is_by_site:
        table = next(iter(settings), "offers")
        line = f"'{SITE}: {site.title}' under tables.{table}.columns"
        unignore = ", and take it out of ignore" if column_key(site.header) == SITE else ""
        return Draft(remarks=[f"{seen}, so each supplier serves any site. To read it, write {line}{unignore}."])
    line = f"demand_by: [{column_key(site.title)}]"
    others = " The demand must then have that column too." if "demand" in tables else ""
    remark = (
        f"{seen}, so an item is awarded for all of them together. To award each site by itself, add "
        f"the line '{line}' to study.yaml.{others}"
    )
    return Draft(remarks=[remark], switches=[line])


# Bundles and alternative bids


def _labels(export: Export) -> dict[str, Column]:
    """Return the export's likeliest columns of bundles and of alternative bids, by their settings."""
    return {setting: found[0] for kind, setting in _LABEL_SETTINGS.items() if (found := key_columns(export, kind))}


def label_options(export: Export, keys: list[Column]) -> Iterator[Option]:
    """Yield the answers by which rows that agree in `keys` are a supplier's different bids, if a column says so."""
    labels = {
        setting: replace(column, cells=[cell or "-" for cell in column.cells])
        for setting, column in _labels(export).items()
    }
    meanings = {
        "bundles": "rows with the same {} are a bundle, which wins whole or not at all",
        "alternatives": "{} tells alternative bids apart, of which any may win",
    }
    rows = sum(map(len, groups_of(*keys).values()))
    choices = [[setting] for setting in labels] + [list(labels)] * (len(labels) > 1)
    for settings in [names for names in choices if len(groups_of(*keys, *map(labels.__getitem__, names))) == rows]:
        means = ", and ".join(meanings[setting].format(labels[setting].title) for setting in settings)
        adds = Draft({setting: column_key(labels[setting].title) for setting in settings})
        yield Option(f"They are different bids: {means}.", adds)


def account_for_bundles(export: Export, supplier: Column, item: Column, draft: TableDraft) -> None:
    """Say if a column seems to tie some supplier's offers for several items together, and which line would heed it."""
    bundle = _labels(export).get("bundles")
    answers = [option.adds.settings for question in draft.draft.questions for option in question.options]
    if bundle and varying_groups(item, supplier, bundle)[0] and not any("bundles" in answer for answer in answers):
        line = f"bundles: {column_key(bundle.title)}"
        remark = (
            f"{bundle.title} of {export.label} is not read, so each row can win by itself. If a supplier's rows with "
            f"one {bundle.title} win together or not at all, add the line '{line}' to study.yaml."
        )
        draft.draft.add(Draft(remarks=[remark], switches=[line]))

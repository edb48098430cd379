"""Name the keys of deliveries that are summed by site, and find the lines that make each offer's record.

A site stands here for any column of `demand_by`. The history's own tables call those that the deliveries have `site_0`,
`site_1` and so on, since a study's name for one, such as `period`, may be that of another of their columns.
"""

from collections.abc import Sequence

import pandas as pd

from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns, site_keys
from supplymix.schemas.rows import is_among
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.lines import with_keys
from supplymix.tasks.ingest.vocabulary import Vocabulary, words_of


def history_keys(rows: pd.DataFrame, keys: KeyColumns, sites: Sequence[str]) -> pd.DataFrame:
    """Return the keys of a study's offers or order lines under the history's names, with "" for an empty cell.

    The further keys that the deliveries do not have, such as a bundle's name, are `label_0` and so on.
    """
    labels = [column for column in keys.extra if column not in sites]
    names = [*site_keys(sites).offer, *(f"label_{number}" for number in range(len(labels)))]
    return with_keys(rows, keys)[[*BASE_KEYS.offer, *sites, *labels]].set_axis(names, axis="columns")


def with_study_names(rows: pd.DataFrame, sites: Sequence[str]) -> pd.DataFrame:
    """Return one of the history's tables with the study's names for its sites."""
    return rows.rename(columns=dict(zip(site_keys(sites).demand_by, sites, strict=True)))


def periods_among(sites: Sequence[str]) -> list[str]:
    """Return the history's names of the sites that are no places, by a word in their names such as 'quarter'."""
    vocabulary, names = Vocabulary(()) if sites else None, zip(site_keys(sites).demand_by, sites, strict=True)
    return [
        key for key, name in names if vocabulary and any(vocabulary.key_rank(word, "period") for word in words_of(name))
    ]


def item_at_place_sql(sites: Sequence[str]) -> str:
    """Return SQL for an item with the place that it went to, as 'Disc at Leeds': what one price can be asked for.

    A period is no part of it, since the prices of one are to be compared with those of the next.
    """
    places = [site for site in site_keys(sites).demand_by if site not in periods_among(sites)]
    return f"{ITEM} || ' at ' || concat_ws(', ', {', '.join(places)})" if places else ITEM


def comparable_sites(sites: Sequence[str], planned: pd.DataFrame, delivered: pd.DataFrame) -> list[str]:
    """Return those of the deliveries' sites by which they can be set against a plan, under the history's names.

    The plan must have the column, and for a period every value: a plan for last year's quarters holds for this year's
    only as a whole.
    """
    return [
        site
        for site in site_keys(sites).demand_by
        if site in planned
        and (
            site not in periods_among(sites)
            or set(map(folded, delivered[site].unique())) <= set(map(folded, planned[site].unique()))
        )
    ]


def plan_keys(lines: pd.DataFrame, keys: KeyColumns, sites: Sequence[str]) -> pd.DataFrame:
    """Return the supplier and item of a plan's lines, and those of the sites that it has, under the history's names."""
    names = {name: site for site, name in zip(site_keys(sites).demand_by, sites, strict=True) if name in keys.demand_by}
    return lines[[*BASE_KEYS.offer, *names]].rename(columns=names)


def describe_rows(rows: pd.DataFrame) -> "pd.Series[str]":
    """Return the row of demand that each row of one of the history's tables is for, such as 'Disc at Leeds'."""
    sites = rows.filter(regex=r"^site_\d+$")
    if sites.empty:
        return rows[ITEM]
    places = [", ".join(filter(None, cells)) for cells in sites.itertuples(index=False)]
    return rows[ITEM] + pd.Series([place and f" at {place}" for place in places], rows.index, "str")


def describe_records(rows: pd.DataFrame) -> list[str]:
    """Return each different record in one of the history's tables as messages name it: 'Aspen for Disc at Leeds'."""
    return list(dict.fromkeys(rows[SUPPLIER] + " for " + describe_rows(rows)))


def find_records(by_site: pd.DataFrame, offers: pd.DataFrame, keys: KeyColumns) -> pd.DataFrame:
    """Return each key of `by_site`, with its index, once for each record that its lines are part of.

    The record's own cells are in `record_site_0` and so on. An offer's record is the lines that agree with it in the
    cells that it fills. Lines that match no offer make records of their own, which still show how prices have moved.
    """
    sites, delivered = list(keys.demand_by), by_site[keys.offer]
    offers = offers[keys.offer].drop_duplicates()
    is_filled = offers[sites] != ""

    def as_record(rows: pd.DataFrame, filled: Sequence[str]) -> pd.DataFrame:
        return rows.assign(**{f"record_{site}": rows[site] if site in filled else "" for site in sites})

    parts = []
    for pattern in is_filled.drop_duplicates().to_numpy():
        filled = is_filled.columns[pattern].tolist()
        alike = offers[(is_filled == pattern).all(axis="columns")]
        stated = [*BASE_KEYS.offer, *filled]
        is_match = is_among(delivered[stated], alike[stated])
        parts.append(as_record(delivered[is_match], filled))
    unmatched = delivered.drop(index=pd.concat([delivered[:0], *parts]).index)
    return pd.concat([*parts, as_record(unmatched, is_filled.columns[is_filled.any()].tolist())])


def record_key_sql(keys: KeyColumns, table: str) -> str:
    """Return SQL for the cells of a record's sites, under their usual names, from the table of `find_records`."""
    return ", ".join(f"{table}.record_{site} AS {site}" for site in keys.demand_by)


def spelt_keys_sql(lines: str, keys: KeyColumns, by_record: bool) -> tuple[dict[str, str], str]:
    """Return SQL for each key of a table of lines in its one spelling, and the joins that those need.

    `by_record`, the sites are those of the records, which must be in the table `records`.
    """
    names = {key: f"{key}_spellings.name" for key in keys.offer}
    joins = [f"JOIN {key}_spellings ON {key}_spellings.written = {lines}.{key}" for key in keys.offer]
    if by_record:
        joins.append(f"JOIN records ON {' AND '.join(f'records.{key} = {name}' for key, name in names.items())}")
        names |= {site: f"records.record_{site}" for site in keys.demand_by}
    return names, " ".join(joins)

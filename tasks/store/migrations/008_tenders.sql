-- The key columns that a study has beside the supplier and the item. Both are empty in versions from before this format.
ALTER TABLE versions ADD COLUMN demand_by VARCHAR[];
ALTER TABLE versions ADD COLUMN labels VARCHAR[];
ALTER TABLE versions ADD COLUMN surplus_would_save DOUBLE;

-- A row's cells in those columns, as in {"site": "Leeds", "bid": null}. It is empty in a study that has none.
ALTER TABLE allocation ADD COLUMN keys JSON;
ALTER TABLE current_allocation ADD COLUMN keys JSON;
ALTER TABLE cheapest_allocation ADD COLUMN keys JSON;
ALTER TABLE payoff_plans ADD COLUMN keys JSON;
ALTER TABLE overbought ADD COLUMN keys JSON;
ALTER TABLE close_calls ADD COLUMN keys JSON;
ALTER TABLE idle_awards ADD COLUMN keys JSON;

-- These are empty unless the study has `surplus`.
ALTER TABLE allocation ADD COLUMN surplus DOUBLE;
ALTER TABLE current_allocation ADD COLUMN surplus DOUBLE;
ALTER TABLE cheapest_allocation ADD COLUMN surplus DOUBLE;
ALTER TABLE payoff_plans ADD COLUMN surplus DOUBLE;
ALTER TABLE overbought ADD COLUMN reason VARCHAR;

-- The measures of a study with further keys. Those of any other stay in `measures`, which is by far the largest table.
CREATE TABLE line_measures (
    version INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    keys JSON NOT NULL,
    criterion VARCHAR NOT NULL,
    measure DOUBLE NOT NULL
);

CREATE TABLE uncovered (
    version INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    item VARCHAR NOT NULL,
    keys JSON,
    demand DOUBLE NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE bundles (
    version INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    bundle VARCHAR NOT NULL,
    lines DOUBLE NOT NULL,
    spend DOUBLE,
    singly DOUBLE,
    own_singly DOUBLE,
    saving DOUBLE
);

CREATE TABLE discounts (
    version INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    supplier VARCHAR NOT NULL,
    basis VARCHAR NOT NULL,
    volume DOUBLE,
    tier DOUBLE,
    rate DOUBLE NOT NULL,
    saving DOUBLE,
    next_tier DOUBLE,
    next_rate DOUBLE,
    to_next_tier DOUBLE
);

CREATE TABLE charges (
    version INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    "group" VARCHAR,
    amount DOUBLE,
    paid DOUBLE,
    goods DOUBLE,
    waived_from DOUBLE
);

-- The released views keep one row for each supplier and item, so they sum over the further keys.
CREATE VIEW allocation_by_item AS
SELECT version, supplier, item, sum(quantity) AS quantity,
    CASE WHEN count(spend) = count(*) THEN sum(spend) END AS spend
FROM allocation
GROUP BY version, supplier, item;

CREATE VIEW measures_by_item AS
SELECT version, supplier, item, criterion, measure FROM measures
UNION ALL
SELECT version, supplier, item, criterion, avg(measure) FROM line_measures GROUP BY version, supplier, item, criterion;

CREATE OR REPLACE VIEW latest_plan AS
SELECT study, version, created, supplier, item, quantity, allocation_by_item.spend, currency
FROM versions JOIN allocation_by_item USING (version)
WHERE version IN (SELECT max(version) FROM versions GROUP BY study)
ORDER BY version, item, supplier;

CREATE OR REPLACE VIEW approved_plan AS
SELECT versions.study, version, approved_by, approved_at, supplier, item, quantity, allocation_by_item.spend, currency
FROM approved_versions JOIN versions USING (version) JOIN allocation_by_item USING (version)
ORDER BY version, item, supplier;

CREATE OR REPLACE VIEW supplier_awards AS
SELECT study, version, created, supplier, item,
    coalesce(quantity, 0) AS quantity,
    CASE WHEN quantity IS NULL THEN 0 ELSE allocation_by_item.spend END AS spend,
    coalesce(quantity / sum(quantity) OVER (PARTITION BY version, item), 0) AS share,
    currency
FROM (SELECT version, supplier, item FROM measures UNION SELECT version, supplier, item FROM line_measures) AS offers
JOIN versions USING (version)
LEFT JOIN allocation_by_item USING (version, supplier, item);

CREATE OR REPLACE VIEW supplier_measures AS
SELECT study, version, created, supplier, item, criterion, measure
FROM measures_by_item JOIN versions USING (version);

-- The views of every version's order lines and terms. `is_latest` and `is_approved` pick one version of each study.
CREATE VIEW version_states AS
SELECT study, version, created, version = max(version) OVER (PARTITION BY study) AS is_latest,
    version IN (SELECT version FROM approved_versions) AS is_approved, currency
FROM versions;

CREATE VIEW order_lines AS
SELECT study, version, created, is_latest, is_approved, supplier, item, keys, quantity, surplus, spend, currency
FROM version_states JOIN allocation USING (version);

CREATE VIEW uncovered_demand AS
SELECT study, version, created, is_latest, is_approved, item, keys, demand, quantity
FROM version_states JOIN uncovered USING (version);

CREATE VIEW overbought_demand AS
SELECT study, version, created, is_latest, is_approved, item, keys, demand, quantity, reason
FROM version_states JOIN overbought USING (version);

CREATE VIEW award_bundles AS
SELECT study, version, created, is_latest, is_approved, supplier, bundle, lines, spend, singly, own_singly, saving,
    currency
FROM version_states JOIN bundles USING (version);

CREATE VIEW award_discounts AS
SELECT study, version, created, is_latest, is_approved, name, supplier, basis, volume, tier, rate, saving, next_tier,
    next_rate, to_next_tier, currency
FROM version_states JOIN discounts USING (version);

CREATE VIEW award_charges AS
SELECT study, version, created, is_latest, is_approved, name, "group", amount, paid, goods, waived_from, currency
FROM version_states JOIN charges USING (version);

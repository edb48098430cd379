CREATE TABLE runs (
    run INTEGER PRIMARY KEY,
    version INTEGER NOT NULL,
    finished TIMESTAMP NOT NULL, -- UTC
    reused BOOLEAN NOT NULL,
    source VARCHAR NOT NULL,
    flow_run_id VARCHAR
);
INSERT INTO runs SELECT version, version, created, false, source, flow_run_id FROM versions;

CREATE TABLE approvals (
    approval INTEGER PRIMARY KEY,
    version INTEGER NOT NULL,
    approved_by VARCHAR NOT NULL,
    approved_at TIMESTAMP NOT NULL, -- UTC
    note VARCHAR
);

CREATE VIEW approved_versions AS
SELECT study, version, approved_by, approved_at, note
FROM approvals JOIN versions USING (version)
QUALIFY approval = max(approval) OVER (PARTITION BY study);

CREATE VIEW latest_plan AS
SELECT study, version, created, supplier, item, quantity, allocation.spend, currency
FROM versions JOIN allocation USING (version)
WHERE version IN (SELECT max(version) FROM versions GROUP BY study);

CREATE VIEW approved_plan AS
SELECT versions.study, version, approved_by, approved_at, supplier, item, quantity, allocation.spend, currency
FROM approved_versions JOIN versions USING (version) JOIN allocation USING (version);

-- An offer that won nothing is a row with quantity 0, so that a chart over time falls to 0 and has no gap.
CREATE VIEW supplier_awards AS
SELECT study, version, created, supplier, item,
    coalesce(quantity, 0) AS quantity,
    CASE WHEN quantity IS NULL THEN 0 ELSE allocation.spend END AS spend,
    coalesce(quantity / sum(quantity) OVER (PARTITION BY version, item), 0) AS share,
    currency
FROM (SELECT DISTINCT version, supplier, item FROM measures) AS offers
JOIN versions USING (version)
LEFT JOIN allocation USING (version, supplier, item);

CREATE VIEW supplier_measures AS
SELECT study, version, created, supplier, item, criterion, measure
FROM measures JOIN versions USING (version);

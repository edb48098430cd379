-- How far the deliveries bear out each award. A version from before this format has no rows here.
CREATE TABLE evidence (
    version INTEGER PRIMARY KEY,
    prices VARCHAR,
    saving_low DOUBLE,
    saving_high DOUBLE,
    like_for_like_saving DOUBLE
);

CREATE TABLE close_calls (
    version INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    runner_up VARCHAR NOT NULL,
    spend DOUBLE
);

CREATE TABLE idle_awards (
    version INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    last_delivery VARCHAR, -- as YYYY-MM-DD
    last_delivery_of_any_item VARCHAR,
    spend DOUBLE
);

-- What a run found in the deliveries. A run that finds the same as its study's last adds no row, and a watch whose
-- scorecards an earlier one has names that one in `scorecards_of`.
CREATE TABLE watches (
    watch INTEGER PRIMARY KEY,
    version INTEGER NOT NULL,
    watched TIMESTAMP NOT NULL, -- UTC
    content_hash VARCHAR NOT NULL,
    scorecards_hash VARCHAR NOT NULL,
    scorecards_of INTEGER NOT NULL,
    period_length VARCHAR NOT NULL
);

CREATE TABLE scorecards (
    watch INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    period DATE NOT NULL,
    deliveries BIGINT NOT NULL,
    quantity DOUBLE NOT NULL,
    spend DOUBLE,
    late_share DOUBLE,
    late_unit_share DOUBLE,
    reject_share DOUBLE,
    price_index DOUBLE
);

-- A slip has a row for each watch that saw it.
CREATE TABLE slip_sightings (
    watch INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    slip INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    measure VARCHAR NOT NULL,
    before DOUBLE NOT NULL,
    after DOUBLE NOT NULL,
    deliveries BIGINT NOT NULL,
    earlier_deliveries BIGINT NOT NULL,
    since DATE NOT NULL,
    until DATE NOT NULL,
    summary VARCHAR NOT NULL
);

CREATE TABLE slip_events (
    slip INTEGER PRIMARY KEY,
    emitted TIMESTAMP NOT NULL -- UTC
);

CREATE TABLE adherence (
    watch INTEGER PRIMARY KEY,
    approved_version INTEGER NOT NULL,
    since DATE NOT NULL,
    deliveries BIGINT NOT NULL,
    followed DOUBLE,
    extra_cost DOUBLE,
    prices VARCHAR,
    summary VARCHAR NOT NULL,
    notes VARCHAR[] NOT NULL
);

CREATE TABLE adherence_lines (
    watch INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    deliveries BIGINT NOT NULL,
    quantity DOUBLE NOT NULL,
    share DOUBLE NOT NULL,
    approved_share DOUBLE,
    unit_cost DOUBLE,
    extra_cost DOUBLE,
    price_basis VARCHAR
);

CREATE VIEW latest_watches AS
SELECT study, version, watch, watched, scorecards_of, period_length, currency
FROM watches JOIN versions USING (version)
QUALIFY watch = max(watch) OVER (PARTITION BY study);

CREATE VIEW supplier_scorecards AS
SELECT study, version, supplier, period, period_length, deliveries, quantity, spend, late_share, late_unit_share,
    reject_share, price_index, currency
FROM latest_watches JOIN scorecards ON scorecards.watch = scorecards_of;

CREATE VIEW supplier_slips AS
SELECT study, version, slip, watched AS found, supplier, measure, before, after, deliveries, earlier_deliveries, since,
    until, summary, bool_or(watch IN (SELECT watch FROM latest_watches)) OVER (PARTITION BY slip) AS is_current, emitted
FROM slip_sightings JOIN watches USING (watch) JOIN versions USING (version) LEFT JOIN slip_events USING (slip)
QUALIFY watch = min(watch) OVER (PARTITION BY slip);

CREATE VIEW award_adherence AS
SELECT study, approved_version, since, supplier, item, adherence_lines.deliveries, quantity, share, approved_share,
    unit_cost, price_basis, adherence_lines.extra_cost, currency
FROM latest_watches JOIN adherence USING (watch) JOIN adherence_lines USING (watch);

-- docs/store.md describes these tables. A released migration is never edited: add the next one.

CREATE TABLE supplymix_format (format INTEGER NOT NULL);
INSERT INTO supplymix_format VALUES (0);

CREATE TABLE versions (
    version INTEGER PRIMARY KEY,
    study VARCHAR NOT NULL,
    created TIMESTAMP NOT NULL, -- UTC
    currency VARCHAR,
    method VARCHAR NOT NULL,
    quantities VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    gap DOUBLE NOT NULL,
    score DOUBLE NOT NULL,
    spend DOUBLE,
    score_without_aspirations DOUBLE,
    spend_without_aspirations DOUBLE,
    warnings VARCHAR[] NOT NULL,
    source VARCHAR NOT NULL,
    settings JSON NOT NULL,
    content_hash VARCHAR NOT NULL,
    package_version VARCHAR NOT NULL,
    solver_version VARCHAR NOT NULL,
    flow_run_id VARCHAR
);

CREATE TABLE input_tables (
    version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    file VARCHAR NOT NULL,
    columns JSON NOT NULL -- each column's name and SQL type
);

CREATE TABLE input_rows (
    version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    record JSON NOT NULL
);

CREATE TABLE measures (
    version INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    criterion VARCHAR NOT NULL,
    measure DOUBLE NOT NULL
);

CREATE TABLE weights (
    version INTEGER NOT NULL,
    criterion VARCHAR NOT NULL,
    p DOUBLE, q DOUBLE, r DOUBLE, s DOUBLE,
    cut_p DOUBLE, cut_q DOUBLE, cut_r DOUBLE, cut_s DOUBLE,
    crisp DOUBLE NOT NULL,
    weight DOUBLE NOT NULL
);

CREATE TABLE payoff_plans (
    version INTEGER NOT NULL,
    best_for VARCHAR NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE payoff (
    version INTEGER NOT NULL,
    criterion VARCHAR NOT NULL,
    best_for VARCHAR NOT NULL,
    value DOUBLE NOT NULL
);

CREATE TABLE criteria (
    version INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    label VARCHAR,
    "group" VARCHAR,
    goal VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    weight DOUBLE NOT NULL,
    value DOUBLE NOT NULL,
    average DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    satisfaction DOUBLE,
    linear_satisfaction DOUBLE,
    aspiration DOUBLE,
    shortfall DOUBLE,
    aspiration_binds BOOLEAN NOT NULL,
    min_satisfaction DOUBLE NOT NULL,
    floor_binds BOOLEAN NOT NULL
);

CREATE TABLE allocation (
    version INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    spend DOUBLE
);

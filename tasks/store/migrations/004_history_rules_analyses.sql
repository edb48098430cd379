-- The first of a version's warnings speak of the files as they were then, and a run that reuses it has its own.
ALTER TABLE versions ADD COLUMN input_warnings INTEGER;

CREATE TABLE current_split (
    version INTEGER PRIMARY KEY,
    items INTEGER NOT NULL,
    score DOUBLE NOT NULL,
    spend DOUBLE,
    paid DOUBLE
);

CREATE TABLE current_criteria (
    version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    average DOUBLE,
    satisfaction DOUBLE
);

CREATE TABLE current_allocation (
    version INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    spend DOUBLE
);

-- Whether the clock ended an integer search or an LP, so that solving again need not give the same plan.
ALTER TABLE versions ADD COLUMN timed_out BOOLEAN DEFAULT false;
ALTER TABLE versions ADD COLUMN bounds_gap DOUBLE DEFAULT 0;

CREATE TABLE rules (
    version INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    "limit" VARCHAR NOT NULL,
    min DOUBLE,
    max DOUBLE,
    soft BOOLEAN NOT NULL,
    value DOUBLE,
    binds BOOLEAN NOT NULL,
    bent BOOLEAN NOT NULL,
    spend_without DOUBLE,
    score_without DOUBLE
);

CREATE TABLE rule_groups (
    version INTEGER NOT NULL,
    ordinal INTEGER NOT NULL,
    rule VARCHAR NOT NULL,
    "group" VARCHAR,
    "end" VARCHAR NOT NULL,
    bound DOUBLE NOT NULL,
    value DOUBLE NOT NULL,
    bent BOOLEAN NOT NULL
);

CREATE TABLE overbought (
    version INTEGER NOT NULL,
    item VARCHAR NOT NULL,
    demand DOUBLE NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE analyses (
    analysis INTEGER PRIMARY KEY,
    version INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    created TIMESTAMP NOT NULL, -- UTC
    document JSON NOT NULL
);

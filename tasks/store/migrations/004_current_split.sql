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

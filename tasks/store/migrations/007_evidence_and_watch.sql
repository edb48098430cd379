-- How far the deliveries bear out a version's saving. A version from before this format has none.
CREATE TABLE saving_ranges (
    version INTEGER PRIMARY KEY,
    low DOUBLE NOT NULL,
    high DOUBLE NOT NULL
);

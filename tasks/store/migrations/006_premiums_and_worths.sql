-- Under total-value nothing is graded, so there is no score.
ALTER TABLE versions ALTER COLUMN score DROP NOT NULL;
ALTER TABLE current_split ALTER COLUMN score DROP NOT NULL;

ALTER TABLE criteria ADD COLUMN worth DOUBLE;
ALTER TABLE criteria ADD COLUMN unit VARCHAR;
ALTER TABLE rules ADD COLUMN total_value_without DOUBLE;

-- The cheapest valid plan beside each award. A version from before this format has none.
CREATE TABLE cheapest (
    version INTEGER PRIMARY KEY,
    spend DOUBLE NOT NULL,
    premium DOUBLE,
    status VARCHAR NOT NULL,
    best_possible DOUBLE NOT NULL
);

CREATE TABLE cheapest_criteria (
    version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    value DOUBLE NOT NULL
);

CREATE TABLE cheapest_allocation (
    version INTEGER NOT NULL,
    supplier VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    spend DOUBLE
);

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

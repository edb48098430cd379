ALTER TABLE versions ADD COLUMN objective DOUBLE;
ALTER TABLE versions ADD COLUMN bound DOUBLE;
ALTER TABLE versions ADD COLUMN nodes BIGINT; -- of the exact search, so that one cut short by the clock still replays

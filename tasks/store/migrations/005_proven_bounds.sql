-- Both are empty in versions from before this format, whose searches kept no bound.
ALTER TABLE versions ADD COLUMN relative_gap DOUBLE;
ALTER TABLE criteria ADD COLUMN best_possible DOUBLE;

-- An order line's unit price as its supplier quotes it. Both are empty unless the study has exchange rates.
ALTER TABLE allocation ADD COLUMN supplier_currency VARCHAR;
ALTER TABLE allocation ADD COLUMN supplier_price DOUBLE;

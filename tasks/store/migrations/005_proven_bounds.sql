-- Both are empty in versions from before this format, whose searches kept no bound.
ALTER TABLE versions ADD COLUMN relative_gap DOUBLE;
ALTER TABLE criteria ADD COLUMN best_possible DOUBLE;

"""Read a study from files or data frames, check it, and freeze it as a snapshot in DuckDB.

`stage.ingest` is the way in. It finds the inputs (`locate`), validates the settings (`settings`), reads each table
as text (`readers`), makes it tidy (`layout`) and types it (`parsing`), sums any deliveries (`history`), checks the
whole (`checks`) and writes the result (`snapshot`). Faults are collected along the way (`findings`), so that one run
reports them all.
"""

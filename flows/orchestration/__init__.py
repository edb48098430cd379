"""Everything that imports Prefect: flows, tasks, artifacts, the server and the schedule."""

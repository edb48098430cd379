"""The stages, as plain functions. Only the modules named `prefect_*` import Prefect."""

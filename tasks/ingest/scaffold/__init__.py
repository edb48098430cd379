"""The files that `supplymix init` writes."""

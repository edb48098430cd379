"""The `supplymix` command."""

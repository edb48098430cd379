"""The store's format: the numbered SQL files beside this one, applied in order."""

from importlib.resources import files

from supplymix.tasks import duck

_STEPS = sorted((file for file in files(__name__).iterdir() if file.name.endswith(".sql")), key=lambda file: file.name)
FORMAT = len(_STEPS)


def migrate(connection: duck.Connection, found: int) -> None:
    """Bring the current database from format `found` (0 if new) to ours, wholly or not at all."""
    connection.begin()
    for step in _STEPS[found:]:
        connection.execute(step.read_text(encoding="utf-8"))
    connection.execute("UPDATE supplymix_format SET format = ?", [FORMAT])
    connection.commit()

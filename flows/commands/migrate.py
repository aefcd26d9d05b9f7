"""The command `migrate`."""

from pathlib import Path

from flows.commands.common import open_store
from flows.terminal import report
from storage.errors import Refusal


def migrate_store(config: Path, location: str | None) -> None:
    """Brings the store at `location`, or else the project's, to the current format.

    Raises:
        Refusal: If there is no store there, or it cannot be written.
    """
    store = open_store(config, location)
    if (before := store.format) is None:
        raise Refusal(f"there is no store at {store.location}. Point --store at one.")
    if store.needs_migration:
        store.make_writable()
        report(f"{store.location} was migrated from format {before} to format {store.format}.")
    else:
        report(f"{store.location} already has format {before}.")

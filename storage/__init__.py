"""Everything read or written: the project file and users' tables in, the Parquet store out."""

from typing import TYPE_CHECKING, Any

from riskengine.shared_names import import_own, search_path

if TYPE_CHECKING:
    from storage.store.frames import read_table

__all__ = ["read_table"]
__path__ = search_path(__name__)


def __getattr__(name: str) -> Any:
    """Loads `read_table` on first use, so that the command line starts without DuckDB."""
    if name != "read_table":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = import_own("storage.store.frames").read_table
    return globals()[name]

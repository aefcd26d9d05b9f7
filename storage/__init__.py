"""Everything read or written: the project file and users' tables in, the Parquet store out."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from storage.store.frames import read_table

__all__ = ["read_table"]


def __getattr__(name: str) -> Any:
    """On first use, so that the command line starts without DuckDB."""
    if name != "read_table":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from storage.store.frames import read_table

    return read_table

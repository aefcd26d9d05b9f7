"""The sizes past which a file is refused at once, because it is surely the wrong file."""

from pathlib import Path

from storage.errors import Refusal

MAX_BYTES = 2**30
MAX_ROWS = 10_000_000
MAX_CELLS = 200_000_000


def require_within(name: str, size: int, limit: int, what: str) -> None:
    """Raise `Refusal` if the file called `name` has a `size` above `limit`. `what` names the unit, such as "rows"."""
    if size > limit:
        raise Refusal(
            f"{name} has {size:,} {what}, and the limit is {limit:,}. Split it, and list the parts with a glob."
        )


def read_bytes(file: Path, name: str) -> bytes:
    """Return a file's bytes.

    Raises:
        Refusal: The file, which is called `name`, is unreadable, is above `MAX_BYTES`, or changes while it is read.
    """
    try:
        before = file.stat()
        require_within(name, before.st_size, MAX_BYTES, "bytes")
        data = file.read_bytes()
        after = file.stat()
    except OSError as error:
        raise Refusal(f"{name} cannot be read: {error.strerror}. Check its path and permissions.") from None
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns) or len(data) != after.st_size:
        raise Refusal(f"{name} changed while it was being read. Wait until it is written, and run again.")
    return data

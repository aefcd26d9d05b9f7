"""The record that vouches for one date's files."""

import hashlib
from typing import Literal

from pydantic import AwareDatetime, BaseModel


class FileRecord(BaseModel):
    """A file's size in bytes, and the checksum of its content."""

    size: int
    sha256: str

    @classmethod
    def of(cls, data: bytes) -> "FileRecord":
        """The record of a file with this content."""
        return cls(size=len(data), sha256=hashlib.sha256(data).hexdigest())


class Manifest(BaseModel):
    """What a date's files hold.

    Attributes:
        state: While it is "committing", the files may be a mix of two runs.
        fingerprint: One digest of the `dependencies`.
        dependencies: The inputs, settings and results versions behind the date. A date of format 1 has none.
        errors, warnings: The numbers of its problems.
        files: The record of each table's file.
        migrating: Records of files that a migration is about to put in place of some of those, with the same rows.
        obsolete: Tables that an earlier run of the date wrote, and that an unfinished commit has yet to remove.
        stored_at: When it was committed. Format 1 does not say.
        reason, changes: If it replaced an earlier version of the date: why, and what that changed, in words.
    """

    state: Literal["committing", "committed"] = "committing"
    run_id: str = ""
    fingerprint: str = ""
    dependencies: dict[str, str] | None = None
    errors: int = 0
    warnings: int = 0
    files: dict[str, FileRecord] = {}
    migrating: dict[str, FileRecord] = {}
    obsolete: list[str] = []
    stored_at: AwareDatetime | None = None
    reason: str = ""
    changes: str = ""

    def records(self, table: str) -> list[FileRecord]:
        """The records that a table's file may match."""
        return [records[table] for records in (self.files, self.migrating) if table in records]

"""A store in an S3 bucket. Credentials and the endpoint come from the usual AWS variables and files."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from storage.errors import Refusal

LEASE_SECONDS = 30.0  # a lock that is not renewed for this long belongs to a dead run


class BucketFiles:
    """The `Files` of a store at `s3://bucket/prefix`.

    Raises:
        Refusal: The `s3` extra is not installed, the address holds credentials, or the bucket cannot be listed.
    """

    def __init__(self, location: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise Refusal("a store on S3 needs an extra. Run: pip install 'riskengine[s3]'") from None
        self.root = location.removeprefix("s3://").rstrip("/")
        if "@" in (bucket := self.root.partition("/")[0]):
            raise Refusal(
                "the store's address holds credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
            )
        self.system = s3fs.S3FileSystem(use_listings_cache=False)
        self._sizes: dict[str, int] | None = None
        try:
            with _as_os_error():
                self.system.call_s3("list_objects_v2", Bucket=bucket, Prefix=self.root[len(bucket) + 1 :], MaxKeys=1)
        except OSError as error:
            raise Refusal(
                f"the store {location} cannot be reached: {error}. Check the bucket and the credentials."
            ) from None

    def address(self, path: str = "") -> str:
        """Return the `s3://` URL of a file, or by default of the root."""
        return f"s3://{self.root}/{path}".rstrip("/")

    def read(self, path: str) -> bytes | None:
        """Return an object's bytes, or None if it does not exist."""
        with suppress(FileNotFoundError), _as_os_error():
            return self.system.cat_file(self.address(path))
        return None

    def size(self, path: str) -> int | None:
        """Return an object's size in bytes, or None if it does not exist.

        A request for each file would be slow, so sizes come from one listing of the whole store. That is kept until the
        next `move`.
        """
        if (sizes := self._sizes) is None:
            with _as_os_error():
                found = self.system.find(self.address(), detail=True)
            sizes = {name[len(self.root) + 1 :]: entry["size"] for name, entry in found.items()}
            self._sizes = sizes
        return sizes.get(path)

    def names(self, folder: str) -> list[str]:
        """Return the sorted names of a folder's files and folders. A missing folder has none."""
        with suppress(FileNotFoundError), _as_os_error():
            return sorted(name.rpartition("/")[2] for name in self.system.ls(self.address(folder)))
        return []

    def write(self, path: str, data: bytes) -> None:
        """Upload an object, replacing any at that path."""
        with _as_os_error():
            self.system.pipe_file(self.address(path), data)

    def move(self, source: str, target: str) -> None:
        """Copy an object over the target, and then delete the source."""
        with _as_os_error():
            self.system.cp_file(self.address(source), self.address(target))
            self.system.rm_file(self.address(source))
        self._sizes = None

    def remove(self, path: str) -> None:
        """Delete an object, or all the objects in a folder, if there are any."""
        with suppress(FileNotFoundError), _as_os_error():
            self.system.rm(self.address(path), recursive=True)

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        """Wait for the lock named by a folder's path, and hold it during the `with` block.

        Each contender writes a file of its own in the folder, and holds the lock if it then finds no other. S3 lists
        what was written before, so of two contenders at least one sees the other. The holder keeps rewriting its file.
        A file that stays the same for `LEASE_SECONDS`, by the watcher's own clock, is removed.
        """
        own = secrets.token_hex(8)
        seen = dict[tuple[str, bytes | None], float]()
        done = threading.Event()
        while True:
            if not (others := self.names(path)):
                self.write(f"{path}/{own}", b"")
                if self.names(path) == [own]:
                    break
                self.remove(f"{path}/{own}")
            for other in others:
                since = seen.setdefault((other, self.read(f"{path}/{other}")), time.monotonic())
                if time.monotonic() - since > LEASE_SECONDS:
                    self.remove(f"{path}/{other}")
            time.sleep(0.05 + secrets.randbelow(300) / 1000)

        def renew() -> None:
            while not done.wait(LEASE_SECONDS / 6):
                with suppress(OSError):
                    self.write(f"{path}/{own}", secrets.token_bytes(8))

        renewing = threading.Thread(target=renew, daemon=True)
        renewing.start()
        try:
            yield
        finally:
            done.set()
            renewing.join()
            self.remove(f"{path}/{own}")

    def admit(self, database: Any) -> None:
        """Register the S3 file system with a DuckDB connection, so that it can read these files."""
        database.register_filesystem(self.system)


@contextmanager
def _as_os_error() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (BotoCoreError, ClientError) as error:
        raise OSError(str(error)) from None

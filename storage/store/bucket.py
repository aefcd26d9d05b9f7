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
        return f"s3://{self.root}/{path}".rstrip("/")

    def read(self, path: str) -> bytes | None:
        with suppress(FileNotFoundError), _as_os_error():
            return self.system.cat_file(self.address(path))
        return None

    def size(self, path: str) -> int | None:
        """From one listing of the whole store, since a request for each file would be slow."""
        if (sizes := self._sizes) is None:
            with _as_os_error():
                found = self.system.find(self.address(), detail=True)
            sizes = self._sizes = {name[len(self.root) + 1 :]: entry["size"] for name, entry in found.items()}
        return sizes.get(path)

    def names(self, folder: str) -> list[str]:
        with suppress(FileNotFoundError), _as_os_error():
            return sorted(name.rpartition("/")[2] for name in self.system.ls(self.address(folder)))
        return []

    def write(self, path: str, data: bytes) -> None:
        with _as_os_error():
            self.system.pipe_file(self.address(path), data)

    def move(self, source: str, target: str) -> None:
        with _as_os_error():
            self.system.cp_file(self.address(source), self.address(target))
            self.system.rm_file(self.address(source))
        self._sizes = None

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError), _as_os_error():
            self.system.rm(self.address(path), recursive=True)

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        """Each contender writes a file of its own, and holds the lock if it then finds no other.

        S3 lists what was written before, so of two contenders at least one sees the other. The holder keeps rewriting
        its file. One that stays the same for a lease, by the watcher's own clock, is removed.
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
        database.register_filesystem(self.system)


@contextmanager
def _as_os_error() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (BotoCoreError, ClientError) as error:
        raise OSError(str(error)) from None

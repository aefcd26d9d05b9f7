"""The form in which a task's result stays on the cluster and travels between workers."""

from typing import Any

from distributed.protocol.pickle import dumps, loads

from riskengine.caching import cached_property


class Parcel:
    """A result as bytes, which each process opens once, in the first task that needs it.

    Left to itself, Dask pickles a result for another worker in a background thread, while a task may be filling that
    result's caches. If the pickling or the unpickling fails, the other worker waits for ever. Bytes cannot change, and
    a failure to make or to open them is a task's error like any other.
    """

    def __init__(self, data: bytes) -> None:
        self._data = data

    @classmethod
    def of(cls, result: Any) -> "Parcel":
        """Return a parcel that holds the pickle of a result."""
        return cls(dumps(result))

    @cached_property
    def contents(self) -> Any:
        """The result, which is unpickled on first use and then kept by this copy of the parcel."""
        return loads(self._data)

    def __reduce__(self) -> tuple[type["Parcel"], tuple[bytes]]:
        return Parcel, (self._data,)

"""The command-line options that say where a command computes."""

from dataclasses import dataclass

from storage.errors import Refusal


@dataclass(frozen=True, slots=True)
class Resources:
    """Where a command computes, and whether Prefect tracks it.

    Attributes:
        workers: The number of local worker processes. With neither this nor a scheduler, there is one a core.
        scheduler: The address of a running Dask scheduler, in place of the project's.
        direct: Whether to run without Prefect.
        served: Whether the command is inside a flow run that a schedule has started.

    Raises:
        Refusal: Both `workers` and `scheduler` are given.
    """

    workers: int | None = None
    scheduler: str | None = None
    direct: bool = False
    served: bool = False

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise Refusal("--workers starts a local cluster and --scheduler uses a running one. Give only one of them.")

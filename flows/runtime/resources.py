"""Where a command computes."""

from dataclasses import dataclass

from storage.errors import Refusal


@dataclass(frozen=True, slots=True)
class Resources:
    workers: int | None = None
    scheduler: str | None = None
    direct: bool = False
    served: bool = False  # within a flow run that a schedule has started

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise Refusal("--workers starts a local cluster and --scheduler uses a running one. Give only one of them.")

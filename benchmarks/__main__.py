import platform
import sys
from importlib import import_module

from benchmarks.harness import MissingPeer

CASES = (
    "paths",
    "bermudan",
    "europeans",
    "cube",
    "bermudan_risk",
    "hedging",
    "reading",
    "own_terms",
    "books",
    "scaling",
    "year",
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(CASES):
        sys.exit(f"unknown benchmark {min(unknown)!r}. Choose among {', '.join(CASES)}.")
    print(f"{platform.machine()}, Python {platform.python_version()}")
    status = 0
    for name in names or CASES:
        try:
            for ratio in import_module(f"benchmarks.{name}").run():
                print(f"{name}: {ratio}", flush=True)
        except MissingPeer as error:
            print(f"{name}: not measured: {error}", flush=True)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

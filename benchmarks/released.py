"""The released commit, run from this repository's history with the same Python and libraries."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import MissingPeer

COMMIT = "a1f3567"


def released_command(folder: Path) -> tuple[str, ...]:
    """Unpacks the released source into a new folder, and returns the arguments that start its command."""
    repository = Path(__file__).parents[1]
    archive = subprocess.run(["git", "-C", repository, "archive", COMMIT], capture_output=True, check=False)
    if archive.returncode:
        raise MissingPeer(f"this clone lacks the commit {COMMIT}. Fetch the whole history.")
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    (folder / "command").write_text("from flows.cli import main\n\nif __name__ == '__main__':\n    main()\n")
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return "env", f"PYTHONPATH={path}", sys.executable, str(folder / "command")

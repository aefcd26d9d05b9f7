"""What tells whether two machines run the same code."""

import hashlib
from functools import cache
from pathlib import Path

import riskengine


@cache
def code_digest() -> str:
    """A digest of the source that workers run. A cluster must share it; no stored date depends on it."""
    flows = Path(__file__).parents[1]
    folders = Path(riskengine.__file__).parent, flows / "daily", flows / "backtest"
    sources = (file.read_text(encoding="utf-8") for folder in folders for file in sorted(folder.rglob("*.py")))
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:32]

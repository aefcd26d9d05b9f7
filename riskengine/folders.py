"""The cache folder: the one place outside a store that riskengine writes to. All that it holds can be made again."""

import os
from pathlib import Path

import platformdirs


def cache_home() -> Path:
    """Return `RISKENGINE_CACHE_DIR` if it is set, or else the user's cache folder for riskengine. It may not exist."""
    return Path(os.environ.get("RISKENGINE_CACHE_DIR") or platformdirs.user_cache_dir("riskengine"))

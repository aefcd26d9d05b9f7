"""The one place outside a store that riskengine writes to. It holds only what can be made again."""

import os
from pathlib import Path

import platformdirs


def cache_home() -> Path:
    return Path(os.environ.get("RISKENGINE_CACHE_DIR") or platformdirs.user_cache_dir("riskengine"))

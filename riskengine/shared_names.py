"""Sharing the names `flows` and `storage` with a team's own folders of those names.

Python prefers an installed package to any folder without an `__init__.py`, so ours would hide the team's. Ours
therefore also search such folders. A folder that has an `__init__.py` and comes earlier on the path hides ours instead.
"""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("flows", "storage")


def search_path(package: str) -> list[str]:
    """The `__path__` of one of our packages: every folder of its name, in the order of `sys.path`."""
    own = _ROOT / package
    folders = [Path(entry).resolve() / package for entry in sys.path]
    return list(dict.fromkeys(str(folder) for folder in (*folders, own) if folder.is_dir()))


def prefer_own_packages() -> None:
    """Moves the folders that hold others' packages of our names to the end of `sys.path`.

    The command calls this first, and its child processes inherit the order.
    """

    def holds_others(entry: str) -> bool:
        return Path(entry).resolve() != _ROOT and any(Path(entry, name).is_dir() for name in _PACKAGES)

    sys.path.sort(key=holds_others)


def import_own(name: str) -> ModuleType:
    """Imports one of our modules, even where a team's modules have the names of those that it needs.

    Ours are then loaded apart, and `sys.modules` is left to the team's.
    """
    package = name.partition(".")[0]
    own = _ROOT / package
    ours = {file.stem for file in own.iterdir()} - {"__init__", "__pycache__"}
    others = [Path(folder) for folder in sys.modules[package].__path__ if Path(folder) != own]
    if not any(file.stem in ours for folder in others for file in folder.iterdir()):
        return import_module(name)

    def take_out() -> dict[str, ModuleType]:
        return {each: sys.modules.pop(each) for each in list(sys.modules) if each.partition(".")[0] == package}

    theirs = take_out()
    try:
        sys.modules[package] = ModuleType(package)
        sys.modules[package].__path__ = [str(own)]
        return import_module(name)
    finally:
        take_out()
        sys.modules.update(theirs)

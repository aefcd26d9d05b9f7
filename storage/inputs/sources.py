"""The files that an entry of the project file names."""

import glob
from pathlib import Path

from storage.errors import Refusal
from storage.project import Project, Source


def source_files(project: Project, source: Source) -> list[tuple[Path, str]]:
    """Return the files that a source's path or glob matches, each with the name that messages call it by.

    A glob passes over Excel's `~$` lock files.

    Raises:
        Refusal: No file matches.
    """
    if project.locate(source.path).is_file():
        return [(project.locate(source.path), source.path)]
    names = glob.glob(str(Path(source.path).expanduser()), root_dir=project.file.parent, recursive=True)  # noqa: PTH207
    if files := [
        (project.locate(name), name)
        for name in sorted(names)
        if project.locate(name).is_file() and not Path(name).name.startswith("~$")
    ]:
        return files
    raise Refusal(
        f"{project.file}: no file matches {source.path!r}. "
        "Correct the path; it is relative to the project file's folder."
    )

"""Doing what the manual says."""

import re
import shlex
from pathlib import Path

from tests.support.projects import run

ROOT = Path(__file__).parents[2]


def text(page):
    return (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")


def blocks(page):
    """Each fenced block's language, the file it stands for if any, and its text."""
    return re.findall(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", text(page), re.M | re.S)


def follow(page, folder):
    """Write a page's files and run its commands and code, in order. Returns what the commands print."""
    printed = ""
    names = {}
    for language, file, body in blocks(page):
        if file:
            (folder / file).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, names)
        elif language == "sh":
            for line in body.splitlines():
                result = run(*shlex.split(line, comments=True)[1:], cwd=folder)
                assert result.returncode == 0, result.stderr
                printed += result.stdout
    return printed, names

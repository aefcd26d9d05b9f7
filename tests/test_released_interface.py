"""The Python names that the released manual offers keep their signatures. See tests/promised/README.md."""

from collections import defaultdict
from pathlib import Path

import pytest

from tests.support.interface import arguments, describe, is_compatible

RELEASED = defaultdict(dict)
for line in (Path(__file__).with_name("promised") / "interface-0.1.0.txt").read_text(encoding="utf-8").splitlines():
    name, *description = line.split("\t")
    RELEASED[name.partition(":")[0]][name] = description


@pytest.mark.parametrize("module", RELEASED)
def test_a_module_imports_with_its_released_names_and_signatures(module):
    broken = []
    for name, released in RELEASED[module].items():
        try:
            current = describe(name)
        except (ImportError, AttributeError) as error:
            current = [f"missing: {error}"]
        if not is_compatible(released, current):
            broken.append(f"{name} was {released} and is {current}")
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("later", "allowed"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a, b=1, new=0, *, c=2: None, True),
        (lambda a, b=1, *, new=0, c=2: None, True),
        (lambda a, b=1, *, c=2, new: None, False),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda renamed, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=1: None, False),
    ],
)
def test_a_signature_may_only_gain_optional_trailing_arguments(later, allowed):
    released = ["function", *arguments(lambda a, b=1, *, c=2: None)]
    assert is_compatible(released, ["function", *arguments(later)]) == allowed

"""A `cached_property` that takes no lock, on every version of Python.

In Python 3.11 the standard one holds a lock that all instances of the class share. A task that waits in such a property
for its path blocks would stop every other task of its worker that needs the same property, and so never get the blocks.
"""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property  # noqa: TID251
else:

    def cached_property(method: Callable[..., object]) -> object:
        """Make a method a property that is computed on first use, and then kept with the instance."""
        descriptor = functools.cached_property(method)  # noqa: TID251
        descriptor.lock = nullcontext()
        return descriptor

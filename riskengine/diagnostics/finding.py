"""One number that a check finds."""

from typing import NamedTuple


class Finding(NamedTuple):
    """`expiry` and `tenor` are in years.

    `point` is a third coordinate, and `reference` what the value should be near.
    """

    name: str
    value: float
    expiry: float | None = None
    tenor: float | None = None
    point: float | None = None
    reference: float | None = None
    std_error: float | None = None

"""The record in which a check reports a number."""

from typing import NamedTuple


class Finding(NamedTuple):
    """One number that a check finds, which becomes a row of the `diagnostics` table.

    Attributes:
        name: What the number is, among those of its check.
        value: The number.
        expiry: The expiry or horizon that it belongs to, in years.
        tenor: The tenor or time to fixing that it belongs to, in years.
        point: A third coordinate, such as a strike.
        reference: What the value should be near.
        std_error: The standard error of a simulated value.
    """

    name: str
    value: float
    expiry: float | None = None
    tenor: float | None = None
    point: float | None = None
    reference: float | None = None
    std_error: float | None = None

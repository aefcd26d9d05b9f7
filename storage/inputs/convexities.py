"""The convexity adjustments that come with the quotes of futures."""

from collections.abc import Callable, Sequence

import numpy as np

from riskengine.arrays import BASIS_POINT
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import MAX_CONVEXITY
from storage.errors import Refusal
from storage.inputs.numbers import UNITS


def read_convexities(
    cells: Sequence[tuple[QuoteKey, tuple[float, str | None] | None, str | None]],
    place: Callable[[int], str],
    notes: list[str],
) -> dict[int, float]:
    """Return the decimal adjustment of each future that has one, by its position among a file's quotes.

    Args:
        cells: For each quote, its key, its `convexity` as a number and the unit beside it, and its `convexity_unit`.
        place: Gives the file and row of a quote's position, for messages.
        notes: A list to which a note is appended if a quote that is no future has an adjustment.

    Raises:
        Refusal: An adjustment has no unit, is negative, or is implausibly large.
    """
    found = {}
    unused = []
    for position, (key, cell, usual_unit) in enumerate(cells):
        if cell is None or np.isnan(number := cell[0]):
            continue
        if key.kind != "future":
            unused += [position] * bool(number)
            continue
        unit = cell[1] or usual_unit
        if number and not unit:
            raise Refusal(
                f"{place(position)}: the convexity {number:g} has no unit. Write it like 1.5bp, or set "
                'convexity_unit = "bp" in the [[market]] entry.'
            )
        found[position] = adjustment = round(number / UNITS[unit or "decimal"], 14) + 0.0
        if not 0 <= adjustment <= MAX_CONVEXITY:
            raise Refusal(
                f"{place(position)}: the convexity of {key} reads as {adjustment / BASIS_POINT:g} bp. Give the futures "
                f"rate less the forward rate, from 0 to {MAX_CONVEXITY / BASIS_POINT:g} bp, and check its unit."
            )
    if unused:
        notes.append(f"{place(unused[0])} is no future, so its convexity is not used, nor is that of any like it.")
    return found

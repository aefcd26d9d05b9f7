"""Converting to decimals, and catching a wrong unit. A unit is never guessed: the refusal names the likely one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Ints, Vector
from riskengine.errors import EngineError
from riskengine.market.keys import QuoteKey
from storage.errors import Faults, Refusal
from storage.inputs.numbers import UNITS, parse_rate
from storage.inputs.sheet import MOST_FAULTS

BARE_RATE_LIMIT = 0.3  # above this, a rate with no % beside it is more likely a percentage


class PlausibleRange(NamedTuple):
    """The plausible values of one kind of quote, in decimals.

    Attributes:
        low: Every value must be above this.
        high: Every value must be below this.
        least_median: A file's median must be at least this.
        typical: A usual value, from which a refusal infers the likely unit.
    """

    low: float
    high: float
    least_median: float
    typical: float


_RATE = PlausibleRange(-0.1, 1.0, -np.inf, 0.03)
_RANGES = {
    "normal": PlausibleRange(0, 0.1, 0.0003, 0.008),
    "black": PlausibleRange(0, 10, 0.01, 0.3),
    "basis": PlausibleRange(-0.03, 0.03, -np.inf, 0.001),
    "discount": PlausibleRange(0, 2, 0.03, 0.8),
    "index": PlausibleRange(0, np.inf, 0, 1),
}
_LEAST_CURVE = 0.0015  # no curve out to ten years has ever stayed within this of zero


class WrongUnit(EngineError):
    """A number seems to be in the wrong unit. That probably holds for the whole file, so it fails more than its row."""


def rate_term(name: str, cell: str) -> float:
    """Return, as a decimal, a rate such as a strike or a shift whose cell carries its own unit.

    Args:
        name: What messages call the field.
        cell: Text such as `3.5%`, `350bp` or `0.035`.

    Raises:
        WrongUnit: Its size is 100% or more, or 0.3 or more with no unit.
        EngineError: The cell is empty or not a number.
    """
    number, unit = parse_rate(cell)
    rate = round(number / UNITS[unit or "decimal"], 12) + 0.0
    if np.isnan(rate):
        raise EngineError(f"{name} is empty. Write it like 3.5% or 0.035.")
    if abs(rate) >= (1.0 if unit else BARE_RATE_LIMIT):
        meant = rate / 100 if abs(rate) < 100 * BARE_RATE_LIMIT else rate / 10_000
        raise WrongUnit(f"{name} {cell} reads as {100 * rate:g}%. Write {100 * meant:g}% or {meant:g}.")
    return rate


def to_decimals(
    keys: Sequence[QuoteKey], key_numbers: Ints, numbers: Vector, scales: Vector, place: Callable[[int], str]
) -> Vector:
    """Convert a file's quotes to decimals, and check that they are plausible.

    Args:
        keys: The file's quote keys.
        key_numbers: `[quote]`, each quote's position in `keys`.
        numbers: `[quote]`, the numbers as written.
        scales: `[quote]`, how many of each number's unit make one: 1, 100 or 10,000.
        place: Gives the file and row of a quote's position, for messages.

    Returns:
        `[quote]`, in decimals. A future's price becomes the rate that it implies.

    Raises:
        Refusal: A value, or the median of its kind, is implausible.
    """
    kinds = np.array([key.kind for key in keys])
    faults = Faults()
    futures = (kinds == "future")[key_numbers]
    if (not_prices := futures & ((numbers < 50) | (numbers > 110))).any():
        row = int(not_prices.argmax())
        raise Refusal(f"{place(row)}: {keys[key_numbers[row]]} {numbers[row]:g} is no price. Write it like 96.25.")
    numbers = np.where(futures, 100 - numbers, numbers)
    scales = np.where(futures, 100, scales)
    values = np.round(numbers / scales, 14)  # so that a quote is the same number whichever unit it came in
    for kind in np.unique(kinds).tolist():
        rows = np.flatnonzero((kinds == kind)[key_numbers])
        if not len(rows):
            continue
        limits = _RANGES.get(kind.rpartition("_")[2], _RATE)
        high = np.where((limits is _RATE) & (scales[rows] == 1), BARE_RATE_LIMIT, limits.high)
        wrong = rows[(values[rows] <= limits.low) | (values[rows] >= high)]
        long_curve = kind == "swap" and any(key.tenor.years >= 10 for key in keys) and len(set(values[rows[:9]])) > 4
        tiny = long_curve and scales[rows[0]] > 1 and np.abs(values[rows]).max() < _LEAST_CURVE
        if not len(wrong) and (tiny or np.median(values[rows]) < limits.least_median):
            wrong = rows[[np.argsort(values[rows])[len(rows) // 2]]]
        median = float(np.median(np.abs(numbers[rows])))
        for row in wrong[: 1 if 2 * len(wrong) > len(rows) else MOST_FAULTS].tolist():
            remedy = _remedy(median, numbers[row], scales[row], limits)
            faults.add(
                f"{place(row)}: {keys[key_numbers[row]]} {numbers[row]:g} reads as {100 * values[row]:g}%. {remedy}"
            )
    faults.raise_any()
    return values


def _remedy(median: float, number: float, scale: float, limits: PlausibleRange) -> str:
    """Return the advice for an implausible number: set the file's unit, or correct the one cell."""

    def likely(size: float) -> str:
        return min(UNITS, key=lambda unit: abs(np.log(max(size, 1e-12) / UNITS[unit] / limits.typical)))

    if UNITS[likely(median)] != scale:
        return f'The file looks to be in {likely(median)}: set unit = "{likely(median)}" in its [[market]] entry.'
    if np.isfinite(number) and number > 0 and UNITS[likely(number)] != scale:
        return f"Unlike the rest of the file it looks to be in {likely(number)}. Correct it, or leave the cell empty."
    return "Correct it, or leave the cell empty."

"""The curves that reprice a date's quotes."""

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.dates.calendar import years_from
from riskengine.errors import EngineError
from riskengine.market.curve import Curve
from riskengine.market.instruments import instruments
from riskengine.market.quotes import Quotes

_TOLERANCE = 1e-13


def implied_quotes(quotes: Quotes, curve: Curve, source: Quotes) -> Vector:
    """The values that `curve`, which was built from the quotes `source`, gives for `quotes`.

    Those may be of a later date than the curve.
    """
    return instruments(quotes).implied(curve, instruments(source))


def pillar_jacobian(quotes: Quotes, curve: Curve) -> Matrix:
    """Derivatives `[pillar, quote]` of the log discount factors of the curve that these quotes give."""
    return np.linalg.inv(instruments(quotes).jacobian(curve)).astype(np.float64)


def parallel_move(quotes: Quotes) -> Vector:
    """How much each curve quote moves when all rates rise by one: a spread not at all, and a discount factor down."""
    kinds = np.array([key.kind for key in quotes.keys])
    years = years_from(quotes.day, instruments(quotes).pillars)
    return np.where(kinds == "discount", -years * quotes.values, kinds != "basis")


def bootstrap(quotes: Quotes, smooth: bool = False) -> Curve:
    """The curve that reprices a date's curve quotes, with a pillar at each one's last payment.

    All pillars are solved together by Newton's method, those of the indices that the curve is built on included.

    Args:
        quotes: Curve quotes only.
        smooth: Whether the log discount factors follow a cubic spline, and not straight lines.

    Raises:
        EngineError: If the index has no quotes, two end on one date, or no curve reprices them.
    """
    if all(key.rate_index != quotes.index.name for key in quotes.keys):
        raise EngineError(f"{quotes.index.name} has no curve quotes on {quotes.day}. Add some for that date.")
    quoted = instruments(quotes)
    order = np.lexsort((quoted.pillars, quoted.owners))
    pillars = quoted.pillars[order]
    if len(repeated := np.flatnonzero((pillars[1:] == pillars[:-1]) & (np.diff(quoted.owners) == 0))):
        row = repeated[0]
        first, second = (quotes.keys[position] for position in order[row : row + 2])
        raise EngineError(f"{first} and {second} both end on {pillars[row]}. Remove one of them.")
    are_factors = np.array([key.kind == "discount" for key in quotes.keys])
    guess = np.where(
        are_factors,
        np.log1p(quotes.values - are_factors),
        -np.log1p(quotes.values) * years_from(quotes.day, quoted.pillars),
    )
    curve = Curve(quotes.day, pillars, guess[order], smooth, *quoted.spans(quotes.index.name))
    with np.errstate(all="ignore"):  # quotes that no curve fits drive discount factors to zero
        for _ in range(50):
            errors = quoted.implied(curve) - quotes.values
            if np.abs(errors).max() < _TOLERANCE:
                return curve
            try:
                step = np.linalg.solve(quoted.jacobian(curve), errors)
            except np.linalg.LinAlgError:
                break
            curve = curve.moved(-np.clip(step, -0.5, 0.5))
    culprit = next((row for row in order if not abs(errors[row]) < 1e-9), order[-1])
    raise EngineError(
        f"no curve with positive discount factors reprices {quotes.keys[culprit]} at {quotes.values[culprit]:.4%} "
        f"on {quotes.day}. Check that quote and the shorter ones."
    )

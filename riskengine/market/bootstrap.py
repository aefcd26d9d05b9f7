"""The curves that reprice a date's quotes."""

from collections.abc import Hashable, Sequence

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.dates.calendar import years_from
from riskengine.errors import EngineError
from riskengine.market.convexity import quote_convexity
from riskengine.market.curve import Curve
from riskengine.market.fixings import FixingsByIndex
from riskengine.market.instruments import instruments
from riskengine.market.quoted_periods import locked_fixings, require_fixings, unfixed_shares
from riskengine.market.quotes import Quotes
from riskengine.settings import ConvexityModel

_TOLERANCE = 1e-13


def implied_quotes(
    quotes: Quotes,
    curve: Curve,
    source: Quotes,
    fixings: FixingsByIndex | None = None,
    models: Sequence[ConvexityModel] = (),
) -> Vector:
    """The values that `curve`, which was built from the quotes `source`, gives for `quotes`.

    Those may be of a later date than the curve. `fixings` and `models` are as in `bootstrap`.
    """
    forwards = instruments(quotes).implied(curve, instruments(source), fixings)
    return quote_convexity(quotes, models).futures_rates(forwards)


def pillar_jacobian(
    quotes: Quotes, curve: Curve, fixings: FixingsByIndex | None = None, models: Sequence[ConvexityModel] = ()
) -> Matrix:
    """Derivatives `[pillar, quote]` of the log discount factors of the curve that `bootstrap` gives."""
    by_forward = np.linalg.inv(instruments(quotes).jacobian(curve, fixings or {})).astype(np.float64)
    return by_forward / quote_convexity(quotes, models).scales


def curve_content(quotes: Quotes, fixings: FixingsByIndex) -> Hashable:
    """A hashable value that is equal wherever these curve quotes and fixings give one curve under the same settings."""
    locked = tuple((each.days.tobytes(), each.rates.tobytes()) for each in locked_fixings(quotes, fixings).values())
    return quotes.content, frozenset(quotes.convexities.items()), locked


def parallel_move(quotes: Quotes) -> Vector:
    """How much each curve quote moves when all rates rise by one.

    A spread does not move, a discount factor falls, and a quote under way moves by the share that is not yet fixed.
    """
    kinds = np.array([key.kind for key in quotes.keys])
    years = years_from(quotes.day, instruments(quotes).pillars)
    return np.where(kinds == "discount", -years * quotes.values, (kinds != "basis") * unfixed_shares(quotes))


def bootstrap(
    quotes: Quotes, smooth: bool = False, fixings: FixingsByIndex | None = None, models: Sequence[ConvexityModel] = ()
) -> Curve:
    """The curve that reprices a date's curve quotes, with a pillar for each.

    All pillars are solved together by Newton's method, those of the indices that the curve is built on included.

    Args:
        quotes: Curve quotes only.
        smooth: Whether the log discount factors follow a cubic spline, and not straight lines.
        fixings: By index name, the past fixings of the quotes that are under way.
        models: The models of convexity, for futures that come with no adjustment.

    Raises:
        EngineError: If the index has no quotes, two end on one date, a fixing is missing, or no curve reprices them.
    """
    if all(key.rate_index != quotes.index.name for key in quotes.keys):
        raise EngineError(f"{quotes.index.name} has no curve quotes on {quotes.day}. Add some for that date.")
    quoted = instruments(quotes)
    fixings = fixings or {}
    require_fixings(quotes, fixings)
    targets = quote_convexity(quotes, models).forward_rates(quotes.values)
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
            errors = quoted.implied(curve, fixings=fixings) - targets
            if np.abs(errors).max() < _TOLERANCE:
                return curve
            try:
                step = np.linalg.solve(quoted.jacobian(curve, fixings), errors)
            except np.linalg.LinAlgError:
                break
            curve = curve.moved(-np.clip(step, -0.5, 0.5))
    culprit = next((row for row in order if not abs(errors[row]) < 1e-9), order[-1])
    raise EngineError(
        f"no curve with positive discount factors reprices {quotes.keys[culprit]} at {quotes.values[culprit]:.4%} "
        f"on {quotes.day}. Check that quote and the shorter ones."
    )

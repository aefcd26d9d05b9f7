import numpy as np

from riskengine import Quotes
from riskengine.dates.calendar import as_dates
from riskengine.market.quotes import QuoteHistory
from riskengine.market.screening import Screen
from tests.support.markets import DAY, EXPIRIES, SOFR, volatility_id, volatility_quotes

CLEAN = volatility_quotes()


def screened(*dates):
    """The ids flagged on the last of these dates' quotes, and its warnings."""
    each = [Quotes.of(DAY, quotes) for quotes in dates]
    keys = each[0].keys
    numbers = np.array([keys.index(key) for quotes in each for key in quotes.keys])
    offsets = np.cumsum([0, *map(len, each)])
    values = np.concatenate([quotes.values for quotes in each])
    history = QuoteHistory(SOFR, keys, as_dates(DAY) + np.arange(len(each)), offsets, numbers, values)
    quotes, problems = Screen(history).at(len(each) - 1)
    return {str(key) for key, flag in zip(quotes.keys, quotes.flagged, strict=True) if flag}, problems


def test_a_column_that_jumps_alone_is_flagged_and_its_return_is_not():
    bad = {volatility_id(expiry, "1Y"): 1.5 * CLEAN[volatility_id(expiry, "1Y")] for expiry in EXPIRIES[1:]}
    flagged, problems = screened(CLEAN, CLEAN, CLEAN | bad)
    assert flagged == set(bad) == {problem.subject for problem in problems}
    assert screened(CLEAN, CLEAN, CLEAN | bad, CLEAN) == (set(), [])


def test_neither_a_low_level_nor_a_move_of_the_whole_market_is_flagged():
    assert screened(volatility_quotes(scale=0.08, nu=0.05)) == (set(), [])
    assert screened(CLEAN, volatility_quotes(scale=1.8)) == (set(), [])


def test_a_spike_is_flagged_with_no_earlier_date():
    bad = {volatility_id("5Y", "5Y", -100): 0.0004, volatility_id("1Y", "2Y"): 0.03}
    assert screened(CLEAN | bad)[0] == set(bad)


def test_quotes_that_disappear_are_reported():
    (problem,) = screened(CLEAN, {key: value for key, value in CLEAN.items() if "+100" not in key})[1]
    assert problem.message.startswith("25 volatility quotes")

"""Trades with their own terms through their lives, in a world where every rate is always the same."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from riskengine import Fixings, History, Quotes, Settings, calibrate
from riskengine.dates.indices import INDICES
from riskengine.market.curve import Curve
from riskengine.market.instruments import instruments
from riskengine.market_set import MarketSet
from riskengine.pricing.book import open_books
from riskengine.products.catalogue import resolve
from riskengine.products.legs import FloatingLeg
from riskengine.risk import attribute
from tests.support.markets import EURIBOR, business_days, trade, volatility_id

RATE = 0.04  # continuously compounded
SOFR = "USD-SOFR"
ESTR = "EUR-ESTR"
THREE = "EUR-EURIBOR-3M"
BOOKED = date(2024, 3, 4)
SETTINGS = Settings(simulation={"paths": 512, "training_paths": 512})


@cache
def steady_fixings(name):
    index = INDICES[name]
    days = np.array(business_days(date(2023, 1, 3), date(2028, 1, 1), index), dtype="datetime64[D]")
    starts = index.spot_dates(days) if index.is_term else days
    lengths = ((index.term_ends(starts) if index.is_term else index.calendar.advance(days, 1)) - starts).astype(float)
    return Fixings.of(dict(zip(days.tolist(), np.expm1(RATE * lengths / 365) * 360 / lengths, strict=True)))


@cache
def steady_market(name, day):
    """Its volatilities are so low that an option away from the money has no time value."""
    keys = [f"{name}/swap/{tenor}" for tenor in ("1Y", "5Y")]
    flat = Curve(day, np.array([day + timedelta(days=365)], dtype="datetime64[D]"), np.array([-RATE]))
    rates = instruments(Quotes.of(day, dict.fromkeys(keys, RATE))).implied(flat)
    calm = {volatility_id(expiry, tenor, index=name): 1e-5 for expiry in ("1Y", "2Y") for tenor in ("1Y", "2Y")}
    calm |= {f"{name}/cap_normal/{tenor}/ATM": 1e-4 for tenor in ("1Y", "2Y")}
    return calibrate(
        Quotes.of(day, dict(zip(keys, rates, strict=True)) | calm), History(steady_fixings(name)), SETTINGS
    )


def booked(product, **terms):
    return trade(product, **{"trade_date": BOOKED, "maturity": "7M", "strike": 0.02} | terms)


OWN = {"fixed_frequency": "3M", "fixed_day_count": "30/360", "float_frequency": "3M", "spread": 0.003, "gearing": 1.2}
OPTION = {"expiry": date(2024, 4, 15), "premium": 0.01, "premium_date": "forward"}
CALLS = {"maturity": "1Y", "fixed_frequency": "6M", "float_frequency": "6M"}
LIVES = {
    "an upfront payment": booked("swap", premium=0.02, premium_date=date(2024, 3, 29), **OWN),
    "a lookback and a lockout": booked("swap", lookback=3, lockout=2, stub="long_back", **OWN),
    "an average with a shift": booked("swap", averaging="simple", lookback=2, observation_shift=True, **OWN),
    "unadjusted dates": booked("swap", business_day="unadjusted", roll=7, payment_lag=0, **OWN),
    "28 days against one payment": booked("swap", float_frequency="28D", fixed_frequency="term", maturity="12W"),
    "a term stub": booked("swap", index=EURIBOR, start="1M"),
    "compounded term rates": booked("swap", index=THREE, float_frequency="6M"),
    "basis_swap": booked("basis_swap", index=ESTR, other_index=THREE, strike=None, spread=0.01, other_notional=2.0),
    "fra": booked("fra", index=EURIBOR, start="1M", maturity="6M"),
    "collar under its floor": booked("collar", strike=None, type=None, lower=0.05, upper=0.06, averaging="simple"),
    "collar over its cap": booked("collar", index=THREE, strike=None, type=None, lower=0.01, upper=0.03, gearing=2.0),
    "straddle into a payer": booked("swaption", type="straddle", **OPTION, **OWN),
    "straddle into a receiver": booked("swaption", type="straddle", strike=0.06, lookback=5, **OPTION),
    "straddle for cash": booked("swaption", type="straddle", strike=0.06, settlement="cash", **OPTION),
    "an unexercised option": booked("swaption", strike=0.06, **OPTION),
    "the par yield": booked("swaption", index=EURIBOR, maturity="2Y", settlement="cash_par_yield", **OPTION),
    "a swap that is cancelled": booked("callable_swap", expiry=date(2024, 9, 4), strike=0.06, **CALLS),
    "a swap that runs on": booked("callable_swap", expiry=date(2024, 9, 4), **CALLS),
    "own exercise dates": booked(
        "bermudan", start=date(2024, 4, 17), exercise_dates=(date(2024, 3, 18), date(2024, 10, 16)), **CALLS
    ),
}


def event_days(contract):
    """Each date on which a coupon has its first or last fixing or is paid, or the trade can be exercised."""
    days = {contract.last_day, *contract.decision_days(), *([contract.premium.day] if contract.premium else ())}
    for leg in contract.legs:
        days |= set(leg.periods.payments.tolist())
        if isinstance(leg, FloatingLeg):
            days |= {*(leg.resets or leg.periods).fixings.tolist(), *leg.periods.rate_ends.tolist()}
    return sorted(day for day in days if BOOKED < day <= contract.last_day)


def steps(one):
    """The markets of the two business days before and after each event, with those of the earlier decisions."""
    contract = resolve(one)
    calendar = contract.index.calendar

    def markets(day):
        return MarketSet(steady_market(name, day) for name in contract.indices)

    around = ([calendar.advance(day, n).item() for n in (-1, 0, 1)] for day in event_days(contract))
    for before, after in sorted({pair for days in around for pair in pairwise(days) if pair[0] < pair[1]}):
        yield markets(before), markets(after), [markets(day) for day in contract.decision_days() if day < after]


def value_plus_cash(one, previous, markets, past):
    ((book, _),), _ = open_books([one], markets, past)
    values = book.portfolio.value(markets)
    flows = book.cashflows(previous, markets, values)
    assert not book.valuation(values, markets).failures
    return book.value_plus_cash(values, flows)[0], sum(abs(flow.amount) for flow in flows.get(0, []))


@pytest.mark.parametrize("name", LIVES)
def test_value_plus_cash_has_no_jump(name):
    one = LIVES[name]
    jumps = []
    paid = 0.0
    for before, after, past in steps(one):
        old, _ = value_plus_cash(one, before.day, before, past)
        new, cash = value_plus_cash(one, before.day, after, past)
        jumps.append(abs(new - old * np.exp(RATE * (after.day - before.day).days / 365)))
        paid += cash
    # A regular term coupon is forecast over its own period, which can end a day or two from its rate's.
    assert max(jumps) < (3e-6 if name.startswith(("a term", "basis", "collar over")) else 1e-9)
    assert paid > 1e-3
    assert value_plus_cash(one, after.day, after, past) == (0, 0)


@pytest.mark.parametrize("name", LIVES)
def test_pnl_adds_up_by_every_method(name):
    one = replace(LIVES[name], position="short", notional=3.0)
    for before, steady, past in list(steps(one))[:3]:
        after = steady.shifted(2e-4 * (np.arange(len(steady.values)) < steady.curve_count))
        result = attribute([one], before, after, [each for each in past if each.day < before.day])
        old, _ = value_plus_cash(one, before.day, before, past)
        change = value_plus_cash(one, before.day, after, past)[0] - old
        assert not result.failures
        assert {method: sum(parts.values()) for method, parts in result.pnl["T"].items()} == pytest.approx(
            dict.fromkeys(SETTINGS.attribution.methods, change), abs=1e-12
        )
        assert abs(result.pnl["T"]["waterfall"].get("unexplained", 0)) < 1e-12

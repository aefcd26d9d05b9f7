"""Legs with terms drawn at random, against QuantLib's."""

import random
from datetime import date, timedelta

import pytest
import QuantLib as ql

from riskengine import Fixings, History, Quotes, calibrate, price
from riskengine.dates.indices import INDICES
from riskengine.dates.schedule import STUBS
from riskengine.market_set import MarketSet
from tests.support.markets import DAY, EURIBOR, euribor_quotes, swap_quotes, trade, wavy_fixings
from tests.support.oracle import Oracle, ql_date
from tests.support.quantlib_legs import CALENDARS, DAY_COUNTS, RULES, Legs, present_value

HUNDREDTH_OF_A_BP = 1e-6
THREE = "EUR-EURIBOR-3M"
QUOTES = {
    **{name: swap_quotes(index=name) for name in ("USD-SOFR", "GBP-SONIA")},
    "EUR-ESTR": swap_quotes(0.03, index="EUR-ESTR"),
    **{name: euribor_quotes(index=name) for name in (EURIBOR, THREE)},
}
MONTHLY = ("1M", "3M", "6M", "1Y", "2Y")


def fixings_of(name):
    rates = wavy_fixings(index=INDICES[name])
    return Fixings.of({day: rate + 1e-4 * (day.toordinal() % 7 + len(name)) for day, rate in rates.items()})


def market_of(name):
    return calibrate(Quotes.of(DAY, QUOTES[name], name), History(fixings_of(name)))


def frequency_for(draw, name, in_days):
    if not INDICES[name].is_term:
        return draw.choice(("28D", "1W", "2W", "term") if in_days else (*MONTHLY, "term"))
    return draw.choice(("28D", "2W") if in_days else (*MONTHLY, "term", str(INDICES[name].term)))


def day_count_for(draw, frequency):
    return draw.choice([name for name in DAY_COUNTS if frequency in MONTHLY or "ICMA" not in name])


def drawn(draw, number, name, other=None):
    """A swap, or a basis swap against the `other` index. Half of them are running."""
    in_days = draw.random() < 0.15
    start = DAY + timedelta(days=draw.randint(-700, 700))
    second = "other" if other else "fixed"
    terms = {
        "start": start,
        "maturity": max(start, DAY) + timedelta(days=draw.randint(45, 500 if in_days else 3000)),
        "type": draw.choice(("payer", "receiver")),
        "float_frequency": frequency_for(draw, name, in_days),
        f"{second}_frequency": frequency_for(draw, other or "USD-SOFR", in_days),
        "stub": draw.choice(STUBS),
        "roll": None if in_days else draw.choice((None, None, "eom", "imm", draw.randint(1, 31))),
        "calendar": draw.choice((None, None, None, *CALENDARS)),
        "business_day": draw.choice(list(RULES)),
        "payment_lag": draw.randint(0, 3),
        "gearing": draw.choice((1.0, 0.7, -1.5)),
        "spread": draw.choice((0.0, 0.0026, -0.004)),
        "averaging": draw.choice(("compound", "compound", "simple")),
    }
    terms |= {f"{leg}_day_count": day_count_for(draw, terms[f"{leg}_frequency"]) for leg in ("float", second)}
    if not INDICES[name].is_term:
        lookback = draw.choice((0, 0, 2, 5))
        shifted = bool(lookback) and draw.random() < 0.5
        terms |= {"lookback": lookback, "observation_shift": shifted, "lockout": draw.choice((0, 0, 2))}
    if other:
        terms |= {"strike": None, "other_index": other, "other_spread": 0.001, "other_averaging": terms["averaging"]}
    return trade("basis_swap" if other else "swap", trade_id=str(number), index=name, trade_date=None, **terms)


def swap_value(one, oracle, other=None):
    legs = Legs(one, oracle.index)
    floating = legs.floating(oracle.index, one.float_frequency, one.float_day_count, one.gearing, one.spread)
    sign = 1 if one.type == "payer" else -1
    if other:
        second = legs.floating(other, one.other_frequency, one.other_day_count, 1.0, one.other_spread)
        sign = -sign
    else:
        second = legs.fixed(one.fixed_frequency, one.fixed_day_count, one.strike)
    return sign * (present_value(floating, oracle.handle) - present_value(second, oracle.handle))


def errors(trades, markets, expected):
    """By trade, the engine's value less the expected one. Only a stub shorter than its lockout may be refused."""
    valuation = price(trades, markets)
    assert all("no fixing day left" in why for why in valuation.failures.values()), valuation.failures
    assert len(valuation.prices) > 0.9 * len(trades)
    return {
        one: valuation.prices[one.trade_id].npv - expected(one) for one in trades if one.trade_id in valuation.prices
    }


@pytest.mark.parametrize("name", QUOTES)
def test_swaps_agree_with_quantlibs_legs(name):
    draw = random.Random(name)
    on = market_of(name)
    oracle = Oracle(on.quotes, fixings_of(name))
    found = errors([drawn(draw, number, name) for number in range(80)], on, lambda one: swap_value(one, oracle))
    assert {one: error for one, error in found.items() if not abs(error) < HUNDREDTH_OF_A_BP} == {}


@pytest.mark.parametrize(("name", "other"), [("EUR-ESTR", EURIBOR), (THREE, EURIBOR)])
def test_basis_swaps_agree_with_quantlibs_legs(name, other):
    draw = random.Random(name)
    first = market_of(name)
    second = market_of(other)
    oracle = Oracle(first.quotes, fixings_of(name))
    other_index = Oracle(second.quotes, fixings_of(other), clear=False).index
    trades = [drawn(draw, number, name, other) for number in range(50)]
    found = errors(trades, MarketSet([first, second]), lambda one: swap_value(one, oracle, other_index))
    assert {one: error for one, error in found.items() if not abs(error) < HUNDREDTH_OF_A_BP} == {}


@pytest.mark.parametrize("name", [EURIBOR, THREE])
def test_fras_agree_with_quantlib(name):
    on = market_of(name)
    oracle = Oracle(on.quotes, fixings_of(name))
    starts = INDICES[name].calendar.between(date(2024, 8, 6), date(2026, 8, 6))[::17].tolist()
    trades = [trade("fra", trade_id=str(day), index=name, start=day, maturity=name[-2:]) for day in starts]

    def expected(one):
        fra = ql.ForwardRateAgreement(oracle.index, ql_date(one.start), ql.Position.Long, 0.04, 1.0, oracle.handle)
        return fra.NPV()

    assert max(map(abs, errors(trades, on, expected).values())) < HUNDREDTH_OF_A_BP

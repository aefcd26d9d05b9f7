"""Synthetic quotes and trades for tests of the engine."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

from riskengine import Fixings, History, Quotes, Settings, Trade, calibrate, price
from riskengine.dates.indices import INDICES
from riskengine.dates.tenor import Tenor
from riskengine.formulas.sabr import sabr_normal_volatility
from riskengine.products.catalogue import resolve

REFERENCE = Path(__file__).parents[1] / "reference"
SOFR = INDICES["USD-SOFR"]
DAY = date(2024, 8, 5)
SWAPS = ("1W", "1M", "3M", "6M", "1Y", "18M", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y")
EXPIRIES = "3M", "1Y", "2Y", "5Y", "10Y"
TENORS = "1Y", "2Y", "5Y", "10Y", "20Y"
OFFSETS = (-100, -50, -25, 0, 25, 50, 100)


def years(tenor):
    return Tenor.parse(tenor).years


def business_days(first, last, index=SOFR):
    return index.calendar.between(first, last + timedelta(days=1)).tolist()


def swap_quotes(level=0.04, slope=0.01, index="USD-SOFR"):
    return {f"{index}/swap/{tenor}": level + slope * np.exp(-years(tenor) / 2) for tenor in SWAPS}


def money_volatility(expiry, tenor):
    return 0.008 + 0.003 * np.exp(-years(expiry) / 6 - years(tenor) / 12)


def volatility_id(expiry, tenor, offset=0, index="USD-SOFR"):
    return f"{index}/swaption_normal/{expiry}/{tenor}/ATM" + (f"{offset:+d}" if offset else "")


def volatility_quotes(offsets=OFFSETS, rho=0.2, nu=0.4, scale=1.0, index="USD-SOFR"):
    """Exact normal SABR smiles, with the same rho and nu everywhere."""
    quotes = {}
    for expiry in EXPIRIES:
        for tenor in TENORS:
            time = years(expiry)
            alpha = scale * money_volatility(expiry, tenor) / (1 + (2 - 3 * rho**2) * nu**2 * time / 24)
            smile = sabr_normal_volatility(0.0, 1e-4 * np.array(offsets), time, alpha, 0.0, rho, nu)
            quotes |= {volatility_id(expiry, tenor, o, index): v for o, v in zip(offsets, smile.tolist(), strict=True)}
    return quotes


def wavy_fixings(first=date(2020, 1, 2), last=date(2027, 12, 31), index=SOFR):
    return {day: round(0.05 + 0.003 * np.sin(day.toordinal() / 40), 4) for day in business_days(first, last, index)}


FIXINGS = Fixings.of(wavy_fixings())


def market(day=DAY, quotes=None, fixings=FIXINGS, **settings):
    quotes = swap_quotes() | volatility_quotes() if quotes is None else quotes
    return calibrate(Quotes.of(day, quotes), History(fixings), Settings(**settings))


def trade(product="swap", **terms):
    usual = {"trade_id": "T", "index": "USD-SOFR", "type": "payer", "notional": 1.0, "strike": 0.04, "maturity": "5Y"}
    return Trade(product=product, **(usual | {"trade_date": DAY} | terms))


def priced(one, on, past=()):
    valuation = price([one], on, past)
    assert not valuation.failures
    return valuation.prices[one.trade_id]


def forward_and_annuity(one, on):
    """Straight from the curve. A trade with no fixed leg has the annuity of its floating one."""
    first, *_, last = (leg.periods for leg in resolve(one).legs * 2)
    growth = np.exp(-np.diff(on.curve.log_projection(on.curve.times(np.append(last.starts[0], last.ends)))))
    annuity = first.accruals @ on.curve.discount(first.payments)
    return (growth - 1) @ on.curve.discount(last.payments) / annuity, annuity


EURIBOR = "EUR-EURIBOR-6M"


def euribor_quotes(level=0.03, index=EURIBOR):
    """A deposit, FRAs and swaps, with ESTR swaps to discount on."""
    term, months = {"EUR-EURIBOR-6M": ("6M", (3, 6)), "EUR-EURIBOR-3M": ("3M", (3, 6))}[index]
    quotes = {f"{index}/deposit/{term}": level + 0.0105} | {
        f"{index}/fra/{m}M/{term}": level + 0.0105 - m * 3e-4 for m in months
    }
    swaps = {
        key: value + 0.002 for key, value in swap_quotes(level, index=index).items() if years(key.split("/")[-1]) > 1.6
    }
    return quotes | swaps | swap_quotes(level, index="EUR-ESTR")


def cap_quotes(strikes=("ATM",), index="USD-SOFR", scale=1.0):
    """Humped normal volatilities, with a smile for strikes given in percent."""
    return {
        f"{index}/cap_normal/{tenor}Y/{strike}": scale * (0.0102 - 0.002 * np.exp(-tenor) - 1e-4 * tenor + smile)
        for tenor in (1, 2, 3, 5, 7, 10)
        for strike in strikes
        for smile in [0 if strike == "ATM" else 5e-5 * (float(strike[:-1]) - 3.5) ** 2]
    }


def moving_curves(last=DAY, count=80):
    """A history whose level, slope and bend move at random."""
    generator = np.random.default_rng(1)
    curves = []
    for day in business_days(last - timedelta(days=2 * count), last)[-count:]:
        level, slope, bend = 4.5e-4 * generator.standard_normal(3)
        quotes = {
            k: v + bend * np.exp(-years(k.split("/")[-1]) / 15) / 2
            for k, v in swap_quotes(0.04 + level, 0.01 + slope).items()
        }
        curves.append(market(day, quotes).curve)
    return curves

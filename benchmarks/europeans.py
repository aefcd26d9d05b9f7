"""Price, deltas and vegas of 1,000 European swaptions, beside QuantLib's bumps of the 35 curve quotes alone."""

from collections.abc import Iterator

import numpy as np

from benchmarks import synthetic
from benchmarks.harness import Ratio, require_same, timed
from riskengine import Market, MarketSet, Trade, calibrate
from riskengine.arrays import Vector
from riskengine.pricing.book import Book
from riskengine.pricing.european import EuropeanPricer
from riskengine.products.catalogue import resolve
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import Greeks, greeks
from tests.support.oracle import Oracle


def _trades() -> list[Trade]:
    generator = np.random.default_rng(1)
    return [
        Trade(
            trade_id=str(number), product="swaption", index="USD-SOFR", type="payer", notional=1e7,
            strike=generator.uniform(0.03, 0.045), trade_date=synthetic.DAY, expiry=f"{generator.integers(3, 120)}M",
            maturity=f"{generator.integers(1, 21)}Y",
        )
        for number in range(1000)
    ]  # fmt: skip


def run() -> Iterator[Ratio]:
    """Both sides start from resolved trades. QuantLib is given each option's volatility, and so fits no cube."""
    quotes = synthetic.quotes()
    trades = _trades()
    contracts = [resolve(trade) for trade in trades]
    market = calibrate(quotes)

    def here(on: Market) -> Greeks:
        return greeks(Book(contracts, quotes.day, {}), Bumps(MarketSet([on])), ("delta", "vega"))

    layout = EuropeanPricer([contract.option for contract in contracts], quotes.day)
    oracle = Oracle(quotes)
    forwards, _ = layout.forwards_and_annuities(market)
    volatilities = market.cube.volatility(layout.times, layout.tenors, forwards, layout.strikes)
    swaptions = [oracle.swaption(trade, volatility) for trade, volatility in zip(trades, volatilities, strict=True)]

    def there() -> tuple[Vector, float]:
        prices = np.array([swaption.NPV() for swaption in swaptions])
        delta = 0.0
        for quote in oracle.quotes:
            level = quote.value()
            quote.setValue(level + 1e-6)
            delta += 100 * (sum(swaption.NPV() for swaption in swaptions) - prices.sum())
            quote.setValue(level)
        return prices, delta

    ours, numbers = timed(lambda: here(market), repeats=20)
    theirs, (prices, delta) = timed(there, repeats=3)
    require_same("the book's value", 1e7 * numbers.values.values.sum(), prices.sum(), 1e-5 * prices.sum())
    # QuantLib holds each option's volatility, where ours slides along the smile.
    require_same("the book's delta", numbers.buckets[:, : len(oracle.quotes)].sum(), delta, 0.1 * delta)
    yield Ratio("speed over QuantLib's bumps", theirs / ours, 50, f"{ours:.3f} against {theirs:.2f} seconds")
    cold, _ = timed(lambda: here(calibrate(quotes)))
    yield Ratio("the same, with the cube's fit and Jacobian", theirs / cold, None, f"{cold:.3f} seconds")

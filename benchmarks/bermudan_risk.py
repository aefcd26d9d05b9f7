"""All of a Bermudan's deltas and vegas, beside its price."""

from collections.abc import Iterator

from benchmarks import synthetic
from benchmarks.harness import Ratio, require_same, timed
from riskengine import Settings, Trade, calibrate, price
from riskengine.risk import sensitivities


def run() -> Iterator[Ratio]:
    quotes = synthetic.quotes()
    settings = Settings.model_validate({"sensitivities": {"measures": ["delta", "vega"]}})
    terms = {"index": "USD-SOFR", "type": "receiver", "expiry": "1Y", "maturity": "19Y"}
    trades = [Trade(trade_id="B", product="bermudan", notional=1e7, strike=0.036, trade_date=quotes.day, **terms)]
    market = calibrate(quotes, None, settings)
    for what, make in (
        ("on a date's market", lambda: market),
        ("from raw quotes", lambda: calibrate(quotes, None, settings)),
    ):
        plain, valuation = timed(lambda make=make: price(trades, make()), repeats=9)
        full, risk = timed(lambda make=make: sensitivities(trades, make())["B"], repeats=9)
        require_same("the price", risk.npv, valuation.prices["B"].npv, 0)
        evidence = (
            f"{1e3 * full:.0f} against {1e3 * plain:.0f} ms for {len(risk.delta)} deltas and {len(risk.vega)} vegas"
        )
        yield Ratio(f"cost in prices, {what}", full / plain, 3, evidence, at_most=True)

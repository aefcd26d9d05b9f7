"""Sensitivities the slow way: move one quote, calibrate from nothing, and price again."""

import numpy as np

from riskengine import calibrate, price
from riskengine.pricing.simulated import SimulatedSwaptionPricer
from riskengine.products.catalogue import resolve
from riskengine.settings import BermudanSettings
from riskengine.simulation.numbers import Stream
from riskengine.simulation.regression import total_payoff


def bumped(value, on, rows, size=1e-6):
    """Central differences `[row, ...]` of `value(market)`, for +0.0001 in each of these quotes."""

    def at(row, move):
        return np.asarray(
            value(calibrate(on.quotes.moved(move * (np.arange(len(on.quotes)) == row)), on.history, on.settings))
        )

    return np.array([(at(row, size) - at(row, -size)) * 0.5e-4 / size for row in rows])


def prices_of(trades):
    return lambda on: [each.npv for each in price(trades, on).prices.values()]


def unmatched(on):
    """The same market, with Bermudans simulated in the LMM as that stands."""
    return calibrate(
        on.quotes, on.history, on.settings.model_copy(update={"bermudan": BermudanSettings(calibration="atm")})
    )


def with_exercise_held(trade, base):
    """An `unmatched` option's value as a function of the market, each path exercising as it does in `base`."""
    contract = resolve(trade)
    pricer = SimulatedSwaptionPricer([contract.option], base.day)
    simulation, rule = pricer.prepare(base)
    held = [rule.shares(rule.option.observe(paths)) for paths, _ in simulation.blocks(Stream.PRICING)]

    def value(on):
        simulation, rule = pricer.prepare(on)
        blocks = zip(simulation.blocks(Stream.PRICING), held, strict=True)
        total = sum(total_payoff(rule.option.observe(paths), shares)[0] for (paths, _), shares in blocks)
        return contract.size * total / (len(held) * held[0].shape[1])

    return value


def buckets(risk, quotes):
    return np.array([(risk.delta | risk.vega).get(str(key), 0.0) for key in quotes.keys])


def worst_error(risk, quotes, rows, expected):
    """The largest error of a delta as a share of the largest delta, or likewise of a vega."""
    ours = buckets(risk, quotes)
    rows = np.asarray(rows)
    errors = np.abs(ours[rows] - expected)
    rates = len(quotes.curve)
    return max(
        errors[rows < rates].max(initial=0) / np.abs(ours[:rates]).max(),
        errors[rows >= rates].max(initial=0) / max(np.abs(ours[rates:]).max(initial=0), 1e-300),
    )

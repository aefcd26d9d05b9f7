"""The future payments of a book's linear claims."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskengine.arrays import Ints
from riskengine.dates.calendar import as_dates
from riskengine.market_set import MarketSet
from riskengine.pricing.catalogue import PRICERS
from riskengine.pricing.portfolio import Portfolio, PortfolioValues
from riskengine.pricing.pricer import Pricer, ProjectedFlows
from riskengine.products.claims import TradeState


def projected_flows(
    portfolio: Portfolio, values: PortfolioValues, markets: MarketSet
) -> Iterator[tuple[Ints, ProjectedFlows]]:
    """The future payments of each trade that has a value, for a notional of one, with the positions of their trades.

    They cover every claim that the curves can value, after the date's own exercises. An option has none.
    """
    rows = [
        row
        for row, claim in enumerate(portfolio.claims)
        if values.counted[row] and (type(claim), "curve") in PRICERS and portfolio.owners[row] not in values.failures
    ]
    for settled in (False, True):
        chosen = [row for row in rows if bool(getattr(portfolio.claims[row], "paid_on", None)) == settled]
        linear = Portfolio(
            [TradeState("curve", (replace(portfolio.claims[row], model="curve"),)) for row in chosen], portfolio.day
        )
        owners = portfolio.owners[np.array(chosen, dtype=np.int64)]
        for batch, pricer in linear.each(lambda pricer: pricer, {}):
            for flows in (
                [_settlements(pricer, [getattr(linear.claims[row], "paid_on", None) for row in batch], markets)]
                if settled
                else pricer.projected(markets)
            ):
                yield owners[batch][flows.owners], flows


def _settlements(pricer: Pricer, paid_on: list, markets: MarketSet) -> ProjectedFlows:
    """The one payment of each claim whose value today is settled in cash."""
    days = as_dates(paid_on)
    discounts = markets[pricer.index.name].curve.discount(days)
    amounts = pricer.value(markets, map).values / discounts
    return ProjectedFlows(np.arange(len(days)), ["settlement"] * len(days), days, amounts, discounts)

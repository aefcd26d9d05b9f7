"""The stage that bootstraps an index's curve."""

import numpy as np

from flows.daily.dependencies import CONVENTIONS, CURVE_FIXINGS, CURVE_QUOTES
from flows.daily.market_rows import add_fit, add_parameters, own_quotes, quote_labels
from flows.daily.stage import Stage
from flows.daily.work import MarketWork
from riskengine.market.convexity import futures_periods, quote_convexity


def _calibrate(work: MarketWork) -> None:
    market = work.market
    curve = market.curve
    quotes = market.quotes.curve
    pillars = curve.pillars[slice(*curve.projection)]
    logs = curve.log_discounts[slice(*curve.projection)]
    columns = {
        "rate_index": quotes.index.name,
        "discount_index": quotes.index.name if curve.discounting == curve.projection else quotes.index.discount,
        "pillar": pillars,
        "discount_factor": np.exp(logs),
        "zero_rate": -logs / curve.times(pillars),
    }
    work.output.add("curves", len(pillars), columns)
    own = own_quotes(quotes)
    fitted = market.implied(quotes)
    add_fit(work.output, market, "curve", quote_labels(quotes.where(own).keys), quotes.values[own], fitted[own], True)
    if rows := list(futures_periods(quotes.index, quotes)):
        forwards = quote_convexity(quotes, work.settings.curve.convexity).forward_rates(quotes.values)
        places = [(str(quotes.keys[row].expiry), str(quotes.keys[row].tenor)) for row in rows]
        add_parameters(work.output, market, "futures", places, {"convexity": (quotes.values - forwards)[rows]})


STAGE = Stage(
    name="curve",
    applies=lambda group: group.is_one_index,
    inputs=(CURVE_QUOTES, CURVE_FIXINGS, CONVENTIONS),
    settings=("curve",),
    models=lambda group: ["futures quotes"] * group.markets[0].has_futures(group.day),
    tables=("curves", "fit", "parameters"),
    calibrates=True,
    on_market=_calibrate,
)

"""The stage that bootstraps an index's curve."""

import numpy as np

from flows.daily.dependencies import CONVENTIONS, CURVE_QUOTES
from flows.daily.market_rows import add_fit, own_quotes, quote_labels
from flows.daily.stage import Stage
from flows.daily.work import MarketWork
from riskengine.market.bootstrap import implied_quotes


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
    fitted = implied_quotes(quotes, curve, quotes)
    add_fit(work.output, market, "curve", quote_labels(quotes.where(own).keys), quotes.values[own], fitted[own], True)


STAGE = Stage(
    name="curve",
    applies=lambda group: group.is_one_index,
    inputs=(CURVE_QUOTES, CONVENTIONS),
    settings=("curve",),
    tables=("curves", "fit"),
    calibrates=True,
    on_market=_calibrate,
)

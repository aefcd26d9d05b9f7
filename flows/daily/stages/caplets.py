"""The stage that strips caplet volatilities from an index's cap quotes."""

import numpy as np

from flows.daily.dependencies import CAP_QUOTES
from flows.daily.market_rows import add_fit, add_parameters, quote_labels, tenor_label
from flows.daily.stage import Stage
from flows.daily.work import MarketWork


def _calibrate(work: MarketWork) -> None:
    market = work.market
    caplets = market.caplets
    surface = caplets.surface
    segments = np.repeat(np.arange(len(surface.edges) - 1), np.diff(surface.offsets))
    places = [(tenor_label(surface.edges[m]), tenor_label(surface.edges[m + 1] - surface.edges[m])) for m in segments]
    add_parameters(work.output, market, "caplets", places, {"volatility": surface.values}, surface.strikes)
    quoted, fitted = caplets.flat_volatilities()
    known = np.isfinite(quoted + fitted)  # not so where a price is too small for floating point
    rows = np.flatnonzero(caplets.priced)[known]
    labels = quote_labels(caplets.quotes.keys).take(rows)
    add_fit(work.output, market, "caplets", labels, quoted[known], fitted[known], np.isin(rows, caplets.sources))
    work.output.problems += caplets.problems


STAGE = Stage(
    name="caplets",
    applies=lambda group: group.has_caps,
    inputs=(CAP_QUOTES,),
    tables=("parameters", "fit"),
    needs="curve",
    calibrates=True,
    on_market=_calibrate,
)

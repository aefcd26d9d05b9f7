"""The stage that calibrates the LIBOR market model of an index."""

from flows.daily.dependencies import CAP_QUOTES, PAST_CURVES, SWAPTION_QUOTES
from flows.daily.market_rows import add_fit, add_listed_parameters, quote_labels
from flows.daily.stage import Stage
from flows.daily.work import MarketWork


def _calibrate(work: MarketWork) -> None:
    market = work.market
    lmm = market.lmm
    add_listed_parameters(work.output, market, lmm.parameters())
    if cube := market.atm.cube:
        nodes = market.atm.nodes
        rows = cube.grid.atm_quotes[nodes]
        quoted = (rows >= 0) & cube.quoted.used[rows]
        labels = quote_labels(cube.grid.keys).take(rows[quoted])
        fitted = lmm.atm_volatilities(cube)[nodes[quoted]]
        add_fit(work.output, market, "lmm", labels, cube.quoted.volatilities[rows[quoted]], fitted, True)
    if market.atm.caplets:
        rows, theirs, fitted = lmm.cap_volatilities()
        add_fit(work.output, market, "lmm", quote_labels(market.caplets.quotes.keys).take(rows), theirs, fitted, True)
    work.output.problems += lmm.problems


STAGE = Stage(
    name="lmm",
    applies=lambda group: group.has_volatilities,
    inputs=(SWAPTION_QUOTES, CAP_QUOTES, PAST_CURVES),
    settings=("lmm",),
    tables=("parameters", "fit"),
    needs="curve",
    calibrates=True,
    on_market=_calibrate,
)

from datetime import date

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from riskengine import EngineError, MarketSet, Quotes, calibrate, price
from riskengine.market import bootstrap
from riskengine.pricing.book import open_books
from riskengine.risk import attribute, sensitivities
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import greeks
from tests.support.markets import DAY, EURIBOR, euribor_quotes, market, swap_quotes, trade, volatility_quotes

TRADES = [
    trade("swaption", trade_id="USD", expiry="1Y"),
    trade("swaption", trade_id="EURIBOR", index=EURIBOR, expiry="2Y", strike=0.03),
    trade(trade_id="ESTR", index="EUR-ESTR", start="1Y", strike=0.03),
]


def markets(day=DAY, level=0.03):
    euribor = euribor_quotes(level) | volatility_quotes([0], index=EURIBOR)
    usd = swap_quotes(level + 0.01) | volatility_quotes([0])
    return [market(day, quotes) for quotes in (usd, euribor, swap_quotes(level, index="EUR-ESTR"))]


def test_a_trades_results_on_a_set_are_those_on_its_own_market():
    before = markets()
    after = markets(date(2024, 8, 6), 0.031)
    prices = price(TRADES, MarketSet(before)).prices
    risk = sensitivities(TRADES, MarketSet(before))
    pnl = attribute(TRADES, MarketSet(before), MarketSet(after)).pnl
    for one, old, new in zip(TRADES, before, after, strict=True):
        assert prices[one.trade_id] == price([one], old).prices[one.trade_id]
        assert risk[one.trade_id] == sensitivities([one], old)[one.trade_id]
        assert pnl[one.trade_id] == attribute([one], old, new).pnl[one.trade_id]


def test_a_shared_quote_is_one_quote_of_the_set_and_its_jacobian_agrees_with_bumps():
    whole = MarketSet(markets())
    assert [str(key) for key in whole.keys].count("EUR-ESTR/swap/5Y") == 1
    for book, _ in open_books(TRADES, whole, ())[0]:
        (buckets,) = greeks(book, Bumps(whole), ("delta", "vega")).buckets.toarray()
        for row in np.argsort(-np.abs(buckets))[[0, 1, 2, 4]]:
            move = 1e-6 * (np.arange(len(buckets)) == row)
            up, down = (book.portfolio.value(whole.shifted(each)).values.item() for each in (move, -move))
            assert buckets[row] == pytest.approx(50 * (up - down), rel=1e-5, abs=1e-13)


def test_a_trade_on_an_index_that_the_set_lacks_fails_alone():
    valuation = price(TRADES, MarketSet(markets()[1:]))
    assert list(valuation.failures) == ["USD"]
    assert "it is on USD-SOFR, not EUR-ESTR or EUR-EURIBOR-6M" in valuation.failures["USD"]


@pytest.mark.parametrize(
    ("others", "message"),
    [
        (lambda: [markets()[1]], "each of another index"),
        (lambda: [markets(date(2024, 8, 6))[0]], "one date"),
        (lambda: [market(sabr={"beta": 0.5})], "the same settings"),
        (lambda: [markets(level=0.02)[2]], "EUR-ESTR/swap/1W is"),
    ],
)
def test_markets_that_do_not_belong_together_are_refused(others, message):
    with pytest.raises(EngineError, match=message):
        MarketSet([markets()[1], *others()])


def test_blas_has_one_thread_while_the_engine_solves_and_the_callers_own_afterwards(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    solve = np.linalg.solve
    monkeypatch.setattr(bootstrap.np.linalg, "solve", lambda *arrays: seen.append(threads()) or solve(*arrays))
    with threadpool_limits(2):
        assert threads() == {2}
        calibrate(Quotes.of(DAY, swap_quotes())).curve.discount([DAY])
        sensitivities(TRADES[:1], market())
        assert threads() == {2}
    assert seen
    assert set().union(*seen) == {1}

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from riskengine import Settings
from riskengine.dates.tenor import Tenor
from riskengine.formulas.options import bachelier, black, implied_black_volatility
from riskengine.formulas.sabr import rho_and_nu, sabr_normal_volatility
from riskengine.hedging.historical import book, observe, sell
from riskengine.hedging.ledger import Ledger, Positions
from riskengine.hedging.simulated import Experiment
from riskengine.hedging.snapshot import Options, Snapshot
from riskengine.hedging.statistics import compare
from riskengine.hedging.strategies import STRATEGIES, holdings
from riskengine.hedging.terms import STRATEGY_NAMES, Backtest
from riskengine.lmm.rank import reduce_by_zeroing
from riskengine.simulation.evolution import Dynamics
from tests.support.markets import (
    DAY,
    REFERENCE,
    business_days,
    forward_and_annuity,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_quotes,
)  # fmt: skip
from tests.support.textbook import linear_correlation, step_covariances, vasicek_swap


def entry(**terms):
    return Backtest(name="test", index="USD-SOFR", **terms)


def snapshot(on):
    return Snapshot(on.quotes.index, on.curve, on.cube, on.lmm.model)


def results(experiment):
    return experiment.run(range(experiment.block_count)).results


@pytest.mark.parametrize("count", [1, 10, 20, 50, 100])
def test_the_reference_deviations(count):
    swap = vasicek_swap(2, 8, 0.25)
    steps = max(count, 10)
    names = {"black": "black", "lmm": "bgm_bonds", "lmm_forwards": "bgm_3.8"}
    factors = reduce_by_zeroing(linear_correlation(15, 0.5, 0.2), 2)[-8:]
    variances = np.diagonal(step_covariances(swap, 2, (0.01, 0.2, 0.95, 0.09), 1, steps), axis1=1, axis2=2)
    grid = np.linspace(0, 2, steps + 1)[1:], np.arange(steps), np.sqrt(variances)[:, :, None] * factors
    dynamics = Dynamics(swap.forwards, swap.accruals, 0.0, *grid, np.full(8, steps))
    usual = Settings()
    backtest = entry(strategies=list(names), paths=40_000)
    ours = results(Experiment(backtest, count, dynamics, *np.ones((2, 8)), swap.rate, usual.simulation, usual.sabr))
    table = pd.read_csv(REFERENCE / "computed_hedge_pnl_bp.csv", index_col=["rebalances", "hedge"]).loc[count]
    for name, theirs in names.items():
        pnl = 1e4 * ours[name][0]
        row = table.loc[theirs]
        print(count, name, f"mean {pnl.mean():.2f}, deviation {pnl.std():.2f}")
        assert abs(pnl.std() - row["std"]) < 3 * row.std_se * 1.5**0.5  # their 20,000 paths and our 40,000
        assert abs(pnl.mean()) < 3 * pnl.std() / 200


@pytest.mark.parametrize("terms", [{}, {"type": "receiver", "strike": "ATM-25"}], ids=str)
def test_every_strategy_hedges_a_calibrated_market(terms):
    backtest = entry(strategies=list(STRATEGIES), expiry="1Y", tenor="5Y", paths=3000, **terms)
    on = market()
    few, many = (results(Experiment.on(snapshot(on), backtest, count, on.settings.simulation)) for count in (10, 40))
    assert tuple(STRATEGIES) == STRATEGY_NAMES
    assert few["none"].shape == (2, 3000)
    for name in STRATEGIES.keys() - {"none"}:
        assert abs(many[name][0].mean()) < 4 * many[name][0].std() / 3000**0.5
        assert many[name][0].std() < 0.2 * many["none"][0].std()
    for name in ("black", "lmm", "lmm_exact"):
        assert few[name][0].std() / many[name][0].std() == pytest.approx(2, rel=0.1)
    assert many["lmm"][0].std() == pytest.approx(many["black"][0].std(), rel=0.01)


def test_the_ledger_changes_only_by_gains_and_costs():
    prices, amounts, risks = np.random.default_rng(0).uniform(-1, 1, (3, 9, 4, 5)) + np.reshape([0, 0, 1], (3, 1, 1, 1))
    ledger = Ledger(np.full(5, 2.0))
    parts = [
        ledger.trade([Positions(prices[rows], amounts[rows], risks[rows], 0.01)]) for rows in (slice(3), slice(3, 8))
    ]
    cash, portfolio, costs = np.hstack([*parts, ledger.close([prices[8:]])])
    gains = np.cumsum((amounts[:8] * np.diff(prices, axis=0)).sum(axis=1), axis=0)
    assert costs[:8] == pytest.approx(
        0.01 * np.cumsum((np.abs(np.diff(amounts, axis=0, prepend=0)) * risks).sum(1), 0)[:8]
    )
    assert portfolio == pytest.approx(2 + np.vstack([np.zeros(5), gains]) - costs)
    assert cash[-1] == pytest.approx(portfolio[-1])


def test_a_simulated_decision_uses_no_later_step():
    on = market()
    backtest = entry(strategies=list(STRATEGIES), paths=8)
    experiment = Experiment.on(snapshot(on), backtest, 20, on.settings.simulation)
    paths = experiment.dynamics.new_paths()
    paths[1:] = paths[0] * np.random.default_rng(0).uniform(0.95, 1.05, paths[1:].shape)
    first = experiment._hedge(paths, recorded=True).samples
    paths[12:] *= 1.1
    for name, record in experiment._hedge(paths, recorded=True).samples.items():
        assert np.array_equal(np.stack(record)[:, :12], np.stack(first[name])[:, :12])
        assert not np.array_equal(record.pnl[12], first[name].pnl[12])


@pytest.mark.parametrize("beta", [0.0, 0.5])
def test_deltas_are_their_models_derivatives(beta):
    on = market(sabr={"beta": beta})
    backtest = entry(expiry="2Y", tenor="5Y", strike="ATM+60")
    ((expiry, coupons, strike),) = sell(backtest, snapshot(on)).options
    view = snapshot(on).view(
        Options([expiry], coupons, np.array([strike]), Tenor.parse("5Y").years), [expiry], False, 0.0
    )
    rate = view.swaps.rates.item()
    time = view.times.item()
    premium = view.premiums.item()
    rho, nu = rho_and_nu(view.skews.item(), view.curvatures.item())
    alpha = on.cube.alpha(
        np.hstack([view.atm_volatilities, view.skews, view.curvatures])[..., 0], np.array([time]), np.array([rate])
    )[0]

    def sabr_delta(alpha_slope):
        moves = np.array([1e-6, -1e-6])
        volatilities = sabr_normal_volatility(
            rate + moves, strike, time, alpha + alpha_slope * moves, beta, rho, nu, 0.03
        )
        return -np.diff(bachelier(rate + moves, strike, volatilities * time**0.5).price)[0] / 2e-6

    expected = {
        "black": black(rate, strike, implied_black_volatility(premium, rate, strike, 1.0)).delta,
        "bachelier": bachelier(rate, strike, view.deviations.item()).delta,
        "sabr": sabr_delta(0),
        "bartlett": sabr_delta(rho * nu / (rate + 0.03) ** beta),
    }
    assert {name: holdings(name, view, True).floating.item() for name in expected} == pytest.approx(expected, abs=2e-5)
    assert len({round(float(delta), 3) for delta in expected.values()}) == 4


def history(backtest, level, scale):
    """A month's hedge by strategy, on markets given by functions of the date's number."""
    markets = [
        market(day, swap_quotes(level(n)) | volatility_quotes((0,), scale=scale(n)))
        for n, day in enumerate(business_days(DAY, date(2024, 9, 5)))
    ]
    sale = sell(backtest, snapshot(markets[0]))
    seen = [observe(backtest, Snapshot(on.quotes.index, on.curve, on.cube), [sale], 0.03) for on in markets]
    return sale, markets, {(name, every): record for name, every, _, record in book(backtest, DAY, seen)}


def test_a_historical_hedge_is_priced_as_the_book_would_price_it():
    backtest = entry(expiry="1M", tenor="5Y", strategies=["none", "bachelier"], frequencies=[1, 5], cost=0.5)
    sale, markets, records = history(backtest, lambda n: 0.04 + 2e-4 * n, lambda n: 1)
    option = trade("swaption", expiry="1M", strike=sale.options[0].strike)
    values = np.array([priced(option, on).npv / on.curve.discount([sale.expiry])[0] for on in markets])
    swaps = np.array(
        [priced(replace(option, product="swap"), on).npv / on.curve.discount([sale.expiry])[0] for on in markets]
    )
    assert records["none", 1].option_value.ravel() == pytest.approx(values, abs=1e-11)
    assert records["none", 5].pnl[-1, 0] == pytest.approx(values[0] - values[-1])
    daily = records["bachelier", 1]
    annuities = np.array([forward_and_annuity(option, on)[1] / on.curve.discount([sale.expiry])[0] for on in markets])
    gains = daily.hedge[:-1, 0] @ np.diff(swaps) + ((values - daily.hedge[:, 0] * swaps) / annuities)[:-1] @ np.diff(
        annuities
    )
    assert daily.pnl[-1, 0] == pytest.approx(values[0] - values[-1] + gains - daily.cost[-1, 0], abs=1e-10)
    assert daily.cost[-1, 0] == pytest.approx(0.5e-4 * 4.5 * daily.hedge.max(), rel=0.02)
    assert len(records["bachelier", 5].pnl) == 6


def test_a_vega_hedge_takes_out_a_move_of_volatility():
    def jump(**terms):
        backtest = entry(expiry="1M", tenor="5Y", strategies=["bachelier"], **terms)
        moved, still = (
            history(backtest, lambda n: 0.04, scale)[2] for scale in (lambda n: 1 + 0.2 * (n > 3), lambda n: 1)
        )
        return (moved["bachelier", 1].pnl - still["bachelier", 1].pnl)[4, 0]

    assert abs(jump(vega_hedge={"expiry": "3M", "tenor": "5Y"})) < 0.05 * abs(jump())


def test_the_intervals_cover_the_truth():
    samples = np.random.default_rng(0).standard_t(12, (1000, 200)) / (12 / 10) ** 0.5
    comparisons = [compare(sample, sample, 200) for sample in samples]
    for truth, intervals in (
        (0, [c.mean_interval for c in comparisons]),
        (1, [c.deviation_interval for c in comparisons]),
    ):
        assert np.mean([low < truth < high for low, high in intervals]) == pytest.approx(0.95, abs=0.025)
    assert compare(samples[0], samples[0], 2.5).deviation_interval is None


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"strategies": ["blak"]}, "Choose among none, black"), ({"strike": 4.25}, "reads as 425%"),
        ({"expiry": "soon"}, "not a tenor"), ({"frequencies": [1, 1]}, "each once"),
        ({"vega_hedge": {"expiry": "1M", "tenor": "5Y"}}, "later expiry"), ({"name": "../x"}, "Start with a letter"),
    ],
)  # fmt: skip
def test_bad_entries_are_refused(terms, words):
    with pytest.raises(ValidationError, match=words):
        Backtest(**{"name": "a", "index": "USD-SOFR"} | terms)

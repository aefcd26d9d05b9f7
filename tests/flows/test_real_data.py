"""Checks on real USD-SOFR quotes. They print the figures that docs/validation.md gives."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from flows.daily.calibrating import market_of
from flows.daily.plan import Plan
from riskengine import Fixings, Settings
from riskengine.hedging.terms import STRATEGY_NAMES
from riskengine.risk import sensitivities
from storage.inputs.market import read_market
from storage.project import load_project
from tests.support.bumping import buckets, bumped, prices_of, unmatched, with_exercise_held, worst_error
from tests.support.markets import forward_and_annuity, priced, trade
from tests.support.oracle import Oracle
from tests.support.projects import MARKET_DATA, PNL_GAPS, database, needs_real_data, real_project, run, stored

pytestmark = needs_real_data
CONFIG = MARKET_DATA / "usd-sofr" / "riskengine.toml"
DAYS = [
    date(2024, 1, 24),
    date(2024, 2, 27),
    date(2024, 5, 23),
    date(2024, 8, 5),
    date(2024, 11, 26),
    date(2025, 1, 10),
]


@pytest.fixture(scope="module")
def plan():
    return Plan.of(load_project(CONFIG))


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return real_project(tmp_path_factory.mktemp("year"), "[var]")


@pytest.fixture(scope="module")
def store(config):
    store = config.parent / "store"
    result = run("backfill", "--config", config, "--from", "2024-01-02", "--to", "2025-01-10")
    print(result.stdout)
    assert result.returncode == 0, result.stderr
    return store


@pytest.fixture(scope="module")
def year(store):
    return database(store)


def real_market(plan, day, **settings):
    return market_of(plan.inputs(day, {}).groups[0].markets[0], Settings(**settings))


def test_swaps_and_europeans_agree_with_quantlib(plan):
    fixings = read_market(load_project(CONFIG)).indices["USD-SOFR"].fixings
    swap_errors = []
    option_errors = []
    for day in DAYS:
        on = real_market(plan, day)
        oracle = Oracle(on.quotes, Fixings(fixings.days, fixings.rates))
        for one in (
            c.trade for c in plan.book.contracts if c.trade.product == "swap" and c.first_day <= day < c.last_day
        ):
            swap = oracle.swap(one)
            swap_errors.append((priced(one, on).npv - swap.NPV()) / abs(swap.fixedLegBPS()))
        for key, volatility in zip(on.quotes.keys, on.quotes.values, strict=True):
            if str(key).endswith("/ATM"):
                option = trade("swaption", trade_date=day, expiry=str(key.expiry), maturity=str(key.tenor))
                option = replace(option, strike=forward_and_annuity(option, on)[0])
                option_errors.append(
                    1e4 * volatility * (priced(option, on).npv / oracle.swaption(option, volatility).NPV() - 1)
                )
    swaps = np.abs(swap_errors).max()
    options = np.abs(option_errors).max()
    print(f"{len(swap_errors)} swaps within {swaps:.2g} bp; {len(option_errors)} Europeans within {options:.2g} bp")
    assert swaps < 0.0002
    assert options < 0.002


def test_buckets_match_bump_and_recalibrate(plan):
    on = real_market(plan, date(2024, 8, 5))
    generator = np.random.default_rng(0)
    errors = {}
    live = [c.trade for c in plan.book.contracts if c.first_day <= on.day < (c.expiry or date.min)]
    options = {
        kind: [one for one in live if one.product == kind][:count] for kind, count in (("swaption", 4), ("bermudan", 1))
    }
    on = unmatched(on)
    for one in (*options["swaption"], *options["bermudan"]):
        risk = sensitivities([one], on)[one.trade_id]
        sizes = np.abs(buckets(risk, on.quotes))
        rates = len(on.quotes.curve)
        rows = [
            *np.argsort(-sizes[:rates])[:5],
            *(rates + np.argsort(-sizes[rates:])[:8]),
            *generator.choice(len(sizes), 2),
        ]
        if one.product == "bermudan":
            expected = bumped(with_exercise_held(one, on), on, rows)
        else:  # a quote's weight in the cube falls as it leaves its smile; Richardson's rule takes out that curvature
            half, whole = (bumped(prices_of([one]), on, rows, size)[:, 0] for size in (5e-7, 1e-6))
            expected = (4 * half - whole) / 3
        errors[one.trade_id] = worst_error(risk, on.quotes, rows, expected)
        assert errors[one.trade_id] < (2e-4 if one.product == "bermudan" else 1e-7)
    print("errors as shares of the largest bucket:", errors)


def test_simulated_europeans_on_broken_dates_match_the_cube(plan):
    day = date(2024, 8, 5)
    on = real_market(plan, day, simulation={"paths": 2**16})

    def largest_error(expiries, tenors):
        errors = []
        for days in expiries:
            for tenor in tenors:
                option = trade("swaption", trade_date=day, expiry=day + timedelta(days=days), maturity=f"{tenor}Y")
                forward, annuity = forward_and_annuity(option, on)
                formula, simulated = (priced(replace(option, strike=forward, model=m), on).npv for m in ("sabr", "lmm"))
                errors.append(1e4 * (simulated - formula) / annuity / np.sqrt(days / 365 / (2 * np.pi)))
        return max(errors, key=abs)

    middle = 380, 450, 550, 640, 920, 1300, 1650, 2000, 2740, 3500
    tenors = 1, 2, 3, 5, 7, 10, 15, 20
    inside = largest_error(middle, tenors)
    print(f"expiries of 1 to 10 years, tenors to 20: {inside:.2f} bp; to 30: {largest_error(middle, (25, 30)):.2f} bp")
    for name, expiries in {
        "under a year": (20, 45, 135, 200, 300),
        "15.3 years": (5600,),
        "25.5 years": (9300,),
    }.items():
        print(f"expiry {name}: {largest_error(expiries, (*tenors, 25, 30)):.2f} bp")
    assert max(inside, largest_error(middle, (25, 30)), key=abs) == pytest.approx(-1.3, abs=0.1)
    for expiries, documented in (((20, 45, 135, 200, 300), 1.5), ((5600,), -2.0), ((9300,), -3.3)):
        assert largest_error(expiries, (*tenors, 25, 30)) == pytest.approx(documented, abs=0.1)


@pytest.mark.year
def test_the_year_is_stored_and_its_bad_quotes_are_reported(year):
    assert year("select count(distinct date), count(*) from runs") == [(257, 257)]
    assert year("select distinct severity from problems") == [("warning",)]
    assert not year("""
        select * from quotes
        where kind = 'swaption_normal' and treatment is distinct from 'stand_in' and (value < 0.001 or value > 0.04
            or (date = '2024-01-24' and quote_id like '%/30Y/1Y/ATM'))
    """)
    assert not year("select date from quotes where flagged except select date from problems where scope = 'quote'")
    carried = year("select distinct date from quotes where quoted_on < date order by 1")
    assert [str(day) for (day,) in carried] == ["2024-11-22", "2024-11-26", "2024-12-03"]
    assert year("select count(*) from problems where date = '2024-05-23' and message like '340 %'") == [(1,)]
    print("flagged, of all:", year("select count(*) filter (flagged), count(*) from quotes where kind != 'swap'"))
    assert year("select 100 * avg(flagged::int) from quotes where kind != 'swap'") == [(pytest.approx(0.7, abs=0.1),)]


@pytest.mark.year
def test_the_year_is_fitted(year):
    ((curve, cube),) = year("""
        select max(abs(error_bp)) filter (model = 'curve'),
            max(abs(error_bp)) filter (model = 'sabr' and strike = 'ATM')
        from fit
    """)
    long, short = year("""
        select median(rms), max(rms) from (
            select date, expiry like '%M' as short, sqrt(avg(error_bp ** 2)) as rms
            from fit where model = 'lmm' group by all
        ) group by short order by short
    """)
    wings = year("select median(abs(error_bp)) from fit where model = 'sabr' and strike != 'ATM' and used")
    print(f"curve {curve:.2g}, cube {cube:.2g}, wings {wings}; LMM median and worst {long}, under a year {short}")
    assert max(curve, cube) < 1e-11  # rounding errors, so only their order of magnitude is held
    assert wings == [(pytest.approx(2.8, abs=0.1),)]
    assert long == pytest.approx((0.40, 1.44), abs=0.01)
    assert short == pytest.approx((0.65, 1.56), abs=0.01)


@pytest.mark.year
def test_one_worker_and_another_order_give_the_same_bits(config, store, tmp_path):
    for first, last in (("2024-12-23", "2025-01-10"), ("2024-08-05", "2024-08-05"), ("2024-01-02", "2024-01-24")):
        run("backfill", "--config", config, "--store", tmp_path, "--from", first, "--to", last, "--direct")
    # The risk tests look back over whichever dates a store holds.
    again = {name: rows for name, rows in stored(tmp_path).items() if "risk_tests" not in name}
    whole = stored(store)
    assert len(again) > 300
    assert [name for name in again if again[name] != whole[name]] == []


@pytest.mark.year
def test_the_years_pnl_adds_up(year, plan):
    notionals = {contract.trade.trade_id: contract.trade.notional for contract in plan.book.contracts}
    worst = max(gap / notionals[trade_id] for trade_id, gap in year(PNL_GAPS))
    print(f"largest gap: {worst:.2g} of notional")
    assert worst < 1e-16  # a rounding error, so only its order of magnitude is held
    assert year("select count(distinct date) from pnl") == [(257,)]
    assert year("select distinct method from pnl where factor = 'unexplained' order by 1") == [
        ("bump_reset",),
        ("taylor",),
    ]


@pytest.mark.year
def test_the_predict_tracks_full_revaluation(year, plan):
    daily = """
        select date, {0}, sum(value) as actual,
            coalesce(sum(value) filter (factor = 'unexplained'), 0) as missed from pnl
        where method = 'taylor' and factor != 'new_trades' group by all
    """
    books = year(
        f"select book, corr(actual, actual - missed), stddev(missed) / stddev(actual) from ({daily.format('book')}) "
        "group by 1"
    )
    bermudans = year(f"""
        select trade_id, stddev(missed) / stddev(actual), max(abs(missed)) / stddev(actual),
            arg_max(date, abs(missed))
        from ({daily.format("trade_id")}) where trade_id like 'BERM%' and date > '2024-01-02' group by 1 order by 1
    """)  # smiles are first quoted on that date, and a new quote is not predicted
    print("correlation, and unexplained deviation over that of the P&L:", books)
    print("the same share, and the worst day in deviations:", *bermudans, sep="\n")
    assert {book: correlation for book, correlation, _ in books} == pytest.approx(
        {"hedges": 1.0, "flow": 0.9989, "exotics": 0.9996}, abs=1e-4
    )
    assert all(0.005 <= share < 0.035 for _, share, _, _ in bermudans)
    assert max(worst for _, _, worst, _ in bermudans) == pytest.approx(0.41, abs=0.01)


@pytest.mark.year
def test_the_risk_model_gets_its_verdicts(year):
    rows = year("""
        select book, test, confidence, days, exceptions, p_value, correlation, distance, zone from risk_tests
        where date = '2025-01-10' order by all
    """)
    print(*rows, sep="\n")
    assert [(days, zone) for _, _, _, days, *_, zone in rows] == [(250, "green")] * 9
    # By book (exotics, flow, hedges), and for value at risk at 97.5% before 99%.
    assert [row[4] for row in rows if row[1] == "var"] == [4, 1, 2, 1, 6, 3]
    assert [row[5] for row in rows if row[1] == "var"] == pytest.approx([0.33, 0.28, 0.045, 0.28, 0.92, 0.76], rel=0.02)
    assert [row[6] for row in rows if row[1] == "attribution"] == pytest.approx([0.9999, 0.9992, 1.0], abs=1e-4)
    assert [row[7] for row in rows if row[1] == "attribution"] == pytest.approx([0.012, 0.012, 0.008], abs=1e-3)


@pytest.mark.year
def test_daily_hedging_halves_the_deviation_since_2021(tmp_path):
    entry = '[[backtest]]\nname = "payer-{0}10Y"\nindex = "USD-SOFR"\nexpiry = "{0}"\ntenor = "10Y"\n'
    entry += f"strategies = {list(STRATEGY_NAMES)}\nfrequencies = [1, 5]\ncost = 0.1\n"
    config = real_project(tmp_path, entry.format("3M") + entry.format("1Y"))
    result = run("backtest", "--config", config, "--from", "2021-01-01", "--to", "2025-01-10")
    print(result.stdout, result.stderr)
    assert result.returncode == 0
    for starts, unhedged, hedged in database(tmp_path / "store")("""
        select max(starts), max(deviation) filter (strategy = 'none'), max(deviation) filter (strategy != 'none') from (
            select backtest, strategy, count(*) as starts, stddev(pnl) filter (status = 'expired') as deviation
            from hedge_summary where frequency = 1 group by all
        ) group by backtest
    """):
        assert starts == 1005
        assert hedged < unhedged / 2
    # As in docs/backtests.md: the daily hedge's mean and deviation and the weekly one's deviation, at 3M and then 1Y.
    for strategy, documented in {
        "none": (-88.9, 294, None, -425.9, 552, None),
        "black": (1.8, 28.6, 34.4, -21.8, 56.4, 55.7),
        "bachelier": (0.1, 29.7, 35.3, -37.1, 64.0, 63.6),
        "sabr": (0.0, 29.6, 35.1, -39.0, 61.3, 62.0),
        "bartlett": (0.4, 30.0, 35.4, -35.8, 65.0, 64.3),
        "lmm": (2.3, 28.8, 34.3, -17.0, 53.2, 52.1),
        "lmm_exact": (2.5, 28.7, 34.2, -15.3, 52.5, 51.2),
    }.items():
        short, long = database(tmp_path / "store")(f"""
            select avg(pnl) filter (frequency = 1), stddev(pnl) filter (frequency = 1),
                stddev(pnl) filter (frequency = 5 and strategy != 'none')
            from hedge_summary where status = 'expired' and strategy = '{strategy}'
            group by backtest order by backtest desc
        """)
        assert short + long == pytest.approx(documented, abs=1 if strategy == "none" else 0.1), strategy

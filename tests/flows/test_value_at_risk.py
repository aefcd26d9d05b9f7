from datetime import date

import numpy as np
import pytest

from flows.daily.calibrating import market_of
from riskengine import calibrate, price
from riskengine.settings import SimulationSettings
from tests.support.markets import business_days
from tests.support.projects import SmallProject, computed, database, stored

DAYS = business_days(date(2024, 6, 13), date(2024, 7, 19))
SETTINGS = """[var]
window = 10
confidence = [0.9, 0.75]
test_days = 10
[[stress]]
name = "up"
moves = [{ of = "rates", bp = 100 }, { of = "volatilities", factor = 1.1 }]"""


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    project = SmallProject(tmp_path_factory.mktemp("var") / "desk", DAYS)
    project.append("riskengine.toml", SETTINGS)
    result = project.backfill(first=DAYS[9], last=DAYS[-1])
    assert result.returncode == 0, result.stderr
    return project


def brute_force(project, paths=1024):
    """Each book's change in value for a move of the last date's quotes, calibrated from nothing; and past moves."""
    plan = project.plan()
    settings = plan.settings.model_copy(update={"simulation": SimulationSettings(paths=paths)})
    own = plan.markets["USD-SOFR"]
    trades = [contract.trade for contract in plan.book.contracts]
    markets = {day: market_of(own.inputs(day, own.data.fixings), plan.settings) for day in DAYS}
    today = markets[DAYS[-1]]
    past = [markets[date(2024, 6, 18)], markets[date(2024, 6, 20)]]

    def values(move):
        prices = price(trades, calibrate(today.quotes.moved(move), today.history, settings), past).prices
        return np.array(
            [sum(prices[t.trade_id].npv for t in trades if t.book == book and t.trade_id in prices) for book in BOOKS]
        )

    base = values(0 * today.quotes.values)
    return (
        (lambda move: values(move) - base),
        np.diff([markets[day].quotes.values for day in DAYS[-11:]], axis=0),
        today.quotes,
    )


BOOKS = ("exotics", "options", "rates")


def test_var_and_stress_match_a_brute_force_revaluation(desk):
    change, moves, quotes = brute_force(desk, 2**14)  # on few paths, a Bermudan's change is mostly noise
    losses = -np.sort([change(move) for move in moves], axis=0)
    sql = database(desk.store)
    expected = {0.9: (losses[0], losses[0]), 0.75: (losses[2], (losses[0] + losses[1] + 0.5 * losses[2]) / 2.5)}
    for level, figures in expected.items():
        found = np.array(
            sql(
                f"select var, expected_shortfall from var where date = '{DAYS[-1]}' and confidence = {level} order by "
                "book"
            )
        )
        assert pytest.approx(np.array(figures)[:, 1:], rel=1e-8) == found[1:].T
        assert found[0] == pytest.approx(np.array(figures)[:, 0], rel=0.04)  # a Bermudan, by its sensitivities
    stress = np.where(np.arange(len(quotes)) < len(quotes.curve), 0.01, 0.1 * quotes.values)
    found = sql(f"select sum(pnl) from stress where date = '{DAYS[-1]}' group by book order by book")
    assert np.ravel(found) == pytest.approx(brute_force(desk)[0](stress), rel=1e-6)


def test_full_revaluation_on_request_and_no_figure_for_a_book_with_a_failure(tmp_path):
    project = SmallProject(tmp_path / "desk", DAYS)
    project.append("riskengine.toml", '[var]\nwindow = 10\nconfidence = 0.9\nsimulated = "full"')
    change, moves, _ = brute_force(project)
    project.append("book.csv", "BAD,rates,swop,USD-SOFR,long,payer,1m,2023-06-12,,,5Y,3.9%,,")
    project.append("book.csv", "OLD,options,swap,USD-SOFR,long,payer,1m,,,2022-12-30,18M,3.9%,,")
    project.append("book.csv", "ANCIENT,options,swaption,USD-SOFR,long,payer,1m,,2020-01-06,,9Y,3.9%,,")
    assert project.run("run", "--direct").returncode == 1
    sql = database(project.store)
    assert sql("select book, var from var") == [
        ("exotics", pytest.approx(-min(change(move)[0] for move in moves), rel=1e-6))
    ]
    assert sql("select subject from problems where message like '%no value at risk%'") == [
        ("options (USD)",),
        ("rates (USD)",),
    ]


@pytest.mark.parametrize("product", ["bermudan", "swaption"])
def test_a_simulated_option_near_its_exercise_is_revalued_in_full(tmp_path, product):
    """Its one exercise is three days ahead, so Bachelier's formula on the cube is an independent measure of its VaR."""
    project = SmallProject(tmp_path / "desk", DAYS)
    header = "trade_id,book,product,index,position,type,notional,trade_date,expiry,maturity,strike,model"
    terms = "USD-SOFR,long,payer,100m,2024-07-01,2024-07-22,1Y,4.72%"
    project.write("book.csv", f"{header}\nA,paths,{product},{terms},lmm\nB,formula,swaption,{terms},")
    usual = project.read("riskengine.toml").replace("paths = 1024", "paths = 8192")

    def figures(setting):
        project.write("riskengine.toml", f"{usual}[var]\nwindow = 10\nconfidence = 0.9\n{setting}")
        return computed(project.plan(), DAYS[-1])["var"].set_index("book")["var"]

    near = figures("")
    assert near["paths"] == figures('simulated = "full"')["paths"] == figures("full_within = 3")["paths"]
    assert near["paths"] == pytest.approx(near["formula"], rel=0.03)
    far = figures("full_within = 2")["paths"]
    assert far == figures("full_within = 0")["paths"]
    assert far != pytest.approx(near["formula"], rel=0.1)


def test_too_little_history_gives_no_figure(desk):
    sql = database(desk.store)
    assert sql("select min(date) from var") == [(DAYS[10],)]
    assert sql("select count(*), max(date) from problems where message like '%too little history%9 daily%'") == [
        (3, DAYS[9])
    ]


def test_exceptions_are_counted_against_the_day_before(desk):
    sql = database(desk.store)
    limits = dict(sql("select date, var from var where book = 'rates' and confidence = 0.75"))
    moves = dict(
        sql("select date, sum(value) from pnl where book = 'rates' and method = 'waterfall' and step > 0 group by 1")
    )
    count = sum(moves[day] < -limits[before] for before, day in zip(DAYS[-11:-1], DAYS[-10:], strict=True))
    rows = sql(
        f"select confidence, days, exceptions, zone from risk_tests where book = 'rates' and date = '{DAYS[-1]}' order "
        "by 1"
    )
    assert rows[0][:3] == (0.75, 10, count) and count > 0
    assert rows[2] == (None, 10, None, "amber")  # with ten days, any distance at all is a tenth
    assert sql("select count(zone) from risk_tests where days < 10") == [(0,)]


def test_the_order_of_runs_makes_no_difference(desk):
    for first, last in ((DAYS[16], DAYS[-1]), (DAYS[9], DAYS[15])):
        assert desk.backfill("--store", "other", "--workers", 2, first=first, last=last).returncode == 0
    assert stored(desk.folder / "other") == stored(desk.store)
    assert desk.run("status", "--verify").returncode == 0


def test_a_quote_in_the_window_makes_the_date_stale(tmp_path):
    project = SmallProject(tmp_path / "desk", DAYS)
    project.append("riskengine.toml", SETTINGS)
    before = project.plan().fingerprint(DAYS[-1])
    project.set_last_cell("vols.csv", f"{DAYS[-8]},5Y,5Y,ATM,", 99)
    assert project.plan().fingerprint(DAYS[-1]) != before


def test_a_spread_option_near_its_one_fixing_is_revalued_in_full(tmp_path):
    project = SmallProject(tmp_path / "desk", DAYS)
    header = "trade_id,product,index,notional,trade_date,start,maturity,strike,cms_tenor,float_frequency"
    project.write("book.csv", f"{header}\nA,cms_spread_floor,USD-SOFR,1bn,2024-01-22,2024-01-24,6M,-30bp,10Y-2Y,term\n")
    usual = project.read("riskengine.toml")
    figures = []
    for setting in ("", 'simulated = "full"', "full_within = 0"):
        project.write("riskengine.toml", f"{usual}[var]\nwindow = 10\nconfidence = 0.9\n{setting}")
        figures += computed(project.plan(), DAYS[-1])["var"]["var"].tolist()
    assert figures[0] == figures[1] != figures[2]

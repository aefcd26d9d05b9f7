"""Every calibration of the LMM over the real year. These assert the figures that docs/calibrations.md gives."""

from datetime import date

import numpy as np
import pytest

from flows.daily.calibrating import market_of
from flows.daily.plan import Plan
from riskengine import Fixings, Settings, calibrate
from riskengine.market.keys import ATM
from storage.project import load_project
from tests.support.projects import database, needs_real_data, real_project, run

pytestmark = needs_real_data
CAPS = '[[market]]\npath = "SOURCE/caps.csv"\nindex = "USD-SOFR"\nkind = "cap_normal"\nunit = "bp"\n'
BOOK = """trade_id,product,index,type,notional,trade_date,expiry,maturity,strike,model
CAP,cap,USD-SOFR,,10m,2023-11-15,,5Y,4%,
SIMULATED,cap,USD-SOFR,,10m,2023-11-15,,5Y,4%,lmm
BERMUDAN,bermudan,USD-SOFR,receiver,10m,2023-11-15,2Y,8Y,3.8%,
"""
METHODS = {
    "surface": "",
    "surface-caplets": "fit_caplets = true",
    "cascade": 'calibration = "cascade"',
    "cascade-rectangular": 'calibration = "cascade"\ncascade = "rectangular"',
    "cascade-triangular": 'calibration = "cascade"\ncascade = "triangular"',
    "caplets-constant": 'calibration = "caplets"\nvolatility = "constant"',
    "caplets-homogeneous": 'calibration = "caplets"\nvolatility = "homogeneous"',
    "caplets-abcd": 'calibration = "caplets"',
    "joint": 'calibration = "joint"',
    "illiquid": 'calibration = "illiquid"',
}
# The error in bp, the daily change in volatility points and the count of fallbacks, as the manual prints them.
DOCUMENTED = {
    "surface": ("0.33", "0.12", 0),
    "surface-caplets": ("0.64", "0.13", 0),
    "cascade": ("0.02", "0.18", 5),
    "cascade-rectangular": ("0.02", "0.35", 55),
    "cascade-triangular": ("0.02", "0.35", 55),
    "caplets-constant": ("8.1", "0.11", 0),
    "caplets-homogeneous": ("6.1", "0.34", 0),
    "caplets-abcd": ("12.2", "0.14", 0),
    "joint": ("4.3", "0.16", 0),
    "illiquid": ("4.7", "0.83", 0),
}


def as_printed(figure):
    """Match any number within one unit of a figure's last decimal."""
    return pytest.approx(float(figure), abs=10.0 ** -len(figure.partition(".")[2]))


@pytest.mark.year
@pytest.mark.parametrize("name", METHODS)
def test_each_method_runs_over_the_year(name, tmp_path):
    risk = '[sensitivities]\nmeasures = ["delta", "vega"]\n[attribution]\nmethods = []'
    config = real_project(tmp_path, f"{CAPS}[lmm]\n{METHODS[name]}\n{risk}", BOOK)
    result = run("backfill", "--config", config, "--from", "2024-01-02", "--to", "2025-01-10", "--direct")
    assert result.returncode == 0, result.stderr
    sql = database(tmp_path / "store")
    kept = "date in (select date from parameters where name = 'fell_back' and value = 0)"
    figures = sql(f"""
        select (select median(rms) from (
            select sqrt(avg(error_bp ** 2)) as rms from fit
            where model = 'lmm' and kind = 'swaption_normal' and expiry like '%Y' and {kept}
                and rtrim(expiry, 'YM')::int + rtrim(tenor, 'Y')::int <= 30
            group by date)),
        (select median(100 * value) from diagnostics where name = 'mean_change' and {kept}),
        (select sum(value) from parameters where name = 'fell_back'),
        (select median((timings ->> 'lmm')::double) from runs where {kept}),
        (select median(s.npv / c.npv - 1) from prices s join prices c using (date)
            where s.trade_id = 'SIMULATED' and c.trade_id = 'CAP' and {kept}),
        (select median(100 * reference) from diagnostics where diagnostic = 'stability' and name = 'mean_change'),
        (select max(abs(error_bp)) from fit where model = 'caplets' and used)
    """)
    print(
        f"{name}: RMS bp, daily change, fallbacks, seconds, simulated cap's error, quotes' change, caps bp: {figures}"
    )
    assert sql("select count(*) from prices") == [(3 * 257,)]
    ((error, change, fallbacks, _, _, quotes_change, worst_cap),) = figures
    expected_error, expected_change, expected_fallbacks = DOCUMENTED[name]
    assert (error, change, fallbacks) == (as_printed(expected_error), as_printed(expected_change), expected_fallbacks)
    if name == "surface":  # methods that use caplets count those among the quotes too
        assert quotes_change == as_printed("0.10")
    assert worst_cap < 0.01


@pytest.mark.year
def test_the_illiquid_calibration_out_of_sample(tmp_path):
    plan = Plan.of(load_project(real_project(tmp_path, ""))).markets["USD-SOFR"]
    errors = {}
    five = {("1Y", "5Y"), ("1Y", "10Y"), ("1Y", "15Y"), ("5Y", "5Y"), ("10Y", "10Y")}
    for day in (day for day in plan.curves.days.tolist() if day >= date(2024, 1, 2)):
        full = market_of(plan.inputs(day, Fixings()), Settings())
        cube = full.cube
        grid = full.cube.grid
        keys = full.quotes.keys
        shown = np.array(
            [key.kind == "swap" or (key.strike == ATM and (str(key.expiry), str(key.tenor)) in five) for key in keys]
        )
        tenors = grid.tenor_axis[np.arange(grid.size) % len(grid.tenors)]
        covered = (grid.times > 0.9) & (grid.times < 20.1) & (tenors <= 20) & (grid.times + tenors < 30.1)
        hidden = [node for node in full.atm.nodes if covered[node] and grid.label(node) not in five]
        few = full.quotes.where(shown)
        anchor = None
        guesses = {
            "flat extrapolation": calibrate(few).cube.weights(grid.times, tenors) @ calibrate(few).cube.parameters[:, 0]
        }
        for weight in (1, 10, 100):
            settings = Settings(lmm={"calibration": "illiquid", "quote_weight": weight, "fallback": False})
            estimates = full.history.estimates(30, settings.lmm)
            estimates.swap_volatilities = anchor = anchor or estimates.swap_volatilities  # the same for every weight
            guesses[f"weight {weight}"] = calibrate(few, full.history, settings).lmm.atm_volatilities(cube)
        for name, guess in guesses.items():
            errors.setdefault(name, []).append(1e4 * np.sqrt(np.mean((guess - cube.parameters[:, 0])[hidden] ** 2)))
    print({name: (round(np.median(each), 2), round(max(each), 2)) for name, each in errors.items()}, len(hidden))
    assert {len(each) for each in errors.values()} == {257}
    assert len(hidden) == 136
    assert list(errors) == ["flat extrapolation", "weight 1", "weight 10", "weight 100"]
    assert [np.median(each) for each in errors.values()] == pytest.approx([4.0, 5.6, 4.5, 4.0], abs=0.1)
    assert [max(each) for each in errors.values()] == pytest.approx([6.0, 14.4, 11.1, 9.2], abs=0.1)

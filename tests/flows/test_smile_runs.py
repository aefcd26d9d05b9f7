import pytest

from tests.support.projects import DAYS, PNL_GAPS, SmallProject, database

BOOK = """trade_id,product,index,type,notional,trade_date,expiry,maturity,strike,model
MIXED,bermudan,USD-SOFR,receiver,10m,2023-06-20,2024-06-20,4Y,4%,mixture
LATE,cms_swap,USD-SOFR,payer,10m,2030-06-20,,4Y,4%,sabr_lmm
"""


@pytest.fixture
def project(tmp_path):
    project = SmallProject(tmp_path / "desk")
    project.write("book.csv", BOOK.replace(",model", ",model,cms_tenor").replace("sabr_lmm", "sabr_lmm,5Y"))
    return project


def test_a_model_is_calibrated_when_something_asks_for_it(project):
    project.append("riskengine.toml", '[smile]\nmodels = ["shifted_lmm"]')
    result = project.backfill(first=DAYS[4], last=DAYS[5])  # on and after an exercise date
    assert result.returncode == 0, result.stderr
    sql = database(project.store)
    for table in ("parameters", "fit"):
        assert {"mixture", "shifted_lmm", "sabr_lmm"} & set(project.table(table).model) == {"mixture", "shifted_lmm"}
    assert sql("select distinct model from prices") == [("mixture",)]
    assert sql("select count(distinct measure) from sensitivities") == [(6,)]
    assert sql(PNL_GAPS)[0][1] < 1e-6
    before = project.plan().fingerprint(DAYS[5])
    project.replace("riskengine.toml", "[smile]", "[smile]\ncomponents = 3")
    assert project.plan().fingerprint(DAYS[5]) != before


def test_hedging_where_volatility_is_random(project):
    entry = (
        'index = "USD-SOFR"\nexpiry = "1Y"\nrebalances = [100]\npaths = 2048\nstrategies = ["sabr", "bartlett", "lmm"]'
    )
    for world in ("lmm", "sabr_lmm"):
        project.append("riskengine.toml", f'[[backtest]]\nname = "{world}"\nworld = "{world}"\n{entry}')
    result = project.run("backtest", "--simulate", "--date", DAYS[0], "--direct")
    assert result.returncode == 0, result.stderr
    rows = database(project.store)(
        "select backtest || ' ' || strategy, avg(pnl), stddev(pnl) from hedge_summary group by 1"
    )
    deviations = {name: deviation for name, _, deviation in rows}
    assert all(abs(mean) < 4 * deviation / 2048**0.5 + 2 for _, mean, deviation in rows)
    assert deviations["sabr_lmm-simulated lmm"] > 1.5 * deviations["lmm-simulated lmm"]  # no delta hedges volatility
    assert deviations["sabr_lmm-simulated bartlett"] < deviations["sabr_lmm-simulated sabr"]

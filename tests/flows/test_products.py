"""The manual's row of each product, through the daily run."""

from datetime import date

import pytest

from riskengine.products.catalogue import PRODUCTS
from storage.errors import Refusal
from storage.inputs.mortality import read_mortality
from storage.project import load_project
from tests.support.manual import follow
from tests.support.markets import EURIBOR, business_days, cap_quotes, euribor_quotes, volatility_quotes
from tests.support.projects import PNL_GAPS, database, read_trades, run

# Around the booking, and then around the first period's last fixing and its payment.
DAYS = [*business_days(date(2024, 8, 5), date(2024, 8, 6)), *business_days(date(2025, 2, 4), date(2025, 2, 7))]


@pytest.fixture
def project(tmp_path):
    follow("products", tmp_path)
    rows = ["date,index,kind,expiry,tenor,strike,value"]
    for number, day in enumerate(DAYS):
        volatilities = volatility_quotes((0,), scale=1 + number / 100, index=EURIBOR) | cap_quotes(index=EURIBOR)
        for key, value in (euribor_quotes(0.03 + number * 2e-4) | volatilities).items():
            index, kind, *terms = key.split("/")
            strike = terms.pop() if "normal" in kind else ""
            rows.append(",".join([str(day), index, kind, *["", *terms][-2:], strike, f"{value:.7f}"]))
    for offset in range(200):
        day = date.fromordinal(DAYS[0].toordinal() + offset)
        rows += [f"{day},{index},fixing,,,,{0.0405 - 1e-5 * offset:.5f}" for index in (EURIBOR, "EUR-ESTR")]
    (tmp_path / "quotes.csv").write_text("\n".join(rows))
    settings = "[simulation]\npaths = 512\nupper_bound_paths = 512\nnested_paths = 256\n"
    settings += "[tables]\nprojected_cashflows = true\n[var]\nwindow = 3\n"
    settings += "[[stress]]\nname = 'up'\nmoves = [{ of = 'rates', bp = 1 }]"
    (tmp_path / "riskengine.toml").write_text(f'trades = "book*.csv"\n[[market]]\npath = "quotes.csv"\n{settings}')
    return tmp_path / "riskengine.toml"


def test_every_product_gets_prices_risk_and_pnl(project):
    result = run("backfill", "--config", project, "--from", DAYS[0], "--to", DAYS[-1], "--direct")
    assert result.returncode == 0, result.stderr
    sql = database(project.parent / "store")
    for table in ("trades", "prices", "sensitivities", "pnl", "stress"):
        assert dict(sql(f"select product, count(distinct date) from {table} where date > '{DAYS[0]}' group by 1")) == (
            dict.fromkeys(PRODUCTS, len(DAYS) - 1)
        )
    assert max(gap for _, gap in sql(PNL_GAPS)) < 1e-6
    paying = {"swap", "arrears_swap", "arrears_cap", "cms_swap", "range_accrual", "sticky_cap"}
    paying |= {"basis_swap", "callable_swap", "cms_cap", "cms_floor", "cms_spread_cap", "cms_spread_floor"}
    assert {product for (product,) in sql("select product from cashflows")} == paying
    assert set(sql("select product from prices where upper_bound >= npv")) == {("bermudan",), ("callable_swap",)}
    assert sql("select count(*) from problems where scope = 'trade'") == [(0,)]
    projected = "select date, trade_id, sum(present_value) as total from projected_cashflows group by all"
    gaps = dict(
        sql(f"select product, max(abs(npv - total)) from prices join ({projected}) using (date, trade_id) group by 1")
    )
    assert [gaps[product] for product in ("swap", "basis_swap", "fra")] == pytest.approx([0] * 3, abs=1e-7)
    by_delta = "select date, trade_id, sum(value) as delta from sensitivities where measure = 'delta' group by all"
    chosen = "trade_id in ('15', '16', '20', '21', '22', '23')"
    stressed = sql(f"select pnl, delta from stress join ({by_delta}) using (date, trade_id) where {chosen}")
    assert [pnl for pnl, _ in stressed] == pytest.approx([delta for _, delta in stressed], rel=0.01)
    terms = "fixed_frequency, fixed_day_count, float_frequency, start::text, exercise_dates[:23]"
    assert sql(f"select distinct {terms} from trades where product = 'callable_swap'") == [
        ("6M", "30/360", "6M", "2024-08-07", "2026-08-05 | 2027-02-04")
    ]
    assert sql(
        "select distinct cms_tenor, float_frequency, model from trades where trade_id in ('23', '24') order by 1"
    ) == [
        ("10Y", "3M", "replication"),
        ("10Y-2Y", "6M", "replication"),
    ]


def test_special_terms_are_read(project):
    trades = {c.trade.trade_id: c.trade for c in read_trades(load_project(project)).contracts}
    assert trades["1"].amortisation == ((date(2027, 8, 9), 8e6), (date(2030, 8, 7), 5e6))
    assert (trades["10"].spread, trades["10"].gearing, trades["10"].lower, trades["10"].upper) == (0.01, 1, 0.02, 0.04)
    assert trades["13"].mortality == ((55, 1000), (70, 850), (90, 250))


def test_chances_of_dying_give_the_survivors(project):
    (project.parent / "q.csv").write_text("Age;qx\n61;0,5\n60;10%\n")
    assert read_mortality(load_project(project), "q.csv") == ((60, 1), (61, 0.9), (62, 0.45))
    (project.parent / "q.csv").write_text("age,qx\n60,0.1\n62,0.2\n")
    with pytest.raises(Refusal, match="age 62 after 60"):
        read_mortality(load_project(project), "q.csv")

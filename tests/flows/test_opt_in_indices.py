"""Every opt-in index through the command line."""

from datetime import date

from riskengine.dates.indices import INDICES
from tests.support.markets import cap_quotes, swap_quotes, volatility_quotes, wavy_fixings
from tests.support.projects import PNL_GAPS, database, run

NAMES = [name for name, index in INDICES.items() if index.is_opt_in]
DAYS = date(2024, 7, 23), date(2024, 7, 24)
TRADES = (
    "swap,payer,2024-01-17,,5Y",
    "swaption,payer,2024-07-23,1Y,5Y",
    "cap,,2024-07-23,,3Y",
    "bermudan,receiver,2024-07-23,1Y,2Y",
)


def test_each_index_gets_a_curve_prices_risk_and_pnl(tmp_path):
    rows = ["date,index,kind,expiry,tenor,strike,value"]
    book = ["trade_id,index,product,type,trade_date,expiry,maturity,notional,strike"]
    for name in ("USD-SOFR", *NAMES):
        for number, day in enumerate(DAYS):
            quotes = swap_quotes(0.04 + number * 2e-4, index=name) | volatility_quotes((0,), index=name)
            for key, value in (quotes | cap_quotes(index=name)).items():
                _, kind, *terms = key.split("/")
                strike = terms.pop() if "normal" in kind else ""
                if terms != ["18M"]:
                    rows.append(",".join([str(day), name, kind, *["", *terms][-2:], strike, f"{value:.7f}"]))
        fixings = wavy_fixings(date(2024, 1, 2), DAYS[-1], INDICES[name])
        rows += [f"{day},{name},fixing,,,,{rate}" for day, rate in fixings.items()]
        book += [f"{name}-{number},{name},{terms},1000000,4%" for number, terms in enumerate(TRADES)]
    (tmp_path / "quotes.csv").write_text("\n".join(rows))
    (tmp_path / "book.csv").write_text("\n".join(book))
    settings = 'trades = "book.csv"\n[[market]]\npath = "quotes.csv"\n[simulation]\npaths = 256'
    (tmp_path / "riskengine.toml").write_text(settings)

    result = run("backfill", "--from", DAYS[0], "--to", DAYS[1], "--direct", cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    sql = database(tmp_path / "store")
    for table in ("prices", "sensitivities", "pnl"):
        assert sql(f"select count(distinct trade_id) from {table} where date = '{DAYS[1]}'") == [(len(book) - 1,)]
    assert max(gap for _, gap in sql(PNL_GAPS)) < 1e-6
    discounts = dict(sql("select distinct rate_index, discount_index from curves where rate_index <> discount_index"))
    assert discounts == {
        **dict.fromkeys(["USD-FEDFUNDS", "USD-TERMSOFR-1M", "USD-TERMSOFR-3M"], "USD-SOFR"),
        **dict.fromkeys(["AUD-BBSW-3M", "AUD-BBSW-6M"], "AUD-AONIA"),
    }


def test_fed_funds_quotes_on_a_holiday_of_sofr_are_no_error(tmp_path):
    days = ("2024-03-28", "2024-03-29", "2024-04-01")
    rows = [f"{day},{name},swap,5Y,0.04" for day in days for name in ("USD-SOFR", "USD-FEDFUNDS", "JPY-TONA")]
    (tmp_path / "quotes.csv").write_text("\n".join(["date,index,kind,tenor,value", *rows]))
    book = "trade_id,index,product,type,trade_date,start,maturity,notional,strike\n"
    (tmp_path / "book.csv").write_text(f"{book}A,USD-FEDFUNDS,swap,payer,2024-03-28,1Y,3Y,1000000,4%")
    (tmp_path / "riskengine.toml").write_text('trades = "book.csv"\n[[market]]\npath = "quotes.csv"')
    result = run("backfill", "--from", days[0], "--to", days[-1], "--direct", cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    sql = database(tmp_path / "store")
    assert sql("select date::text from prices order by 1") == [(days[0],), (days[2],)]
    assert sql("select date::text from problems where message like '%holiday of USD-SOFR%'") == [(days[1],)]

"""Real files as their users saved them, each read unedited through a project-file entry."""

import csv
from datetime import date

import numpy as np
import pytest

from flows.daily.calibrating import market_of
from flows.daily.plan import Plan
from riskengine import Fixings
from storage.inputs.market import read_market
from storage.project import load_project
from tests.support.markets import SOFR, priced
from tests.support.oracle import Oracle
from tests.support.projects import MARKET_DATA, database, needs_real_data, run

pytestmark = needs_real_data


def entry(path, **keys):
    values = (
        f"{key} = {value if str(value).startswith('{') or not isinstance(value, str) else repr(value)}"
        for key, value in keys.items()
    )
    return "\n".join(["[[market]]", f"path = '{MARKET_DATA / path}'", *values, ""])


def project(folder, *entries, book="trade_id,product,index,notional,strike,maturity\n"):
    (folder / "book.csv").write_text(book)
    (folder / "riskengine.toml").write_text("\n".join(['trades = "book.csv"', *entries]))
    return load_project(folder / "riskengine.toml")


def read(folder, *entries):
    """Every value by date and quote id."""
    found = {}
    for name, data in read_market(project(folder, *entries)).indices.items():
        found |= {
            (str(day), f"{name}/fixing"): rate for day, rate in zip(data.fixings.days, data.fixings.rates, strict=True)
        }
        for history in (data.curves, data.swaptions, data.caps):
            for quotes in map(history.at, range(len(history.days))):
                found |= {
                    (str(quotes.day), str(key)): value for key, value in zip(quotes.keys, quotes.values, strict=True)
                }
    return found


def cells(name, separator=","):
    """A file's rows by the standard library, which the expected values are taken from."""
    return list(csv.reader((MARKET_DATA / "as-saved" / name).read_text("latin-1").splitlines(), delimiter=separator))


def workbook(name, sheet=0):
    import openpyxl

    return list(openpyxl.load_workbook(MARKET_DATA / "as-saved" / name, data_only=True).worksheets[sheet].values)


USD = {"index": "USD-SOFR", "unit": "%"}
ZAR = entry("as-saved/zar_jibar.xlsx", index="ZAR-JIBAR-3M", unit="%", kind="swap") + "\n".join(
    [
        "[market.headers]",
        "JIBAR3M = { kind = 'deposit' }",
        *(f"'FRA {term}' = {{ kind = 'fra', tenor = '{term}' }}" for term in ("3x6", "6x9", "9x12", "18x21")),
        *(f"SASW{years} = {{ tenor = '{years}Y' }}" for years in (1, 2, 3, 5, 10)),
        entry(
            "as-saved/zar_jibar.xlsx", index="ZAR-JIBAR-3M", unit="%", kind="fixing", columns="{ value = 'JIBAR3M' }"
        ),
    ]
)


def test_fixings(tmp_path):
    found = read(tmp_path, entry("as-saved/fred_sofr.csv", kind="fixing", **USD))
    assert found == pytest.approx(
        {(d, "USD-SOFR/fixing"): float(r) / 100 for d, r in cells("fred_sofr.csv")[1:] if r != "."}
    )
    names = "{ date = 'Effective Date', value = 'Rate (%)' }"
    rows = [r for r in cells("nyfed_rates.csv") if r[1] == "SOFR"]
    found = read(
        tmp_path,
        entry("as-saved/nyfed_rates.csv", kind="fixing", columns=names, where="{ 'Rate Type' = 'SOFR' }", **USD),
    )
    assert found == pytest.approx(
        {(f"{r[0][6:]}-{r[0][:2]}-{r[0][3:5]}", "USD-SOFR/fixing"): float(r[2]) / 100 for r in rows}
    )


def test_polonia_on_an_index_of_the_users_own(tmp_path):
    index = (
        "[[index]]\nname = 'PLN-POLONIA'\ncurrency = 'PLN'\ncalendar = 'Poland'\nrate_tenor = '1D'\nday_count = "
        "'ACT/365F'"
    )
    source = entry(
        "as-saved/polonia.csv", index="PLN-POLONIA", kind="fixing", columns="{ date = 'Data', value = 'Stawka' }"
    )
    found = read(tmp_path, source, index)
    rows = {row[0]: row[1] for row in cells("polonia.csv", ";")[1:]}
    assert len(found) > 0.995 * len(rows)
    assert found == pytest.approx({key: float(rows[key[0]].replace(",", ".")) for key in found})


def test_compounding_matches_the_published_index(tmp_path):
    levels = {date.fromisoformat(day): float(level) for day, level in cells("fred_sofr_index.csv")[1:] if level != "."}
    days = np.array(list(levels), dtype="datetime64[D]")
    expected = np.array(list(levels.values()))
    for source in (
        entry("as-saved/fred_sofr.csv", kind="fixing", **USD),
        entry("as-saved/fred_sofr_index.csv", kind="compounded_index", index="USD-SOFR"),
    ):
        fixings = read_market(project(tmp_path, source)).indices["USD-SOFR"].fixings
        error = np.abs(expected[0] * fixings.growth(SOFR, np.full(len(days), days[0]), days) - expected).max()
        print(f"the index within {error:.1e}")
        assert error < 1e-8


def test_bids_asks_and_matrices_dated_by_their_names(tmp_path):
    volatilities = {"index": "USD-SOFR", "kind": "swaption_normal", "unit": "bp"}
    found = read(
        tmp_path, entry("as-saved/usd_swaps_bid_ask_*.csv", kind="swap", **USD),
        entry("as-saved/usd_swaptions_atm_*.csv", **volatilities),
        entry("as-saved/usd_swaptions_plus50_*.csv", strike="ATM+50", **volatilities),
    )  # fmt: skip
    swaps = cells("usd_swaps_bid_ask_2025-06-18.csv")[1:]
    assert [found["2025-06-18", f"USD-SOFR/swap/{t}"] for t in ("1W", "50Y")] == pytest.approx(
        [(float(b) + float(a)) / 200 for _, b, a in (swaps[0], swaps[-1])]
    )
    for name, strike in (("atm", "ATM"), ("plus50", "ATM+50")):
        assert found["2025-06-18", f"USD-SOFR/swaption_normal/3M/5Y/{strike}"] == pytest.approx(
            float(cells(f"usd_swaptions_{name}_2025-06-18.csv")[2][5]) / 1e4
        )
    assert len(found) == 31 + 2 * 19 * 12
    assert any("bid above its ask" in note for note in read_market(load_project(tmp_path / "riskengine.toml")).notes)


def test_caps_by_strike(tmp_path):
    found = read(
        tmp_path,
        entry("as-saved/usd_caps_black_2025-03-10.xlsx", kind="cap_black", columns="{ tenor = 'Expiry' }", **USD),
    )
    rows = workbook("usd_caps_black_2025-03-10.xlsx")
    assert [found["2025-03-10", f"USD-SOFR/cap_black/2Y/{k}"] for k in ("ATM", "0.25%", "10%")] == pytest.approx(
        [rows[2][n] / 100 for n in (1, 2, -1)]
    )
    assert len(found) == 15 * 24
    terms = {"index": "EUR-EURIBOR-6M", "kind": "cap_black", "unit": "%", "shift": "3%", "date": date(2025, 11, 5)}
    found = read(tmp_path, entry("as-saved/eur_caps_shifted_black.csv", tenor_unit="Y", strike_unit="%", **terms))
    rows = cells("eur_caps_shifted_black.csv")
    assert [found["2025-11-05", f"EUR-EURIBOR-6M/cap_black/18M/{k}"] for k in ("ATM", "-1.5%", "0%")] == pytest.approx(
        [float(rows[2][n]) / 100 for n in (2, 3, 5)]
    )
    assert len(found) == 16 * 14


def test_tickers_under_two_headers_on_several_sheets(tmp_path):
    caps = "{ " + ", ".join(f"'USCNSQ{n} SMKO Curncy' = {{ tenor = '{n}Y' }}" for n in range(1, 11)) + " }"
    swaps = "{ 'USOSFRC Curncy' = { tenor = '3M' }, 'USOSFR1F Curncy' = { tenor = '18M' } }"
    found = read(
        tmp_path,
        entry("as-saved/usd_caps_history.xlsx", sheet="cap", kind="cap_normal", index="USD-SOFR", unit="bp",
        headers=caps),
        entry("as-saved/usd_caps_history.xlsx", sheet="sofr", kind="swap", headers=swaps, **USD),
    )  # fmt: skip
    for sheet, quote, column, scale in ((0, "cap_normal/7Y/ATM", 7, 1e4), (1, "swap/18M", 6, 100)):
        rows = [
            row
            for row in workbook("usd_caps_history.xlsx", sheet)[2:]
            if row[column] and SOFR.calendar.is_open(row[0].date())
        ]
        assert [found[str(row[0].date()), f"USD-SOFR/{quote}"] for row in rows] == pytest.approx(
            [row[column] / scale for row in rows]
        )


def book_of(index, booked, strike, caps=False):
    rows = [f"S{n},swap,payer,{start},,{n}Y" for n, start in ((2, ""), (7, "9M"), (23, "3Y"))] + [
        "E,swaption,payer,,3Y,7Y",
        "B,bermudan,receiver,,2Y,8Y",
    ]
    rows += ["C,cap,,,,7Y", "F,floor,,,,4Y"] * caps
    return "\n".join(
        [
            "trade_id,product,type,start,expiry,maturity,index,trade_date,strike,notional",
            *(f"{row},{index},{booked},{strike},10m" for row in rows),
        ]
    )


def run_and_compare(folder, index, day, *options):
    """Returns a query function on the store, once its swaps are found to agree with QuantLib's."""
    result = run("run", "--config", folder / "riskengine.toml", "--date", day, "--direct", *options)
    assert result.returncode == 0, result.stderr
    plan = Plan.of(load_project(folder / "riskengine.toml"))
    sql = database(folder / "store")
    on = market_of(plan.markets[index].inputs(day, Fixings()), plan.settings)
    prices = dict(sql("select trade_id, npv from prices"))
    oracle = Oracle(on.quotes)
    errors = []
    for one in (contract.trade for contract in plan.book.contracts if contract.trade.product == "swap"):
        swap = oracle.swap(one)
        errors.append(abs((prices[one.trade_id] - swap.NPV()) / swap.fixedLegBPS()))
        assert priced(one, on).npv == pytest.approx(prices[one.trade_id])
    print(
        f"{index} swaps within {max(errors):.2g} bp",
        sql("select model, max(abs(error_bp)) from fit where used group by 1"),
    )
    assert max(errors) < 0.0002
    assert sql("select max(abs(error_bp)) < 1e-6 from fit where model = 'curve'") == [(True,)]
    assert len(prices) == len(plan.book.contracts)
    return sql


@pytest.mark.parametrize("index", ["EUR-EURIBOR-6M", "EUR-EURIBOR-3M"])
def test_two_curves_in_2022(tmp_path, index):
    day = date(2022, 5, 2)
    six = "EUR-EURIBOR-6M"
    three = "EUR-EURIBOR-3M"
    files = {
        "eur_str_swaps": ("EUR-ESTR", "swap"), "euribor_6m_fras": (six, "fra"), "euribor_6m_swaps": (six, "swap"),
        "euribor_3m_fras": (three, "fra"), "swaption_atm_vols": (index, "swaption_normal"),
    }  # fmt: skip
    entries = [entry(f"eur-2022/{name}.csv", date=day, index=own, kind=kind) for name, (own, kind) in files.items()]
    basis = entry("eur-2022/euribor_3m_6m_swaps.csv", date=day, index=three, kind="basis", other_index=six)
    project(tmp_path, *entries, basis, book=book_of(index, day, "1.5%"))
    sql = run_and_compare(tmp_path, index, day)
    curves = sql(
        "select distinct split_part(quote_id, '/', 1) from sensitivities where trade_id = 'B' and measure = 'delta'"
    )
    assert {name for (name,) in curves} == {"EUR-ESTR", six, index}


def test_ore_in_2016(tmp_path):
    day = date(2016, 2, 5)
    index = "EUR-EURIBOR-6M"
    sources = [entry(f"ore-2016/{name}_20160205.txt", format="ore", index=index) for name in ("market", "fixings")]
    notes = read_market(project(tmp_path, *sources, book=book_of(index, day, "0.5%", caps=True))).notes
    assert any("lines are not used" in note for note in notes)
    assert run_and_compare(tmp_path, index, day)(
        "select max(abs(error_bp)) < 0.01 from fit where model = 'caplets' and used"
    ) == [(True,)]


def test_a_daily_zar_curve(tmp_path):
    project(tmp_path, ZAR, book="\n".join(book_of("ZAR-JIBAR-3M", date(2025, 3, 3), "8%").split("\n")[:3]))
    run_and_compare(tmp_path, "ZAR-JIBAR-3M", date(2025, 3, 3))
    plan = Plan.of(load_project(tmp_path / "riskengine.toml"))
    row = workbook("zar_jibar.xlsx")[1]
    market = plan.markets["ZAR-JIBAR-3M"]
    assert market.curves.at(0).values * 100 == pytest.approx([row[n] for n in (1, 2, 3, 6, 5, 7, 8, 9, 10)])
    assert len([market_of(market.inputs(day, Fixings()), plan.settings).curve for day in plan.days]) > 590

"""The trades reported to DTCC on two days: how many can be booked exactly, and what some of them are worth."""

import csv
from collections import Counter
from dataclasses import replace
from datetime import date
from statistics import median

import numpy as np
import pytest

from flows.daily.calibrating import market_of
from flows.daily.plan import Plan
from riskengine import Trade
from riskengine.dates.day_counts import day_count_name
from riskengine.dates.frequency import frequency_name, parse_frequency
from riskengine.products.catalogue import resolve
from storage.project import load_project
from tests.support.dtcc import book, index_entries, trades_file
from tests.support.dtcc_oracle import value_bp
from tests.support.dtcc_reports import new_trades
from tests.support.dtcc_swap_rates import NO_TENOR
from tests.support.oracle import Oracle
from tests.support.projects import MARKET_DATA, database, needs_real_data, read_trades, real_project, run

pytestmark = needs_real_data

DTCC = MARKET_DATA / "dtcc"
DAYS = (date(2024, 1, 22), date(2024, 12, 31))
NOTIONAL = 1e8


@pytest.fixture(scope="module")
def bookings():
    """What becomes of each new trade in one currency, by its DTCC identifier."""
    reports = [each for day in DAYS for each in new_trades(DTCC / f"CFTC_CUMULATIVE_RATES_{day:%Y_%m_%d}.csv.gz")]
    return {each.text("dissemination identifier"): book(each) for each in reports if each.is_single_currency}


def group(bookings, name):
    return [each for each in bookings.values() if name == "single-currency" or each.report.is_uncleared_usd]


def exact_share(bookings):
    return sum(each.trade is not None for each in bookings) / len(bookings)


def table(name, day):
    with (DTCC / f"{name}_{day}.csv").open(newline="") as lines:
        return list(csv.DictReader(lines))


def respelt(trade):
    """The trade as the reader spells it, with `ACT/365F` for `A005` and `6W` for `42D`."""
    spellings = {"day_count": day_count_name, "frequency": lambda text: frequency_name(parse_frequency(text))}
    fields = {f"{leg}_{term}": spelt for leg in ("fixed", "float", "other") for term, spelt in spellings.items()}
    return replace(trade, **{name: spelt(text) for name, spelt in fields.items() if (text := getattr(trade, name))})


def test_the_reader_takes_every_exact_trade_as_it_was_written(bookings, tmp_path):
    exact = [each for each in bookings.values() if each.trade]
    trades_file(tmp_path / "book.csv", (each.trade for each in exact))
    entries = index_entries(exact)
    trades = read_trades(load_project(real_project(tmp_path, entries, book=(tmp_path / "book.csv").read_text())))
    print(f"{entries.count('[[index]]')} [[index]] entries", Counter(each.trade.product for each in exact))
    assert [bad.message for bad in trades.bad] == []
    assert len(trades.contracts) == len(exact)
    for contract in trades.contracts:
        written = bookings[contract.trade.trade_id].trade
        assert replace(contract.trade, strike=written.strike) == respelt(written)
        assert contract.trade.strike == pytest.approx(written.strike, abs=1e-13)


@pytest.mark.parametrize(
    ("name", "count", "least_exact"), [("single-currency", 13_690, 11_812), ("uncleared USD", 1271, 758)]
)
def test_no_fewer_are_exact_than_the_manual_says(bookings, name, count, least_exact):
    members = group(bookings, name)
    exact = [each for each in members if each.trade]
    print(f"{name}: {len(exact)} of {len(members)} are exact, {exact_share(members):.1%}")
    offered = [each for each in members if each.blocker not in ("exotic", "inflation", NO_TENOR)]
    print(f"  without exotics, inflation and unnamed swap rates: {exact_share(offered):.1%} of {len(offered)}")
    print("  blockers:", Counter(each.blocker for each in members if each.blocker).most_common())
    print("  caveats:", Counter(caveat for each in exact for caveat in each.caveats).most_common())
    print(f"  exact with no caveat: {sum(not each.caveats for each in exact) / len(members):.1%}")
    assert len(members) == count
    assert len(exact) >= least_exact


def test_the_one_option_whose_swap_rates_are_named_is_booked(bookings):
    (one,) = (each.trade for each in bookings.values() if each.trade and each.trade.cms_tenor)
    assert (one.product, one.index, one.cms_tenor) == ("cms_spread_floor", "EUR-EURIBOR-6M", "30Y-2Y")
    assert resolve(one).floating.periods.accruals.tolist() == [1]


def swap(row, day):
    """A payer's swap with the terms that QuantLib was given. Those that are empty are the index's."""
    dates = {"roll": "imm"} if "IMM" in row["missing"] else {}
    return Trade(
        trade_id=row["id"], product="swap", index="USD-SOFR", type="payer", notional=NOTIONAL, trade_date=day,
        start=date.fromisoformat(row["start"]), maturity=date.fromisoformat(row["end"]), strike=float(row["rate"]),
        fixed_frequency=row["fixed_freq"], float_frequency=row["float_freq"], fixed_day_count=row["fixed_dc"],
        spread=float(row["spread"]), **dates,
    )  # fmt: skip


def straddle(number, row, day):
    notional = float(row["notional"])
    return Trade(
        trade_id=f"straddle {number}", product="swaption", index="USD-SOFR", type="straddle", notional=notional,
        trade_date=day, expiry=date.fromisoformat(row["expiry"]), maturity=date.fromisoformat(row["maturity"]),
        strike=float(row["strike"]), premium=round(float(row["premium_bp"]) * notional / 1e4, 2),
        premium_date="forward",
    )  # fmt: skip


def straddles(day):
    return [straddle(number, row, day) for number, row in enumerate(table("sofr_straddles", day))]


@pytest.fixture(scope="module", params=DAYS, ids=str)
def valued(request, tmp_path_factory):
    """A day, its project file, and by trade id the values that the command gives to its swaps and straddles."""
    day = request.param
    folder = tmp_path_factory.mktemp("dtcc")
    trades_file(
        folder / "book.csv", [*(swap(row, day) for row in table("sofr_swaps_true_terms", day)), *straddles(day)]
    )
    config = real_project(folder, "", book=(folder / "book.csv").read_text())
    result = run("run", "--config", config, "--date", day, "--direct")
    assert result.returncode == 0, result.stderr
    return day, config, dict(database(folder / "store")("select trade_id, npv from prices"))


def test_swaps_on_their_own_terms_agree_with_quantlib(valued):
    """Where the table's value is not that of its stated terms, QuantLib is asked again, and must explain the gap."""
    day, config, values = valued
    plan = Plan.of(load_project(config))
    market = plan.markets["USD-SOFR"]
    oracle = Oracle(market_of(market.inputs(day, market.data.fixings), plan.settings).quotes, market.data.fixings)
    rows = table("sofr_swaps_true_terms", day)
    ours = np.array([1e4 * values[row["id"]] / NOTIONAL for row in rows])
    tabulated = np.array([float(row["quantlib_npv_bp"]) for row in rows])
    on_stated_terms = np.array([value_bp(oracle, row) for row in rows])
    reproduced = np.array([value_bp(oracle, row, as_tabulated=True) for row in rows])
    is_sound = np.abs(reproduced - on_stated_terms) < 1e-9
    print(
        f"{day}: {len(rows)} swaps within {np.abs(ours - on_stated_terms).max():.2g} bp of QuantLib, and "
        f"{is_sound.sum()} within {np.abs(ours - tabulated)[is_sound].max():.2g} bp of the table. "
        f"{(np.abs(ours - tabulated) >= 0.1).sum()} miss the table by 0.1 bp or more. "
        f"QuantLib reproduces the table within {np.abs(reproduced - tabulated).max():.2g} bp."
    )
    assert ours == pytest.approx(on_stated_terms, abs=0.1)
    assert ours[is_sound] == pytest.approx(tabulated[is_sound], abs=0.1)
    assert reproduced == pytest.approx(tabulated, abs=0.001)
    assert all(row["fixed_dc"] != "ACT/360" for row, sound in zip(rows, is_sound, strict=True) if not sound)


def test_straddles_are_worth_their_forward_premiums(valued):
    day, _, values = valued
    misses = [abs(values[each.trade_id]) / each.premium for each in straddles(day)]
    print(f"{day}: {len(misses)} straddles miss their premiums by a median {median(misses):.2%}")
    assert median(misses) < 0.02


def test_the_converter_finds_the_terms_of_the_swaps_that_quantlib_valued(bookings):
    """The table of swaps was drawn from the same reports by other code."""
    rows = [row for day in DAYS for row in table("sofr_swaps_true_terms", day)]
    booked = [(row, bookings[row["id"]].trade) for row in rows if bookings[row["id"]].trade]
    assert len(booked) > 0.9 * len(rows)
    spelt = {"T": "term", "12M": "1Y", "A004": "ACT/360", "A005": "ACT/365F", "A001": "30/360"}
    spelt |= {"A006": "ACT/ACT ICMA", "A008": "ACT/ACT ISDA"}
    for row, trade in booked:
        assert (trade.index, str(trade.start), str(trade.maturity)) == ("USD-SOFR", row["start"], row["end"])
        assert (trade.strike, trade.spread or 0) == pytest.approx((float(row["rate"]), float(row["spread"])))
        stated = {
            "fixed_freq": trade.fixed_frequency, "float_freq": trade.float_frequency, "fixed_dc": trade.fixed_day_count
        }  # fmt: skip
        for column, term in stated.items():
            assert not row[column] or spelt.get(row[column], row[column]) == spelt.get(term, term), row

"""The cube and its stand-ins on real USD-SOFR quotes. These print the figures that docs/validation.md gives."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from flows.daily.flag_warnings import flag_warnings
from flows.daily.plan import Plan
from riskengine import Fixings, calibrate
from riskengine.diagnostics.smiles import check_density
from riskengine.formulas.options import bachelier
from riskengine.market.screening import Reason
from riskengine.risk import attribute, sensitivities
from storage.project import load_project
from tests.support.markets import forward_and_annuity, priced, trade, volatility_id
from tests.support.projects import MARKET_DATA, needs_real_data

pytestmark = needs_real_data


@pytest.fixture(scope="module")
def sofr():
    return Plan.of(load_project(MARKET_DATA / "usd-sofr" / "riskengine.toml")).markets["USD-SOFR"]


def market_on(sofr, day):
    return calibrate(sofr.inputs(day, Fixings()).quotes)


def receiver(on, expiry, maturity, offset=0.0):
    option = trade("swaption", trade_date=on.day, type="receiver", notional=1e8, expiry=expiry, maturity=maturity)
    return replace(option, strike=forward_and_annuity(option, on)[0] + offset)


def test_a_corrupt_quote_at_the_money_is_not_priced(sofr):
    markets = [market_on(sofr, date(2024, 1, day)) for day in (23, 24, 25)]
    option = receiver(markets[0], "30Y", "30Y")
    values = [priced(option, on).npv / 1e6 for on in markets]
    print("the 30Y into 30Y receiver, in millions:", values)
    assert values == pytest.approx([10.0, 9.9, 10.1], abs=0.1)


def test_flags_on_outer_quotes_book_no_pnl_on_a_sound_strike(sofr):
    previous, on = (market_on(sofr, date(2024, 9, day)) for day in (11, 12))
    option = receiver(previous, "10Y", "20Y", -0.01)
    own = volatility_id("10Y", "20Y", -100)
    before, after = (dict(zip(map(str, each.quotes.keys), each.quotes.values, strict=True)) for each in (previous, on))
    vega = sum(sensitivities([option], previous)["T"].vega.values())
    expected = vega * 1e4 * (after[own] - before[own])
    for method, factors in attribute([option], previous, on).pnl["T"].items():
        found = factors["atm_vol"] + factors["smile"]
        print(f"{method}: {found:,.0f} from volatilities, against {expected:,.0f} by its vega of {vega:,.0f}")
        assert found == pytest.approx(expected, abs=vega)  # a basis point's worth


def errors(cube, volatilities):
    """The cube less these quotes, in bp of volatility and in bp of notional."""
    nodes = cube.grid.nodes
    forwards = cube.quoted.forwards[nodes]
    strikes = cube.grid.strikes(cube.quoted.forwards)
    times = cube.grid.times[nodes]
    fitted = cube.smile(cube.parameters[nodes], times, forwards, strikes)
    ours, quoted = (bachelier(forwards, strikes, each * np.sqrt(times)).price for each in (fitted, volatilities))
    return 1e4 * (fitted - volatilities), 1e4 * (ours - quoted) * cube.swap_values.annuities[nodes]


def dates_with_jumps(price_errors, flagged, smiles):
    """The dates on which a quote's flag comes or goes, and a price in its smile moves over 50 bp from its own quote's.

    The strike must be sound on that date and the one before.
    """
    jumps = np.abs(np.diff(np.where(flagged, np.nan, price_errors), axis=0)) > 50
    changed = np.array([np.isin(smiles, smiles[row]) for row in flagged[1:] != flagged[:-1]])
    return int((jumps & changed).any(axis=1).sum())


@pytest.mark.year
def test_flags_seldom_move_a_sound_strike_and_no_density_is_negative(sofr):
    days = [day for day in sofr.curves.days.tolist() if date(2024, 1, 2) <= day <= date(2025, 1, 10)]
    keys = sofr.swaptions.history.keys
    columns = {key: column for column, key in enumerate(keys)}
    volatility_errors, price_errors = np.full((2, len(days), len(keys)), np.nan)
    reasons = np.zeros((len(days), len(keys)), dtype=int)
    negative = 0
    warnings = 0
    for row, day in enumerate(days):
        on = market_on(sofr, day)
        quotes = sofr.swaptions.screened(day)
        cells = row, [columns[key] for key in quotes.given.keys]
        volatility_errors[cells], price_errors[cells] = errors(on.cube, quotes.given.values)
        reasons[cells] = quotes.flags.reasons
        negative += len(list(check_density(on, None)))
        warnings += len(list(flag_warnings(quotes)))
        assert on.cube.fit.converged.all()
    smiles = np.unique([f"{key.expiry}/{key.tenor}" for key in keys], return_inverse=True)[1]
    flagged = reasons != Reason.NONE
    jumps = dates_with_jumps(price_errors, flagged, smiles)
    strict = dates_with_jumps(price_errors, flagged & (reasons != Reason.BROKEN_SMILE), smiles)
    print(f"{jumps} of {len(days)} dates with a jump; {strict} if the rest of a broken smile counts as sound")
    print(f"{negative} negative densities; {warnings} warnings for {flagged.sum()} flagged quotes")
    offsets = np.array([round(1e4 * key.strike.value) for key in keys])
    for name, taken in {"wings": offsets != 0, **{offset: offsets == offset for offset in np.unique(offsets)}}.items():
        volatility, price = (np.abs(each[taken & ~flagged]) for each in (volatility_errors, price_errors))
        medians = f"median {np.nanmedian(volatility):.1f} bp of volatility and {np.nanmedian(price):.1f} of notional"
        print(f"errors at {name}: {medians}, mean {np.nanmean(price):.1f} of notional")
    assert len(days) == 257
    assert jumps <= 10
    assert negative == 0
    assert warnings < 150

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from riskengine import Quotes
from riskengine.market.quotes import QuoteHistory
from riskengine.market.screening import Reason, Screen
from riskengine.market.stand_ins import LOOK_BACK, Treatment, screened
from riskengine.settings import Acceptance
from tests.support.markets import DAY, EXPIRIES, OFFSETS, SOFR, cap_quotes, volatility_id, volatility_quotes

CLEAN = volatility_quotes()
MONEY = volatility_id("5Y", "5Y")
WING = volatility_id("5Y", "5Y", -100)


def last_of(*dates, accept=(), drop=None, position=None):
    """What screening makes of the last of these dates' quotes. They are of successive days from `DAY`."""
    each = [replace(Quotes.of(DAY, quotes), day=DAY + timedelta(days=n)) for n, quotes in enumerate(dates)]
    return screened(Screen(QuoteHistory.of(SOFR, each), accept), len(each) - 1 if position is None else position, drop)


def flags(*dates, **options):
    result = last_of(*dates, **options)
    return {str(k): Reason(why) for k, why in zip(result.given.keys, result.flags.reasons, strict=True) if why}


def outcome(result, quote_id):
    row = list(map(str, result.given.keys)).index(quote_id)
    return Treatment(result.treatments[row]), result.used.values[row], result.last_good[row].item()


def test_a_column_that_jumps_alone_is_flagged_and_its_return_is_not():
    bad = {volatility_id(expiry, "1Y"): 1.5 * CLEAN[volatility_id(expiry, "1Y")] for expiry in EXPIRIES[1:]}
    assert flags(CLEAN, CLEAN, CLEAN | bad) == dict.fromkeys(bad, Reason.JUMP)
    assert flags(CLEAN, CLEAN, CLEAN | bad, CLEAN) == {}


def test_neither_a_low_level_nor_a_move_of_the_whole_market_is_flagged():
    assert flags(volatility_quotes(scale=0.08, nu=0.05)) == {}
    assert flags(CLEAN, volatility_quotes(scale=1.8)) == {}


def test_a_spike_is_flagged_with_no_earlier_date_and_is_left_out():
    bad = {WING: 0.0004, volatility_id("1Y", "2Y"): 0.03}
    assert flags(CLEAN | bad) == dict.fromkeys(bad, Reason.SPIKE)
    result = last_of(CLEAN | bad)
    assert outcome(result, WING) == (Treatment.LEFT_OUT, 0.0004, None)
    assert result.used.flagged.sum() == 2


def test_a_small_move_is_flagged_only_in_a_smile_that_has_a_jump_and_only_if_the_money_did_not_make_it():
    inner = volatility_id("5Y", "5Y", 25)
    later = volatility_quotes(scale=1.08)
    assert flags(CLEAN, later | {inner: 1.08 * later[inner]}) == {}
    assert flags(CLEAN, later | {WING: 0.02}) == {WING: Reason.JUMP}
    both = later | {inner: 1.08 * later[inner], WING: 0.02}
    assert flags(CLEAN, both) == {WING: Reason.JUMP, inner: Reason.BROKEN_SMILE}


def test_a_wing_keeps_its_last_good_spread():
    higher = {key: value + 3e-4 for key, value in CLEAN.items()}
    result = last_of(volatility_quotes(nu=0.38), CLEAN, CLEAN | {WING: 0.02}, higher | {WING: 0.002})
    assert outcome(result, WING) == (Treatment.STAND_IN, pytest.approx(higher[WING]), DAY + timedelta(days=1))
    assert (result.given.flagged.sum(), result.used.flagged.sum()) == (1, 0)


def test_the_money_and_a_smile_that_is_flagged_whole_move_with_the_nearest_quotes():
    later = {key: value * (1.05 if "/3M/" in key or "/1Y/" in key else 0.97) for key, value in CLEAN.items()}
    for bad in ([MONEY], [volatility_id("5Y", "5Y", offset) for offset in OFFSETS]):
        result = last_of(CLEAN, later | dict.fromkeys(bad, 0.03))
        assert result.given.flagged.sum() == len(bad)
        assert result.used.values == pytest.approx(Quotes.of(DAY, later).values, rel=1e-12)


@pytest.mark.parametrize("strikes", [("ATM",), ("2%", "3%", "4%")])
def test_caps_get_stand_ins_whatever_drop_flagged_atm_says(strikes):
    cap = f"USD-SOFR/cap_normal/5Y/{strikes[-1]}"
    later = cap_quotes(strikes, scale=1.02)
    result = last_of(cap_quotes(strikes), later | {cap: 0.03}, drop=False)
    assert outcome(result, cap) == (Treatment.STAND_IN, pytest.approx(later[cap], rel=1e-3), DAY)


@pytest.mark.parametrize(("drop", "treatment"), [(True, Treatment.DROPPED), (False, Treatment.REPRICED)])
def test_drop_flagged_atm_keeps_stand_ins_from_the_money_alone(drop, treatment):
    result = last_of(CLEAN, CLEAN | {MONEY: 0.02, WING: 0.02}, drop=drop)
    assert outcome(result, MONEY) == (treatment, 0.02, None)
    assert outcome(result, WING) == (Treatment.STAND_IN, pytest.approx(CLEAN[WING]), DAY)
    assert result.used.flagged.sum() == 1


def test_a_stand_in_is_not_taken_from_too_long_ago():
    dates = [CLEAN, *[CLEAN | {WING: 0.0004}] * (LOOK_BACK + 1)]
    assert outcome(last_of(*dates[:-1]), WING) == (Treatment.STAND_IN, pytest.approx(CLEAN[WING]), DAY)
    assert outcome(last_of(*dates), WING)[0] == Treatment.LEFT_OUT


def test_a_stand_in_is_never_negative():
    low = volatility_quotes(scale=0.3, nu=0.1)
    result = last_of(CLEAN | {WING: 0.6 * CLEAN[WING]}, low | {WING: 0.02})
    assert outcome(result, WING)[0] == Treatment.LEFT_OUT


def test_a_stand_in_depends_on_no_later_date():
    noise = np.random.default_rng(0).uniform(0.97, 1.03, len(CLEAN))
    today = dict(zip(CLEAN, noise * list(CLEAN.values()), strict=True)) | {MONEY: 0.02}
    more = {volatility_id(expiry, "5Y"): 0.009 for expiry in ("3Y", "4Y", "7Y")}
    assert outcome(last_of(CLEAN, today, CLEAN | more, position=1), MONEY) == outcome(last_of(CLEAN, today), MONEY)


def test_an_accepted_quote_is_used_and_may_stay_or_return():
    moved = CLEAN | {MONEY: 0.013}
    accept = (Acceptance(quotes=["*/5Y/5Y/ATM"], dates=[DAY + timedelta(days=3)]),)
    dates = CLEAN, CLEAN, CLEAN, moved
    assert outcome(last_of(*dates, accept=accept), MONEY) == (Treatment.ACCEPTED, 0.013, None)
    assert outcome(last_of(*dates[1:], accept=accept), MONEY)[0] == Treatment.STAND_IN
    assert flags(*dates, moved) == {MONEY: Reason.JUMP}
    assert flags(*dates, moved, accept=accept) == flags(*dates, CLEAN, accept=accept) == {}
    result = last_of(*dates, CLEAN | {MONEY: 0.03}, accept=accept)
    assert outcome(result, MONEY) == (Treatment.STAND_IN, pytest.approx(0.013), DAY + timedelta(days=3))

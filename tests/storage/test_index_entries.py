"""`[[index]]` entries, and the indices that ORE's keys choose."""

from dataclasses import replace
from datetime import date

import pytest
from pydantic import ValidationError

from riskengine import EngineError
from riskengine.dates.calendar import Calendar
from riskengine.dates.indices import INDICES, RateIndex
from riskengine.dates.tenor import Tenor
from storage.indices import IndexEntry, build_indices
from storage.inputs.ore import read_ore
from storage.project import MarketSource

OPT_IN = [name for name, index in INDICES.items() if index.is_opt_in]
OWN = {"currency": "NZD", "calendar": "NewZealand", "rate_tenor": "1D", "day_count": "ACT/360"}


def built(*entries):
    return build_indices([IndexEntry(**entry) for entry in entries])


@pytest.mark.parametrize("name", OPT_IN)
def test_an_entry_takes_nothing_from_the_opt_in_index_of_its_name(name):
    assert built({"name": name, **OWN})[name] == RateIndex(name, "NZD", Calendar("NewZealand"), "ACT/360", spot_lag=2)
    assert built({"name": name, "like": "GBP-SONIA"})[name] == replace(INDICES["GBP-SONIA"], name=name)
    with pytest.raises(EngineError, match=f'add like = "{name}"'):
        built({"name": name, "payment_lag": 3})
    changed = built({"name": name, "like": name, "payment_lag": 3})[name]
    assert changed == replace(INDICES[name], payment_lag=3, is_opt_in=False)


def test_like_and_discount_mean_the_projects_own_index():
    own = {"name": "USD-FEDFUNDS", **OWN, "currency": "USD"}
    copy = {"name": "COPY", "like": "USD-FEDFUNDS"}
    indices = built({"name": "USD-LIBOR-3M", "discount": "USD-FEDFUNDS"}, own, copy)
    assert indices["COPY"] == replace(indices["USD-FEDFUNDS"], name="COPY")
    assert (indices["COPY"].payment_lag, indices["COPY"].discount) == (0, None)
    with pytest.raises(EngineError, match="'USD-FEDFUNDS' is unknown"):
        built(copy, own)


def test_opt_in_indices_stay_sound_when_their_discount_index_is_redefined():
    aud = OWN | {"currency": "AUD"}
    assert built({"name": "AUD-AONIA", **aud})["AUD-BBSW-3M"].discount == "AUD-AONIA"
    assert built({"name": "AUD-AONIA", **OWN})["AUD-BBSW-3M"].discount is None
    indices = built({"name": "CSA", **aud}, {"name": "AUD-AONIA", **aud, "discount": "CSA"})
    assert indices["AUD-BBSW-3M"].discount == "CSA"


@pytest.mark.parametrize(
    ("terms", "rate", "fixed"),
    [
        (OWN | {"rate_tenor": "28D"}, "28D", "28D"),
        (OWN | {"rate_tenor": "4W", "fixed_tenor": "28D"}, "28D", "28D"),
        (OWN | {"rate_tenor": "13W"}, "91D", "91D"),
        (OWN | {"fixed_tenor": "28D"}, None, "28D"),
        ({"like": "MXN-TIIE-28D", "rate_tenor": "1D"}, None, "28D"),
        ({"like": "MXN-TIIE-28D", "rate_tenor": "3M", "fixed_tenor": "1Y"}, "3M", "1Y"),
    ],
)
def test_periods_in_days_and_weeks(terms, rate, fixed):
    index = built({"name": "X", **terms})["X"]
    assert (index.term, index.fixed_frequency) == (rate and Tenor.parse(rate), Tenor.parse(fixed))
    assert index.for_caps.float_frequency == Tenor.parse(rate or fixed)


def test_a_fixed_day_count_may_be_spelt_in_any_usual_way():
    assert built({"name": "X", **OWN, "fixed_day_count": "Actual/Actual"})["X"].fixed_day_count == "ACT/ACT ISDA"


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"rate_tenor": "2D"}, "whole weeks"),
        ({"rate_tenor": "5M"}, "whole weeks"),
        ({"rate_tenor": "28D", "fixed_tenor": "1Y"}, 'Give fixed_tenor = "28D"'),
        ({"rate_tenor": "1M", "fixed_tenor": "4W"}, 'Give fixed_tenor = "1M"'),
        ({"rate_tenor": "6M", "fixed_tenor": "3M"}, "whole number"),
        ({"fixed_tenor": "1D"}, "whole number"),
        ({"fixed_day_count": "BUS/252"}, "not a known day count"),
        ({"fixed_tenor": "28D", "fixed_day_count": "ACT/ACT ICMA"}, "fixed_tenor in months"),
        ({"fixing_lag": 1}, "no fixing_lag"),
        ({"rate_tenor": "3M", "fixing_lag": 3}, "spot_lag at most"),
    ],
)
def test_bad_entries_are_refused(terms, message):
    with pytest.raises((EngineError, ValidationError), match=message):
        built({"name": "X", **OWN, **terms})


ORE = b"""20240304 IR_SWAP/RATE/USD/2D/1D/5Y 0.04
20240304 IR_SWAP/RATE/USD/2D/3M/5Y 0.04
20240304 IR_SWAP/RATE/USD/2D/1M/5Y 0.04
20240304 IR_SWAP/RATE/JPY/2D/1D/5Y 0.01
20240304 IR_SWAP/RATE/MXN/1D/28D/364D 0.09
20240304 MM/RATE/MXN/1D/4W 0.09
20240301 JPY-TONAR 0.001
20240301 USD-FedFunds 0.05
"""
USUAL = {"USD-SOFR/swap/5Y", "USD-LIBOR-3M/swap/5Y"}
YEN = OWN | {"currency": "JPY"}


@pytest.mark.parametrize(
    ("index", "entries", "expected"),
    [
        (None, [], USUAL),
        (None, [{"name": "JPY-TONAR", **YEN}], {*USUAL, "JPY-TONAR/swap/5Y", "JPY-TONAR/fixing/1D"}),
        (None, [{"name": "YEN", **YEN}, {"name": "JPY-TONA", **YEN}], {*USUAL, "JPY-TONA/swap/5Y"}),
        (None, [{"name": "JPY-TONA", **YEN}, {"name": "YEN", **YEN}], {*USUAL, "YEN/swap/5Y"}),
        ("JPY-TONA", [], {"JPY-TONA/swap/5Y", "JPY-TONA/fixing/1D"}),
        ("USD-FEDFUNDS", [], {"USD-FEDFUNDS/swap/5Y", "USD-FEDFUNDS/fixing/1D"}),
        ("USD-TERMSOFR-3M", [], {"USD-TERMSOFR-3M/swap/5Y", "USD-SOFR/swap/5Y"}),
        ("MXN-TIIE-28D", [], {"MXN-TIIE-28D/swap/364D", "MXN-TIIE-28D/deposit/4W"}),
    ],
)
def test_ores_keys_choose_an_opt_in_index_only_on_request(index, entries, expected):
    table = read_ore(ORE, "ore.txt", MarketSource(path="ore.txt", format="ore", index=index), built(*entries))
    assert set(map(str, table.keys)) == expected


def test_a_country_keeps_quantlibs_holidays_in_an_entry():
    assert built({"name": "X", **OWN, "calendar": "Poland"})["X"].calendar.is_open(date(2025, 12, 24))

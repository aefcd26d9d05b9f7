from dataclasses import replace
from datetime import date

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from riskengine import EngineError
from riskengine.dates.calendar import Calendar
from riskengine.dates.indices import INDICES, find_index
from riskengine.dates.tenor import Tenor
from riskengine.products.catalogue import resolve
from tests.support.markets import SOFR, trade
from tests.support.oracle import ql_date

CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)
days = st.dates(date(2019, 1, 1), date(2040, 1, 1))


def periods_of(index, start, maturity):
    swap = trade(index=index.name, start=start, maturity=maturity if isinstance(maturity, date) else str(maturity))
    return resolve(swap, {index.name: index}).floating.periods


@pytest.mark.parametrize(
    ("text", "label"), [("12M", "1Y"), ("18m", "18M"), ("1 WK", "1W"), ("3Mo", "3M"), ("10Yr", "10Y"), ("1Y6M", "18M")]
)
def test_tenors_have_one_spelling(text, label):
    assert str(Tenor.parse(text)) == label


@pytest.mark.parametrize("text", ["", "Y", "10", "1.5Y", "-1Y", "1Y2D", "3Q", "101Y"])
def test_bad_tenors_are_refused(text):
    with pytest.raises(EngineError, match="tenor"):
        Tenor.parse(text)


def test_an_unknown_index_lists_the_known_ones():
    with pytest.raises(EngineError, match="USD-SOFR, EUR-ESTR"):
        find_index("SOFR")


@given(days, st.integers(-5, 5))
def test_business_days_agree_with_quantlib(day, count):
    assert SOFR.calendar.advance(day, count).item() == CALENDAR.advance(ql_date(day), count, ql.Days).to_date()


@given(days.filter(lambda day: day.day <= 28), st.integers(1, 400))
def test_schedules_agree_with_quantlib(start, months):
    start = SOFR.calendar.advance(start.replace(day=min(start.day, 24)), 0).item()
    roll = ql.ModifiedFollowing
    end = ql_date(start) + ql.Period(months, ql.Months)
    schedule = ql.Schedule(
        ql_date(start), end, ql.Period("1Y"), CALENDAR, roll, roll, ql.DateGeneration.Backward, False
    )
    for maturity in (Tenor(months, "M"), end.to_date()):
        coupons = periods_of(SOFR, start, maturity)
        assert [start, *coupons.ends.tolist()] == [day.to_date() for day in schedule]
        assert coupons.payments.tolist() == [CALENDAR.advance(day, 2, ql.Days).to_date() for day in schedule][1:]
        assert coupons.accruals.sum() == pytest.approx((schedule[len(schedule) - 1] - ql_date(start)) / 360)


def test_explicit_dates_are_kept():
    coupons = periods_of(replace(SOFR, fixed_months=3), date(2021, 8, 3), date(2022, 8, 3))
    assert coupons.ends.tolist() == [date(2021, 11, 3), date(2022, 2, 3), date(2022, 5, 3), date(2022, 8, 3)]


def test_a_maturity_already_moved_off_a_weekend_makes_no_stub():
    coupons = periods_of(SOFR, date(2024, 3, 15), date(2026, 3, 16))
    assert coupons.ends.tolist() == [date(2025, 3, 17), date(2026, 3, 16)]


def test_the_end_of_month_rule_is_the_indexs():
    start = date(2024, 2, 29)
    tenor = Tenor.parse("3M")
    assert periods_of(SOFR, start, tenor).ends.tolist() == [date(2024, 5, 29)]
    assert periods_of(INDICES["GBP-SONIA"], start, tenor).ends.tolist() == [date(2024, 5, 31)]
    assert periods_of(SOFR, start, Tenor.parse("4Y")).ends.tolist()[::3] == [date(2025, 2, 28), date(2028, 2, 29)]


def test_libors_spot_counts_london_days_and_then_rolls():
    libor = INDICES["USD-LIBOR-3M"]
    assert libor.spot(date(2019, 10, 11)) == date(2019, 10, 15)  # over Columbus Day
    assert libor.spot(date(2019, 10, 10)) == date(2019, 10, 15)  # onto it
    assert libor.spot(date(2019, 8, 23)) == date(2019, 8, 28)  # over a London holiday


@pytest.mark.parametrize(
    ("name", "day", "is_open"),
    [
        *(("New York", day, True) for day in ("2020-07-03", "2021-12-24", "2021-12-31", "2023-11-10", "2024-03-29")),
        *(("New York", day, False) for day in ("2021-07-05", "2022-06-20", "2022-12-26", "2019-10-14")),
        *(("Johannesburg", day, False) for day in ("2008-05-02", "2011-05-18", "2014-05-07")),
        ("London+Johannesburg", "2014-05-07", False),
        ("Johannesburg", "2014-05-08", True),
        ("Warsaw", "2024-12-24", True),
        ("Warsaw", "2025-12-24", False),
        ("PLWA", "2030-12-24", False),
        ("SOFR", "2024-03-29", False),
    ],
)
def test_holidays(name, day, is_open):
    assert Calendar(name).is_open(date.fromisoformat(day)) == is_open


FED = ql.UnitedStates(ql.UnitedStates.FederalReserve)
BOTH = ["USNY+GBLO", "nyc, lon", "USNY GBLO", "London/New York", "New York and London", "GBLO;USNY", "NY-LDN"]


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        *((text, "London+New York", ql.JointCalendar(FED, ql.UnitedKingdom())) for text in BOTH),
        ("EUTA", "TARGET", ql.TARGET()),
        ("JPTO & Zurich", "Tokyo+Zurich", ql.JointCalendar(ql.Japan(), ql.Switzerland())),
        ("toronto+SYD", "Sydney+Toronto", ql.JointCalendar(ql.Canada(), ql.Australia())),
        ("DKCO", "Copenhagen", ql.Denmark()),
        ("new zealand", "NewZealand", ql.NewZealand()),
    ],
)
def test_calendars_go_by_the_names_that_desks_write(text, name, expected):
    calendar = resolve(trade(calendar=text)).floating.terms.dates.calendar
    assert calendar.name == name
    open_days = expected.businessDayList(ql.Date(1, 1, 2024), ql.Date(31, 12, 2026))
    assert calendar.between(date(2024, 1, 1), date(2027, 1, 1)).tolist() == [day.to_date() for day in open_days]


@pytest.mark.parametrize("text", ["Atlantis", "USNY+", "USNY+XXXX", "York", "JointCalendar", "Calendar", "Date"])
def test_an_unknown_calendar_is_refused(text):
    with pytest.raises(EngineError, match=r"calendar .* is unknown"):
        resolve(trade(calendar=text))


def test_an_indexs_further_holidays_hold_while_its_centres_are_named():
    day = date(2025, 3, 4)
    own = Calendar("London+New York", (day,))
    assert own.or_named("USNY, GBLO") is own
    assert not own.or_named("USNY+GBLO+EUTA").is_open(day)
    assert own.or_named("USNY").is_open(day)

"""Laying a leg's periods on the calendar. They are cached by their terms, so their arrays must not be changed."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from riskengine.arrays import Dates, Mask
from riskengine.dates.calendar import add_months
from riskengine.dates.day_counts import ICMA, year_fractions
from riskengine.dates.periods import Periods, RatePeriods
from riskengine.dates.schedule import Life, Schedule, schedule
from riskengine.errors import EngineError
from riskengine.products.leg_terms import LegTerms
from riskengine.products.legs import FixedLeg, FloatingLeg


def fixed_leg(terms: LegTerms, life: Life, sign: float, rate: float) -> FixedLeg:
    """The fixed leg with these terms over a trade's life. Raises `EngineError` if the terms do not go together."""
    return FixedLeg(terms, _fixed_periods(terms, life), sign, rate)


def floating_leg(terms: LegTerms, life: Life, sign: float, gearing: float = 1.0, spread: float = 0.0) -> FloatingLeg:
    """The floating leg with these terms over a trade's life. Raises `EngineError` if the terms do not go together."""
    periods, resets, is_daily = _floating_periods(terms, life)
    return FloatingLeg(terms, periods, sign, gearing, spread, resets, is_daily)


def one_fixing_leg(terms: LegTerms, life: Life, sign: float, gearing: float, spread: float) -> FloatingLeg:
    """A leg of one period over a trade's life, at the term rate that fixes for its start."""
    periods = _periods(terms, schedule(terms.dates, life, None))
    return FloatingLeg(terms, _with_term_rates(terms, periods, np.ones(1, dtype=bool)), sign, gearing, spread)


@lru_cache(maxsize=10_000)
def _fixed_periods(terms: LegTerms, life: Life) -> Periods:
    found = schedule(terms.dates, life, terms.frequency)
    periods = _periods(terms, found)
    if len(periods) > 1 and not periods.accruals[0]:  # a stub from the 30th to the 31st accrues nothing on 30/360
        return _periods(terms, found._replace(dates=np.delete(found.dates, 1)))
    return periods


@lru_cache(maxsize=10_000)
def _floating_periods(terms: LegTerms, life: Life) -> tuple[RatePeriods, RatePeriods | None, bool]:
    """The periods, those of a term rate's resets if it has more, and whether the rate is found day by day."""
    index = terms.index
    found = schedule(terms.dates, life, terms.frequency)
    periods = _periods(terms, found)
    if index.term is None:
        return _overnight(terms, periods, found.dates)
    if terms.frequency == index.term:
        return _with_term_rates(terms, periods, found.stubs), None, False
    every = np.ones(len(periods), dtype=bool)
    if terms.frequency and terms.frequency.years < index.term.years:
        return _with_term_rates(terms, periods, every), None, False
    if terms.frequency and (terms.frequency.unit != index.term.unit or terms.frequency.length % index.term.length):
        raise EngineError(
            f"{terms.name}_frequency {terms.frequency} is no whole number of the {index.term} periods of {index.name}. "
            "Give a multiple of that, or a shorter frequency."
        )
    dates = np.union1d(found.dates, schedule(terms.dates, life, index.term).dates)
    plain = terms._replace(day_count=index.day_count)
    resets = _with_term_rates(terms, _periods(plain, Schedule(dates)), np.ones(len(dates) - 1, dtype=bool))
    return replace(_with_term_rates(terms, periods, every), rate_ends=periods.ends), resets, False


def _overnight(terms: LegTerms, periods: Periods, dates: Dates) -> tuple[RatePeriods, None, bool]:
    calendar = terms.index.calendar
    observation = terms.observation
    on_business_days = terms.dates.calendar == calendar and terms.dates.business_day != "unadjusted"
    on_business_days = on_business_days or bool(calendar.is_open(dates).all())
    first = periods.starts
    end = periods.ends
    if any(observation) or not on_business_days:
        first, end = observation.window(calendar, first, end)
        if (empty := end <= first).any():
            raise EngineError(
                f"the period from {periods.starts[empty][0]} has no fixing day left. "
                "Shorten the lockout, or give a long stub."
            )
    # Plain compounding telescopes into a ratio of discount factors, and so does an observation shift.
    telescopes = not (observation.simple or observation.lockout) and (observation.shifted or not observation.lookback)
    is_daily = not (telescopes and (on_business_days or observation.shifted))
    return _with_rates(periods, first, first, end, is_term=False), None, is_daily


def _with_term_rates(terms: LegTerms, periods: Periods, own_rate: Mask) -> RatePeriods:
    """A regular period's rate is forecast over the period itself, and that of one marked `own_rate` over its tenor."""
    index = terms.index
    fixings = index.fixing_dates(periods.starts)
    starts = periods.starts
    ends = periods.ends
    if terms.dates.calendar != index.calendar or terms.dates.business_day == "unadjusted":
        starts = index.term_starts(fixings)
        ends = index.term_starts(index.fixing_dates(ends))
    if own_rate.any():
        ends = np.where(own_rate, index.term_ends(starts), ends)
    return _with_rates(periods, fixings, starts, ends, is_term=True)


def _with_rates(periods: Periods, fixings: Dates, starts: Dates, ends: Dates, is_term: bool) -> RatePeriods:
    own = periods.starts, periods.ends, periods.payments, periods.accruals, periods.notionals
    return RatePeriods(1, periods.owners, *own, fixings, starts, ends, is_term=is_term)


def _periods(terms: LegTerms, found: Schedule) -> Periods:
    starts = found.dates[:-1]
    ends = found.dates[1:]
    is_moved = terms.payment_lag or terms.dates.business_day == "unadjusted"
    payments = terms.dates.calendar.advance(ends, terms.payment_lag) if is_moved else ends
    accruals = year_fractions(
        terms.day_count, starts, ends, _regular(terms, found) if terms.day_count == ICMA else None
    )
    return Periods(1, np.zeros(len(ends), dtype=np.int64), starts, ends, payments, accruals, np.ones(len(ends)))


def _regular(terms: LegTerms, found: Schedule) -> tuple[Dates, Dates]:
    """The regular period that each is measured against: its own, or for a stub the one that shares its inner date."""
    if terms.frequency is None or terms.frequency.unit != "M":
        raise EngineError(f"{terms.name}_day_count {ICMA} needs a {terms.name}_frequency in months. Change either.")
    starts = found.dates[:-1].copy()
    ends = found.dates[1:].copy()
    if found.front_stub:
        starts[0] = terms.dates.adjust(add_months(ends[0], -terms.frequency.length))
    if found.back_stub and not (found.front_stub and len(ends) == 1):
        ends[-1] = terms.dates.adjust(add_months(starts[-1], terms.frequency.length))
    return starts, ends

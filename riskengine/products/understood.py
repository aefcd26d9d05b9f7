"""A trade's terms as the engine understands them, with every default filled in."""

import json
from datetime import date
from typing import NamedTuple

from riskengine.dates.frequency import frequency_name
from riskengine.products.contract import Contract
from riskengine.products.legs import FloatingLeg
from riskengine.products.swaption import SwaptionContract


class UnderstoodTerms(NamedTuple):
    """A row of the table `trades`. Its fields are those of a `Trade`, and one that the product lacks is None.

    Dates are those that are used, after any move to a business day. Lists are texts, written as in a trades file.
    """

    position: str
    type: str | None
    model: str
    notional: float
    strike: float | None
    lower: float | None
    upper: float | None
    gearing: float | None
    spread: float | None
    premium: float
    premium_date: date | None
    trade_date: date | None
    start: date
    maturity: date
    float_frequency: str
    float_day_count: str
    stub: str
    roll: str | None
    calendar: str
    business_day: str
    payment_lag: int
    amortisation: str | None
    cms_tenor: str | None
    method: str | None
    age: float | None
    mortality: str | None
    counterparty: str | None
    netting_set: str | None
    tags: str | None
    fixed_frequency: str | None = None
    fixed_day_count: str | None = None
    averaging: str | None = None
    lookback: int | None = None
    lockout: int | None = None
    observation_shift: bool | None = None
    other_index: str | None = None
    other_currency: str | None = None
    other_frequency: str | None = None
    other_day_count: str | None = None
    other_averaging: str | None = None
    other_spread: float | None = None
    other_notional: float | None = None
    expiry: date | None = None
    settlement: str | None = None
    exercise_dates: str | None = None
    exercised_on: str | None = None


def understood_terms(contract: Contract) -> UnderstoodTerms:
    """Every term of a resolved trade, whether the trade gave it or its index and its product did."""
    trade = contract.trade
    leg = contract.floating
    dates = leg.terms.dates
    taken = contract.required + contract.optional
    amortisation = trade.amortisation
    is_from_start = contract.life is not None and dates.adjust(contract.life.anchor).item() == contract.life.first
    is_range = trade.product == "range_accrual"
    return UnderstoodTerms(
        position=trade.position,
        type=trade.type if contract.product_side is None else None,
        model=contract.model,
        notional=trade.notional,
        strike=trade.strike,
        lower=trade.lower,
        upper=trade.upper,
        gearing=(trade.gearing or 0.0) if is_range else contract.gearing if "gearing" in taken else None,
        spread=contract.spread if "spread" in taken else None,
        premium=trade.premium,
        premium_date=contract.premium.day if contract.premium else None,
        trade_date=trade.trade_date,
        start=leg.periods.starts[0].item(),
        maturity=leg.periods.ends[-1].item(),
        float_frequency=frequency_name(leg.terms.frequency),
        float_day_count=leg.terms.day_count,
        stub=dates.stub or ("short_back" if is_from_start else "short_front"),
        roll=None
        if contract.life is None or not leg.terms.frequency or leg.terms.frequency.unit != "M"
        else str(contract.life.roll),
        calendar=dates.calendar.name,
        business_day=dates.business_day,
        payment_lag=leg.terms.payment_lag,
        amortisation=amortisation if isinstance(amortisation, str | None) else _pairs(amortisation),
        cms_tenor=trade.cms_tenor,
        method=(trade.method or "bridge") if is_range else None,
        age=trade.age,
        mortality=_pairs(trade.mortality) if trade.mortality else None,
        counterparty=trade.counterparty,
        netting_set=trade.netting_set or trade.counterparty,
        tags=json.dumps(dict(trade.tags), ensure_ascii=False) if trade.tags else None,
        **_of_legs(contract),
        **_of_option(contract),
    )


def _of_legs(contract: Contract) -> dict:
    found: dict = {}
    for leg in contract.legs:
        terms = leg.terms
        if terms.name != "float":
            found[f"{terms.name}_frequency"] = frequency_name(terms.frequency)
            found[f"{terms.name}_day_count"] = terms.day_count
        if not isinstance(leg, FloatingLeg):
            continue
        observation = terms.observation
        if not leg.index.is_term or leg.resets is not None:
            found["other_averaging" if terms.name == "other" else "averaging"] = (
                "simple" if observation.simple else "compound"
            )
        if not leg.index.is_term and "lookback" not in found:
            found |= {
                "lookback": observation.lookback,
                "lockout": observation.lockout,
                "observation_shift": observation.shifted,
            }
        if terms.name == "other":
            found |= {"other_index": leg.index.name, "other_currency": leg.index.currency, "other_spread": leg.spread}
            found["other_notional"] = contract.trade.other_notional or contract.trade.notional
    return found


def _of_option(contract: Contract) -> dict:
    if not isinstance(contract, SwaptionContract):
        return {}
    return {
        "expiry": contract.expiry,
        "settlement": contract.settlement,
        "exercise_dates": " | ".join(str(exercise.day) for exercise in contract.exercises),
        "exercised_on": contract.trade.exercised_on and str(contract.trade.exercised_on),
    }


def _pairs(pairs: tuple[tuple[object, float], ...]) -> str:
    return " | ".join(f"{first}: {second:.15g}" for first, second in pairs)

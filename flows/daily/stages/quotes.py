"""The stage that stores an index's quotes as given and as used, with the warnings about them."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from flows.daily.dependencies import CAP_QUOTES, CURVE_QUOTES, SWAPTION_QUOTES
from flows.daily.flag_warnings import FlagEffect, flag_problem, flag_warnings
from flows.daily.inputs import MarketInputs
from flows.daily.market_rows import label_columns, own_quotes, quote_labels
from flows.daily.stage import Stage
from flows.daily.stages import prices
from flows.daily.work import DayWork, MarketWork, TradeWork
from riskengine.arrays import Vector
from riskengine.market.stand_ins import Treatment
from riskengine.market_set import MarketSet

_TREATMENT_NAMES = pa.array([None if each == Treatment.SOUND else each.name.lower() for each in Treatment])


def _store(work: MarketWork) -> dict[str, MarketSet]:
    """Returns, by the subject of each warning about flags, the market in which its quotes are treated the other way."""
    (inputs,) = work.inputs.markets
    own = own_quotes(inputs.quotes)
    keys = inputs.quotes.where(own).keys
    columns = {"rate_index": inputs.quotes.index.name, "shift": [key.shift if key.is_black else None for key in keys]}
    numbers = {name: column.filter(own) for name, column in _values(inputs).items()}
    work.output.add("quotes", len(keys), columns | numbers | label_columns(quote_labels(keys)))
    work.output.problems += inputs.problems

    quotes = inputs.quotes
    alternatives = {}
    first = len(quotes.curve)
    for each in inputs.volatilities:
        for warning, rows in flag_warnings(each):
            taken = np.isin(np.arange(len(quotes)), first + rows)
            as_given = replace(
                quotes, values=np.where(taken, _given(inputs), quotes.values), flagged=quotes.flagged & ~taken
            )
            other = quotes.where(~taken) if warning.repriced else as_given
            alternatives[warning.subject] = MarketSet([work.market.moved(other)])
            work.output.flag_warnings.append(warning)
        first += len(each.given)
    return alternatives


def _given(inputs: MarketInputs) -> Vector:
    return np.concatenate([inputs.quotes.curve.values, *(each.given.values for each in inputs.volatilities)])


def _values(inputs: MarketInputs) -> dict[str, Any]:
    """The columns that say what each quote is and what became of it."""
    rates = len(inputs.quotes.curve)
    treatments = np.concatenate([np.full(rates, Treatment.SOUND), *(each.treatments for each in inputs.volatilities)])
    no_dates = np.full(rates, "NaT", dtype="datetime64[D]")
    unused = np.isin(treatments, [Treatment.LEFT_OUT, Treatment.DROPPED])
    return {
        "value": pa.array(_given(inputs)),
        "quoted_on": pa.array(inputs.quoted_on),
        "flagged": pa.array(treatments != Treatment.SOUND),
        "used_value": pa.array(inputs.quotes.values, mask=unused),
        "treatment": _TREATMENT_NAMES.take(treatments),
        "last_good_on": pa.array(np.concatenate([no_dates, *(each.last_good for each in inputs.volatilities)])),
    }


def _revalue(work: TradeWork, alternatives: dict[str, MarketSet] | None) -> None:
    """Adds up by book what each warning's quotes do to the chunk's trades."""
    if not alternatives:
        return
    with work.output.timed(prices.STAGE.name):  # that stage then has the values at no cost
        book = work.book
        base = book.value_plus_cash(work.greeks.values, {})
    for subject, markets in alternatives.items():
        changes = book.value_plus_cash(book.portfolio.value(markets, work.executor), {}) - base
        totals: dict[tuple[str, str], float] = defaultdict(float)
        for position in np.flatnonzero(work.valued & (changes != 0)).tolist():
            contract = book.contracts[position]
            totals[contract.trade.book, contract.index.currency] += changes[position]
        work.output.flag_effects += [FlagEffect(subject, *names, total) for names, total in totals.items()]


def _warn(work: DayWork) -> None:
    work.output.problems += [flag_problem(warning, work.output.flag_effects) for warning in work.output.flag_warnings]


STAGE = Stage(
    name="quotes",
    applies=lambda group: group.is_one_index,
    inputs=(CURVE_QUOTES, SWAPTION_QUOTES, CAP_QUOTES),
    tables=("quotes",),
    calibrates=True,
    on_market=_store,
    on_trades=_revalue,
    on_date=_warn,
)

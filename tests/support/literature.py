"""The yearly EUR markets of the reference tables, whose first forward fixes in a year."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from riskengine import History, Quotes, Settings, calibrate
from riskengine.dates.calendar import Calendar, as_dates
from riskengine.dates.indices import RateIndex
from riskengine.lmm.cascade import cascade, cascade_swaptions
from riskengine.lmm.correlation import MIN_CHANGES, Correlation
from riskengine.lmm.model import LiborModel
from riskengine.lmm.rank import factors_from_angles
from riskengine.lmm.swaptions import Swaptions, Targets
from tests.support.markets import REFERENCE


def table(name):
    """Read a reference table, with its first column as the index."""
    return pd.read_csv(REFERENCE / f"{name}.csv", index_col=0)


FORWARDS_2000, CAPLETS_2000 = table("eur_2000-05-16_forwards_caplet_vols")[["forward", "caplet_vol"]].to_numpy().T
FACTORS_2000 = factors_from_angles(table("eur_2000-05-16_rank2_angles").theta.to_numpy())


def with_first(rows):
    """Repeat the first row, as a stand-in for the forward that has fixed today, which plays no part."""
    return np.concatenate([np.asarray(rows)[:1], rows])


def run_cascade(forwards, matrix, factors, version, allow_negative=False):
    """Run the cascade on plain arrays. `matrix` has Black volatilities, a row an expiry and a column a tenor."""
    expiries, tenors = cascade_swaptions(matrix.index.tolist(), matrix.shape[1], version, 20)
    quoted = matrix.loc[expiries].to_numpy()[np.arange(len(tenors)), tenors - 1]
    targets = Targets.of_black(Swaptions.yearly(with_first(forwards), expiries, tenors), quoted)
    return cascade(targets, tenors, with_first(factors), allow_negative)


def as_model(forwards, fit):
    """Make an unshifted model of a fit and the published forwards."""
    return LiborModel(0.0, with_first(forwards), fit.times, fit.volatilities, fit.factors)


def endogenous_2000():
    """Run the endogenous cascade of 16 May 2000 on plain arrays."""
    return run_cascade(FORWARDS_2000, table("eur_2000-05-16_swaption_vols"), FACTORS_2000, "endogenous")


@dataclass(frozen=True, slots=True)
class WholeYears(Calendar):
    """The papers' time, without weekends or leap days: a date rolls to the nearest multiple of 365 days from `day`."""

    day: date = date.min

    def _offset(self, days, count, roll):
        assert count == 0, "the papers have no lags"
        years = np.rint((as_dates(days) - as_dates(self.day)).astype(float) / 365).astype(int)
        return as_dates(self.day) + 365 * years


def published_market(day, forwards, matrix, factors, version, calendar=None, formula="constant_weights"):
    """Give a paper's inputs to `calibrate`, as quotes of discount factors and Black volatilities.

    The correlation of `factors` takes the place of the estimate from history. The calendar is `WholeYears` by default.
    """
    index = RateIndex("EUR-YEARLY", "EUR", calendar or WholeYears("WeekendsOnly", day=day), "ACT/365F", spot_lag=0)
    discounts = 1 / np.cumprod(1 + with_first(forwards))
    values = {f"{index.name}/discount/{day + timedelta(365 * n)}/0D": each for n, each in enumerate(discounts, 1)}
    for expiry, row in matrix.iterrows():
        values |= {f"{index.name}/swaption_black/{expiry}Y/{n}Y/ATM": each for n, each in enumerate(row, 1)}
    method = {"calibration": "cascade", "cascade": version, "swaption_formula": formula, "fallback": False}
    settings = Settings(lmm=method | {"shift": 0, "factors": factors.shape[1]})
    history = History()
    rows = with_first(factors)
    history.estimates(len(rows), settings.lmm).correlation = Correlation(rows @ rows.T, MIN_CHANGES)
    return calibrate(Quotes.of(day, values, indices={index.name: index}), history, settings)


def allowing_negative_roots(day, forwards, matrix, factors, *options):
    """Reach the `published_market` by a move of the quotes. Only then does a run's cascade accept a negative root.

    The move starts from the matrix that forwards with a volatility of 15% give.
    """
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    swaptions = Swaptions.yearly(with_first(forwards), matrix.index.to_numpy()[rows], columns + 1)
    flat = 0.15 * np.linalg.norm(swaptions.exposures @ with_first(factors), axis=1).reshape(matrix.shape)
    start = published_market(day, forwards, pd.DataFrame(flat, matrix.index), factors, *options)
    return start.moved(published_market(day, forwards, matrix, factors, *options).quotes)

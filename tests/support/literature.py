"""The yearly EUR markets of the reference tables, whose first forward fixes in a year."""

import numpy as np
import pandas as pd

from riskengine.lmm.cascade import cascade, cascade_swaptions
from riskengine.lmm.model import LiborModel
from riskengine.lmm.rank import factors_from_angles
from riskengine.lmm.swaptions import Swaptions, Targets
from tests.support.markets import REFERENCE


def table(name):
    return pd.read_csv(REFERENCE / f"{name}.csv", index_col=0)


FORWARDS_2000, CAPLETS_2000 = table("eur_2000-05-16_forwards_caplet_vols")[["forward", "caplet_vol"]].to_numpy().T
FACTORS_2000 = factors_from_angles(table("eur_2000-05-16_rank2_angles").theta.to_numpy())


def with_first(rows):
    """With a stand-in for the forward that has fixed today, which plays no part."""
    return np.concatenate([np.asarray(rows)[:1], rows])


def run_cascade(forwards, matrix, factors, version, allow_negative=False):
    expiries, tenors = cascade_swaptions(matrix.index.tolist(), matrix.shape[1], version, 20)
    quoted = matrix.loc[expiries].to_numpy()[np.arange(len(tenors)), tenors - 1]
    targets = Targets.of_black(Swaptions.yearly(with_first(forwards), expiries, tenors), quoted)
    return cascade(targets, tenors, with_first(factors), allow_negative)


def as_model(forwards, fit):
    return LiborModel(0.0, with_first(forwards), fit.times, fit.volatilities, fit.factors)


def endogenous_2000():
    return run_cascade(FORWARDS_2000, table("eur_2000-05-16_swaption_vols"), FACTORS_2000, "endogenous")
